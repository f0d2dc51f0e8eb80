"""Simulated units: a stated truth, an operating model in plain NumPy, and the files of a unit."""

from sensitivity.simulation.simulated import Simulated, simulate
from sensitivity.simulation.truth import Truth, read_truth

__all__ = ["Simulated", "Truth", "read_truth", "simulate"]
