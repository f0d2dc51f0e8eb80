"""Holding a tracked quantity at a value, by a penalty that is renewed until it is met exactly."""

import math

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age import densities
from sensitivity.catch_at_age.outputs import Outputs
from sensitivity.catch_at_age.terms import logarithm
from sensitivity.derivatives.tape import Recording, Tape

_SD = 0.01  # of the penalty, on the log scale. A tighter one would make a narrow, curved valley.


class Unsolved(Exception):
    """A search that has no end to judge."""


class Hold:
    """The harvest rule is not on the tape, so each round takes the quantity's log as linear in the logs of its nodes."""

    def __init__(self, tape: Recording, outputs: Outputs, name: str, goal: float) -> None:
        self._tape, self._outputs, self._name, self._goal = tape, outputs, name, goal
        self._pull, self._round, self._penalty = 0.0, 0, -1
        self._powers: Floats = np.zeros(0)

    def gap(self, values: Floats) -> float:
        found = self._outputs.tracked(values).get(self._name, math.nan)
        if not (found > 0 and self._goal > 0):
            raise Unsolved(
                f"{self._name} cannot be moved from {found:g} to {self._goal:g}; both must be above 0"
            )
        return math.log(found / self._goal)

    def penalised(self, values: Floats) -> Recording:
        """The tape with the next round's penalty. `values` are those at which the last round ended."""
        gap, (nodes, slopes) = self.gap(values), self._outputs.slopes(values)
        powers = slopes[self._name] * values[nodes] / (self._goal * math.exp(gap))
        if self._round:
            self._pull = float(values[self._penalty])
        # On a kink of the rule the slopes would swing for ever, so late rounds average them.
        share = 1 / max(1, self._round - 3)
        self._powers = powers if share == 1 else self._powers + share * (powers - self._powers)
        self._round += 1
        used = (self._powers != 0) & (values[nodes] > 0)
        tape, powers = Tape(self._tape), self._powers[used]
        linear = tape.total(tape.apply(logarithm, nodes[used]), powers)
        self._penalty = tape.sum(
            (linear, 1.0), plus=gap + self._pull - powers @ np.log(values[nodes[used]]) or 1e-300
        )
        term = tape.apply(densities.squares, self._penalty, tape.sum(plus=math.log(_SD)))
        return tape.record(np.append(self._tape.term_at, term), np.append(self._tape.term_weight, 1.0))
