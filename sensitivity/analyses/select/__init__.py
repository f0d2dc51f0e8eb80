"""Choosing among selectivity models."""
