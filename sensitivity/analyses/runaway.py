"""Fits in which the data no longer fix the population's size, so that their percentages mean nothing."""

from dataclasses import replace

from sensitivity.protocol import LEAST_HARVEST_SHARE, Fit

LARGEST_GROWTH = 20.0  # of mean biomass, over the baseline's
EXPLAINED = "the data no longer fix the population's size"
REASON = f"it ran away, so that {EXPLAINED}"


def ran_away(fit: Fit, baseline: Fit | None = None) -> bool | None:
    """None where it cannot be checked: the fit failed, or its model does not give what is needed."""
    if not fit.ok:
        return True if fit.reason == REASON else None
    growth = _growth(fit, baseline) if baseline and baseline.ok else None
    # A bound that holds the population below the baseline's size is an obstacle, not a last defence.
    at_ceiling = fit.scale_on_bound and not (growth is not None and growth < 0.999)
    share = fit.largest_harvest_share
    if at_ceiling or (growth or 0) > LARGEST_GROWTH or (share is not None and share < LEAST_HARVEST_SHARE):
        return True
    return None if share is None else False


def as_failure(fit: Fit, baseline: Fit | None = None) -> Fit:
    """For a method that can only use a fit or lose it."""
    return replace(fit, status="fc", reason=REASON) if ran_away(fit, baseline) else fit


def _growth(fit: Fit, baseline: Fit) -> float | None:
    """An own model, or a run folder from before mean biomass was kept, has only the tracked biomass."""
    pair = [fit.mean_biomass, baseline.mean_biomass]
    if None in pair:
        pair = [
            next((v for k, v in f.quantities.items() if k.lower() == "biomass"), None)
            for f in (fit, baseline)
        ]
    return pair[0] / pair[1] if pair[0] is not None and pair[1] else None
