"""The terms that add up to a model's objective, and the data items that multiply them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

from sensitivity.own_models.importing import code as source

_ASSIGNMENT = re.compile(
    r"(?<![\w.>])([A-Za-z_]\w*+)\s*+(\([^();]{0,80}\)|\[[^\];]{0,80}\])?\s*+([-+*/]?)=(?!=)", re.ASCII
)
_ELEMENT = re.compile(r"([A-Za-z_][\w.]*)(?:[(\[](\d{1,6})[)\]])?", re.ASCII)
_WHOLE = re.compile(r"(?:sum\(\s*(\w+)\s*\)|(\w+)\.sum\(\)|(\w+))", re.ASCII)
_DEEPEST = 4
_LONGEST = 20_000  # characters in a statement
_MOST = 400  # terms; more are no list of components


@dataclass(frozen=True)
class Term:
    text: str
    statement: int  # the same for the terms of one statement
    holders: tuple[str, ...] = ()  # the variables that it passes through, innermost first
    inner: tuple[str, ...] = ()  # the names that its own variables are computed from
    span: tuple[int, int] | None = None  # None where a weight would not multiply a part of the objective

    @property
    def multipliers(self) -> list[tuple[str, int | None]]:
        """Each factor that is a plain name, or one with a number for its index."""
        found = (_ELEMENT.fullmatch(factor.rpartition("$")[2]) for factor in source.factors(self.text))
        return [(f[1], f[2] and int(f[2])) for f in found if f]  # type: ignore[misc]


@dataclass(frozen=True)
class _Statement:
    at: int
    index: str
    operator: str
    terms: list[tuple[int, int]]


class _Sums:
    def __init__(self, code: str) -> None:
        self.code = code
        self.uses = Counter(source.NAME.findall(re.sub(r"\b\w++\s*+\.\s*initialize\s*\(\s*\)", "", code)))
        self._used: dict[tuple[str, str], list[str]] = {}
        self._starts: dict[str, list[re.Match[str]]] = {}
        self._parsed: dict[str, list[_Statement]] = {}
        for found in _ASSIGNMENT.finditer(code):
            self._starts.setdefault(found[1], []).append(found)

    def of(self, name: str) -> list[_Statement]:
        if name not in self._parsed:
            self._parsed[name] = [
                _Statement(
                    found.start(),
                    "".join((found[2] or "").split()),
                    found[3],
                    source.summands(self.code, found.end(), end),
                )
                for found in self._starts.get(name, [])[:_MOST]
                if (end := self.code.find(";", found.end(), found.end() + _LONGEST)) > 0
                and not _ASSIGNMENT.search(self.code, found.end(), end)
            ]
        return self._parsed[name]

    def is_carried(self, name: str, statement: _Statement, span: tuple[int, int]) -> bool:
        """As the second f is in f = f + x."""
        return "".join(self.code[span[0] : span[1]].split()) == name + statement.index

    def only_adds(self, name: str, other_uses: int) -> bool:
        statements = self.of(name)
        carried = sum(self.is_carried(name, s, span) for s in statements for span in s.terms)
        declared = len(re.findall(rf"\b(?:dvariable|dvar_vector|Type>?)\s+{name}\s*[;(]", self.code))
        return (
            all(s.operator in ("", "+", "-") for s in statements)
            and self.uses[name] == len(statements) + carried + declared + other_uses
        )

    def terms(self, name: str, holders: tuple[str, ...], weighable: bool) -> Iterator[Term]:
        for statement in self.of(name):
            element = statement.index if re.fullmatch(r"[(\[]\d+[)\]]", statement.index) else ""
            through = (name + element, *holders[1:]) if holders else ()
            for start, end in statement.terms:
                text = self.code[start:end]
                if self.is_carried(name, statement, (start, end)) or not source.names(text):
                    continue
                whole = _WHOLE.fullmatch(text)
                part = whole[whole.lastindex or 0] if whole else ""
                if self.of(part) and part != name and len(holders) < _DEEPEST and self.only_adds(part, 1):
                    yield from self.terms(part, (part, *through), weighable)
                else:
                    span = (start, end) if weighable else None
                    yield Term(" ".join(text.split()), statement.at, through, self._inner(text), span)

    def _inner(self, text: str) -> tuple[str, ...]:
        """For like(2), only what is assigned to that element."""
        found = []
        for key in re.findall(r"(?<![\w.])([A-Za-z_]\w*)([(\[]\d+[)\]])?", text.replace(" ", ""))[:20]:
            if key not in self._used:
                own = [s for s in self.of(key[0]) if not key[1] or s.index == key[1]][:20]
                self._used[key] = source.names(" ".join(self.code[a:b] for s in own for a, b in s.terms))[:50]
            found += self._used[key]
        return tuple(dict.fromkeys(found))


def objective_terms(code: str, objective: str, constants: Collection[str], other_uses: int = 0) -> list[Term]:
    """`code` has no comments or printing. `constants` are names that no parameter moves."""
    sums = _Sums(code)
    terms = list(islice(sums.terms(objective, (), sums.only_adds(objective, other_uses)), _MOST + 1))
    if len(terms) > _MOST:
        return []
    plain = {
        *constants,
        "log",
        "sqrt",
        "double",
        "Type",
        "square",
        "gammln",
        "lgamma",
        "PI",
        "M_PI",
        "size_count",
    }
    moving = {term.statement for term in terms if set(source.names(term.text)) - plain}
    return [term for term in terms if term.statement in moving]
