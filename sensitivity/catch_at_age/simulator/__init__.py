"""Simulated units: a stated truth, an operating model in plain NumPy, and the files of a unit."""
