"""Numbers and lists as they stand in a sentence."""

import math
from collections.abc import Mapping, Sequence

from sensitivity.protocol import name_elements
from sensitivity.report.document import number


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(items: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and c"."""
    *first, last = [*items[:most], *([f"{len(items) - most} more"] if items[most:] else [])]
    return f"{', '.join(first)} and {last}" if first else last


def rounded(value: float, beside: float | None = None) -> str:
    """To three significant figures; or to four, if it has more digits than the number `beside` it."""
    longer = beside is not None and 0 < beside < 10 ** math.floor(math.log10(abs(value) or 1))
    return number(float(f"{value:.{3 + longer}g}")).text


def within_a_sentence(words: str) -> str:
    """Without its first capital, unless that belongs to a name."""
    first = words.partition(" ")[0]
    common = first[1:].islower() and first not in ("Dirichlet", "Francis", "Ricker", "Mohn's")
    return words[0].lower() + words[1:] if common else words


def not_determined(on_bound: Mapping[str, str]) -> str:
    """Which parameters rest on a bound, and which way they would go."""
    parts = [
        f"{name_elements(names, 4)} on the {side} bound, and may be {way}"
        for side, way in (("lower", "lower"), ("upper", "higher"))
        if (names := [name for name, at in on_bound.items() if at == side])
    ]
    return f"not determined: {'; '.join(parts)}" if parts else ""
