"""When two fits are one solution, and by how much they differ."""

from dataclasses import dataclass

from sensitivity.errors import InputError
from sensitivity.protocol import Fit

NOISE = 1e-7  # two searches that end at one solution differ by up to this share


@dataclass(frozen=True)
class Thresholds:
    """When two fits count as one solution, and where the verdicts change."""

    objective: float = 0.01
    quantity: float = 0.005
    unstable_share: float = 0.10  # of the applicable changes, alternate or split
    fc_share: float = 0.05
    rival_gap: float = 2.0  # the data barely tell apart two minima this close
    # A minimum is also a rival if it is this near the best objective, and its TAC differs by this fraction.
    rival_within: float = 5.0
    rival_difference: float = 0.10
    # The TAC is robust if every alternative's is within the first factor, and fragile beyond the second.
    robust_factor: float = 1.25
    fragile_factor: float = 2.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            share = name.endswith("share")
            if not 0 < value <= (1 if share else 1e6):
                advice = (
                    "a fraction above 0 and at most 1, such as 0.1 for 10%" if share else "a number above 0"
                )
                raise InputError(f"The threshold {name} is {value:g}. Give {advice}.")
        if not 1 < self.robust_factor <= self.fragile_factor:
            raise InputError(
                f"The robust and fragile factors are {self.robust_factor:g} and {self.fragile_factor:g}. Give two "
                "factors above 1, such as 1.25 and 2, with the robust one no larger."
            )

    def agree(self, fit: Fit, other: Fit) -> bool:
        """Whether two fits of one objective are the same solution."""
        return abs(fit.value - other.value) <= self.objective and all(
            abs(fit.quantities.get(name, float("inf")) - value) <= self.quantity * abs(value) + 1e-12
            for name, value in other.quantities.items()
        )


def percent(changed: float | None, baseline: float | None) -> float | None:
    """None where it is undefined: a value is missing, or the baseline is 0 and the other is not."""
    if changed is None or baseline is None or (baseline == 0 and changed != 0):
        return None
    return (
        0.0
        if abs(changed - baseline) <= NOISE * abs(baseline)
        else 100 * (changed - baseline) / abs(baseline)
    )
