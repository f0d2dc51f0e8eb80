"""Seeded random series for the operating model."""

import zlib
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.simulator.truth import Noise, Varying


def spread(given: Any, labels: range) -> Floats:
    """A value for each year or age."""
    if isinstance(given, dict):
        known = sorted((int(label), value) for label, value in given.items())
        return np.asarray(np.interp(labels, [label for label, _ in known], [value for _, value in known]))
    return np.asarray(np.zeros(len(labels)) + given)


class Draws:
    """Each process has its own stream, so changing one leaves the draws of the others alone."""

    def __init__(self, seed: int, years: range) -> None:
        self.seed, self.years = seed, years
        self.sds: dict[str, float] = {}

    def stream(self, name: str) -> np.random.RandomState:
        # Unlike a Generator's, these streams are the same in every release of NumPy.
        return np.random.RandomState(np.random.MT19937([self.seed, zlib.crc32(name.encode())]))

    def departures(self, name: str, noise: Noise, *shape: int, across: float = 0.0) -> Floats:
        stream = self.stream(name)
        sd = noise.sd * float(np.exp(noise.sd_spread * stream.standard_normal()))
        if sd:
            self.sds[name] = sd
        series = sd * stream.standard_normal((len(self.years), *shape))
        for a in range(1, shape[0] if across else 0):
            series[:, a] = across * series[:, a - 1] + np.sqrt(1 - across**2) * series[:, a]
        for y in range(1, len(series)):
            series[y] += noise.rho * series[y - 1]
        return np.asarray(series)

    def yearly(self, name: str, given: Varying, trend_on_log: bool = True) -> Floats:
        t = np.arange(len(self.years))
        level = spread(given.value, self.years) * np.exp(self.departures(name, given))
        trend = given.trend1 * t + given.trend2 * t**2
        return np.asarray(level * np.exp(trend) if trend_on_log else level + trend)
