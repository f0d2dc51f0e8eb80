"""Simulated units: a stated truth, an operating model in plain NumPy, and the files of a unit."""

from sensitivity.catch_at_age.simulator.simulated import Simulated, simulate
from sensitivity.catch_at_age.simulator.truth import Truth, read_truth

__all__ = ["Simulated", "Truth", "read_truth", "simulate"]
