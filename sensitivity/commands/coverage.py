"""How many of the numbered changes apply to a unit with its own model, and what would add more."""

from collections import Counter

from sensitivity.own_models import roles
from sensitivity.own_models.unit import OwnUnit
from sensitivity.scenarios.catalogue import load_catalogue
from sensitivity.scenarios.generate import plan

_MOST_NAMED = 6


def coverage(unit: OwnUnit) -> list[str]:
    catalogue = load_catalogue()
    numbered = [change for change in catalogue.changes if change.id.isdecimal()]
    lacking: Counter[str] = Counter()
    reasons: Counter[str] = Counter()
    for change in numbered:
        if (planned := plan(unit, change, catalogue)).problem is None:
            wanted = [target.removesuffix(".fixed") for target in change.steps[0].target]
            if roles.table_for(wanted[0]) and not any(role in unit.model.keys for role in wanted):
                lacking[wanted[0].replace("*", "TN")] += 1
            else:
                reasons[planned.reason] += 1
    applying = len(numbered) - lacking.total() - reasons.total()
    lines = [f"{applying} of the {len(numbered)} numbered changes apply."]
    if lacking and not applying:
        return [
            lines[0]
            + " They find entries by their roles, such as natural_mortality.log_m or fleets.TN.effort."
        ]
    if lacking:
        named = ", ".join(f"{role} ({count})" for role, count in lacking.most_common(_MOST_NAMED))
        more = f", and {len(lacking) - _MOST_NAMED} other roles" if len(lacking) > _MOST_NAMED else ""
        lines.append(
            f"These roles would add up to {lacking.total()}, if the model has such entries: {named}{more}."
        )
    if reasons:
        lines.append(f"{reasons.total()} cannot, for reasons such as: {reasons.most_common(1)[0][0]}.")
    return lines
