"""The public names of the simulator, which lives in `catch_at_age.simulator`."""

from sensitivity.catch_at_age.simulator.simulated import Simulated, simulate
from sensitivity.catch_at_age.simulator.truth import Truth, read_truth

__all__ = ["Simulated", "Truth", "read_truth", "simulate"]
