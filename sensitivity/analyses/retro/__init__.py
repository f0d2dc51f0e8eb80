"""Peels and Mohn's rho."""
