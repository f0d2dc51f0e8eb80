"""Checking units without fitting."""
