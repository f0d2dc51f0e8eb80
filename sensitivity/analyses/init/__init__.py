"""The starter unit."""
