"""Runs that fit nothing, to prove that starts arrive and to find what the model never uses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensitivity.errors import InputError
from sensitivity.files.admb.dat import replace_numbers, spell
from sensitivity.files.admb.par import write_pin
from sensitivity.files.text import decode
from sensitivity.own_models import process
from sensitivity.own_models.admb import probes
from sensitivity.own_models.admb.layout import Item
from sensitivity.own_models.admb.program import Outputs
from sensitivity.own_models.admb.record import SETTINGS_FILE, Block, Output
from sensitivity.own_models.schema import Source

_SECONDS = 300
_UNBOUNDED = (-math.inf, math.inf)


class Seen(NamedTuple):
    results: str  # the objective and the tracked quantities, in all their digits
    values: list[float]
    output: Output


@dataclass
class Trials:
    stem: str
    files: Mapping[str, bytes]
    blocks: Sequence[Block]
    estimates: Sequence[float]
    quantities: Sequence[Source]
    private: bool

    @cached_property
    def _ends(self) -> list[list[float]]:
        numbers = iter(self.estimates)
        return [[next(numbers) for _ in block.elements] for block in self.blocks]

    @cached_property
    def usual(self) -> Seen | None:
        return self._run()

    def _run(
        self,
        starts: Mapping[int, Sequence[float]] | None = None,
        files: Mapping[str, bytes] | None = None,
        weighted: Sequence[int] = (),
    ) -> Seen | None:
        """At the estimates, but for these `starts`, by the block's position. None if the model crashes."""
        given = {k: end for k, end in enumerate(self._ends) if self.blocks[k].phase >= 0 or not self.private}
        given |= {k: list(start) for k, start in (starts or {}).items()}
        if self.private:
            lines = [
                f"start {self.blocks[k].label} {i + 1} {spell(v)}"
                for k in given
                for i, v in enumerate(given[k])
            ]
            asked = {SETTINGS_FILE: "\n".join([*lines, *(f"weight term {term} 2" for term in weighted), ""])}
        else:
            asked = {f"{self.stem}.pin": write_pin({f"p{k}": given[k] for k in sorted(given)})}
        with process.scratch(
            {**self.files, **(files or {}), **{n: t.encode() for n, t in asked.items()}}
        ) as folder:
            process.run(folder, [self.stem, "-nox", *probes.NO_FIT], _SECONDS)
            try:
                outputs = Outputs(folder, self.stem)
                results = [outputs.par.objective, *outputs.private.flat("fit")[:1]]
                results += [outputs.number(source, "") for source in self.quantities]
            except InputError:
                return None
            return Seen(
                repr(results), [v for values in outputs.par.values.values() for v in values], outputs.private
            )

    def _differs(self, seen: Seen | None) -> bool:
        """In doubt, it does. A quantity from the .std is beyond these runs."""
        unseen = any(source.std for source in self.quantities)
        return unseen or seen is None or self.usual is None or seen.results != self.usual.results

    def overwritten(self) -> set[int] | None:
        """The blocks whose starts do not arrive; None if that cannot be told."""
        sent = {
            k: probes.moved(
                np.array(block.start), block.bounds if block.bounds and block.phase >= 0 else _UNBOUNDED
            )
            for k, block in enumerate(self.blocks)
        }
        seen = self._run({k: start.tolist() for k, start in sent.items()})
        if seen is None:
            return None
        values = iter(seen.values)
        return {
            k
            for k, start in sent.items()
            if not probes.arrived(start, [next(values, math.nan) for _ in start])
        }

    def uses_block(self, k: int) -> bool:
        start = np.array(self._ends[k])
        return any(
            self._differs(self._run({k: (start + by * np.maximum(abs(start), 0.1)).tolist()}))
            for by in (0.2, -0.2)
        )

    def uses_terms(self, terms: list[int]) -> bool:
        return self._differs(self._run(weighted=terms))

    def uses_item(self, item: Item, missing: list[float]) -> bool:
        """Also false if the new numbers do not reach the item, since its place is then not known."""
        old = np.array([token.number(item.file) for token in item.tokens])
        for factor in (2.0,) if item.declaration.is_whole else (1.2, 0.8):
            new = np.where(np.isin(old, missing), old, old * factor if old.any() else 1.0)
            text = replace_numbers(
                decode(self.files[item.file], item.file), zip(item.tokens, new.tolist(), strict=True)
            )
            seen = self._run(files={item.file: text.encode()})
            read = seen and seen.output.of("data").get(item.declaration.name)
            if read and not (
                len(read.numbers) == new.size and np.allclose(read.numbers, new, rtol=1e-9, atol=0)
            ):
                return False
            if self._differs(seen):
                return True
        return False
