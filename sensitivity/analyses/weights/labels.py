"""Labels of the quantities that the posterior and the simulation tests follow."""

_LABELS = {
    "final_abundance": "Final abundance",
    "final_biomass": "Final biomass",
    "final_exploitation_rate": "Final exploitation rate",
    "final_f": "Final F",
    "tac": "TAC",
    "objective": "Objective",
}


def label_of(name: str, weight_unit: str = "") -> str:
    if name not in _LABELS:
        kind, _, key = name.partition("_sd_")
        return f"{key} {kind} sd"
    return _LABELS[name] + (f" ({weight_unit})" if weight_unit and name in ("final_biomass", "tac") else "")
