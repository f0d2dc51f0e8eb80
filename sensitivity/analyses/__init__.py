"""Analyses: each asks the executor for fits and draws its conclusions from them."""
