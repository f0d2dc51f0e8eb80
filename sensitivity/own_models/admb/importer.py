"""Making a unit of an ADMB template."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, NotApplicable
from sensitivity.files.admb.par import Par, is_fitted
from sensitivity.files.disk import safe_name
from sensitivity.files.text import decode, read_bytes
from sensitivity.own_models import process
from sensitivity.own_models.admb import private, probes, reported, survey
from sensitivity.own_models.admb.layout import Item, Layout
from sensitivity.own_models.admb.program import Outputs, par_in
from sensitivity.own_models.admb.record import RECORD_FILE, Block, Record, digest_of
from sensitivity.own_models.admb.template import Template, read_template
from sensitivity.own_models.admb.trials import Trials
from sensitivity.own_models.importing import code, proof, proposals, sandbox
from sensitivity.own_models.importing.draft import Draft, Element, Entry, parts
from sensitivity.own_models.importing.naming import Naming
from sensitivity.own_models.importing.terms import Term, objective_terms
from sensitivity.own_models.problem import DEFAULT_SECONDS
from sensitivity.own_models.roles import LAST_YEAR
from sensitivity.own_models.schema import Source
from sensitivity.own_models.unit import OwnUnit
from sensitivity.protocol import Request

_WRITTEN = ("par", "std", "rep", "eva", "log", "cor", "bar", "bin", "psv", "cpp", "htp", "obj", "o", "exe")
_LAST_YEAR = (r"^(l|last|end|term|terminal|final)_?(year|yr)$", r"^l\w?(year|yr)$", r"^n_?(years?|yrs?)$")
_MOST_PARTS = 12  # a longer vector of parameters is split only where its limits differ
_LOST = (
    "So the executable is used as it is. Bounds and phases that are compiled in cannot change, nor can weights that "
    "are not in the data, and a start that the template overwrites is not tested."
)
_STALE = (
    "The executable beside the template gives another objective, so it may be out of date. It was not used."
)


def import_template(path: Path, name: str, say: proof.Say = lambda text: None) -> proof.Imported:
    template = read_template(decode(read_bytes(path), path), str(path))
    if not template.parameters:
        line = template.line(template.section("PARAMETER").start)  # type: ignore[union-attr]
        raise InputError(
            f"{path}, line {line}: no init_ parameter is declared, so ADMB has nothing to fit. Check that this is the model."
        )
    beside = [path.with_suffix(ending) for ending in (".dat", ".DAT", ".pin", ".PIN", ".exe", "")]
    with sandbox.copied(path.parent, [path, *beside]) as work:
        return _Import(path, template, Draft(name, path.name), work, say).run()


class _Import:
    def __init__(self, path: Path, template: Template, draft: Draft, work: Path, say: proof.Say) -> None:
        self.path, self.template, self.draft, self.work, self.say = path, template, draft, work, say
        self.stem = path.stem if re.fullmatch(r"\w[\w-]*", path.stem, re.ASCII) else safe_name(path.stem)
        self.data = f"{self.stem}.dat"
        self.is_private = private.compiler() is not None
        self.files: dict[str, bytes] = {}
        constants = {item.name for item in template.data}
        self.terms: list[Term] = objective_terms(template.computing, template.objective, constants)

    def run(self) -> proof.Imported:
        theirs = self._gather()
        original, program = self._original(theirs)
        if self.is_private:
            try:
                copy = self._private_copy()
                outputs = self._fitted(copy)
            except InputError as error:
                self.is_private = False
                self.draft.remarks.append(
                    f"No private copy could be made. {str(error).partition('. Check')[0]}. {_LOST}"
                )
                outputs = self._fitted(program)
            else:
                if program is theirs and not _agree(outputs.par.objective, original):
                    self.draft.remarks.append(_STALE)
                    original, _ = self._original(None)
                    outputs = self._fitted(copy)
                program = copy
        else:
            outputs = Outputs(self.work, self.stem)
            self.draft.remarks.append(
                f"There is no admb on the PATH. {_LOST} To have those, put ADMB on the PATH and import again."
            )
        self.files[program[0]] = program[1]
        self.say("Proving that starts arrive, and finding what the model uses")
        record = self._describe(outputs)
        return self._proved(record, original)

    def _gather(self) -> tuple[str, bytes] | None:
        """Collects the files that the model reads, and gives the user's executable if there is one."""
        work, stem = self.work, self.path.stem
        there = {file.name.lower(): file for file in work.iterdir() if file.is_file()}
        endings = [".exe"] if os.name == "nt" else [""] if self.is_private else ["", ".exe"]
        theirs = next(
            ((self.stem + e, read_bytes(there[n])) for e in endings if (n := (stem + e).lower()) in there),
            None,
        )
        others = [file for name, file in there.items() if name.endswith(".dat")]
        for kind in ("dat", "pin"):
            found = there.get(f"{stem}.{kind}".lower())
            if (
                found is None
                and kind == "dat"
                and len(others) == 1
                and "change_datafile_name" not in self.template.code
            ):
                found = others[0]
                self.draft.remarks.append(f"There is no {stem}.dat, so {found.name} was taken for it.")
            if found:
                self.files[f"{self.stem}.{kind}"] = read_bytes(found)
                (work / f"{self.stem}.{kind}").write_bytes(self.files[f"{self.stem}.{kind}"])
        first = next(
            (item for item in self.template.data if item.is_read and item.kind != "init_table"), None
        )
        if first and self.data not in self.files and "change_datafile_name" not in self.template.code:
            raise InputError(
                f"{self.path}, line {first.line}: {first.name} is read from {stem}.dat, which is not beside the template. Copy it there."
            )
        if f"{stem}.bin".lower() in there:
            self.draft.remarks.append(f"{stem}.bin was left out, since ADMB would take every start from it.")
        if is_fitted(decode(self.files.get(f"{self.stem}.pin", b""), "pin")):
            self.draft.remarks.append(
                f"{stem}.pin is the .par of a finished fit, so every start is already an estimate, and the changes "
                "to starts and change 103 will mislead. Unless that is how the model is run, remove it and import again."
            )
        stale = {f"{s}.{kind}".lower() for s in (stem, self.stem) for kind in _WRITTEN} | {
            stem.lower(),
            "unit.toml",
        }
        for name in stale & there.keys():
            there[name].unlink()
        for file in sandbox.named_files(work, [work / self.path.name, work / self.data]):
            if inside := survey.relative(file, work):
                self.files[inside] = read_bytes(file)
        return theirs

    def _original(self, program: tuple[str, bytes] | None) -> tuple[Par, tuple[str, bytes]]:
        if program is None and not self.is_private:
            raise InputError(
                f"{self.path}: there is no admb on the PATH to compile it, and no executable {self.path.stem} beside "
                "it. Open the ADMB command prompt and import from there, or compile the model first."
            )
        if program is not None:
            try:
                return self._fitted(program).par, program
            except InputError:
                if not self.is_private:
                    raise
        self.say("Compiling the template as it is")
        content, ending = private.compiled(self.template, self.template.text, self.work, self.stem)
        return self._fitted((self.stem + ending, content)).par, (self.stem + ending, content)

    def _private_copy(self) -> tuple[str, bytes]:
        self.say("Compiling the private copy")
        spans = {k + 1: term.span for k, term in enumerate(self.terms) if term.span}
        try:
            content, ending = private.compiled(
                self.template, private.private_text(self.template, spans), self.work, self.stem
            )
        except private.NotCompiled:
            if not spans:
                raise
            self.terms = [replace(term, span=None) for term in self.terms]
            self.draft.remarks.append(
                "The objective's terms could not be given weights; only those in the data can change."
            )
            return self._private_copy()
        return self.stem + ending, content

    def _fitted(self, program: tuple[str, bytes]) -> Outputs:
        self.say("Fitting")
        for kind in _WRITTEN[:4]:
            (self.work / f"{self.stem}.{kind}").unlink(missing_ok=True)
        (self.work / program[0]).write_bytes(program[1])
        (self.work / program[0]).chmod(0o700)
        ended = process.run(self.work, [self.stem, "-nox"], DEFAULT_SECONDS)
        par = par_in(self.work, self.stem)
        if par is None or not math.isfinite(par.objective):
            try:
                Layout(self.template, self.files, self.data)
            except InputError as error:
                if "cannot be worked out" not in str(error):
                    raise
            line = self.template.line(self.template.section("PROCEDURE").start)  # type: ignore[union-attr]
            why = ended.failure or ("its objective is not finite" if par else f"it wrote no {self.stem}.par")
            raise InputError(
                f"{self.path}, line {line}: the model does not finish a fit ({why}). Check that it runs by hand "
                "from its folder, with no options."
            )
        return Outputs(self.work, self.stem)

    def _describe(self, outputs: Outputs) -> Record:
        template, draft = self.template, self.draft
        for name in set(outputs.private.files.values()) - self.files.keys() - {""}:
            if survey.relative(Path(os.path.abspath(self.work / name)), self.work) != name:
                raise InputError(
                    f"{self.path}: it reads {name}, which is outside its folder. Copy that file beside it, and name it so."
                )
            self.files[name] = read_bytes(self.work / name)
        places = survey.Places(self.files, {})
        if self.is_private:
            try:
                layout: Layout | None = Layout(template, self.files, self.data)
            except InputError:
                layout = None
            items = survey.items_as_run(template, outputs.private, places)
            blocks = survey.blocks_as_run(template, outputs.private, layout)
            if lost := [
                name
                for name, read in outputs.private.of("data").items()
                if read.numbers and name not in items
            ]:
                draft.remarks.append(
                    f"The place of {', '.join(lost[:10])} in the data was not found, so it cannot change."
                )
        else:
            layout = Layout(template, self.files, self.data)
            items = {name: item for name, item in layout.items.items() if item.tokens}
            blocks = survey.blocks_as_written(template, layout, self._real_starts(), outputs.par)
        reported.add_outputs(draft, template, outputs)
        sources = [
            Source(**{k: v for k, v in e.fields.items() if k != "label"}) for e in draft.table("quantities")
        ]
        estimates = [value for values in outputs.par.values.values() for value in values]
        trials = Trials(self.stem, self.files, blocks, estimates, sources, self.is_private)
        naming = Naming([d.name for d in (*template.data, *template.variables)])
        entries = list(self._parameters(blocks, trials))
        taken = set()
        for _, fields in entries if layout and not self.is_private else ():
            declaration = next(p for p in template.parameters if p.name == fields["name"])
            assert layout is not None
            for key, place in survey.limit_places(template, declaration, layout, places).items():
                taken.add((place["file"], place["line"], place.get("skip", 0)))
                if key == "bounds_at":
                    items.pop(declaration.limits[1], None)  # type: ignore[index]
                for replaced in ("bounds",) if key == "bounds_at" else ("phase", "fixed"):
                    fields.pop(replaced, None)
                fields[key] = place
        proposals.add_parameters(draft, entries, naming)
        data = [_datum(item, places) for item in items.values()]
        data = [
            d
            for d in data
            if ((at := d.fields(None)["at"])["file"], at["line"], at.get("skip", 0)) not in taken
        ]
        uses = proposals.Uses(
            code.without_output(template.code),
            self.terms,
            self.is_private,
            {
                name
                for d in (*template.data, *template.variables)
                for a in d.arguments
                for name in code.names(a)
            },
            cache(lambda datum, missing: trials.uses_item(items[datum.name], list(missing))),
            trials.uses_terms,
        )
        self.entries = proposals.add_data(draft, data, uses, naming)
        read = {self.path.name, *(item.file for item in items.values())}
        return Record(
            template=self.path.name,
            data=self.data,
            digests={
                name: digest_of(name, self.files[name], name == self.path.name) for name in sorted(read)
            },
            blocks=blocks if self.is_private else [],
            reads_pin=f"{self.stem}.pin" in self.files or "change_pinfile_name" in template.code,
            skips_phases=self.is_private
            and not template.section("BETWEEN_PHASES")
            and not template.has_random_effects,
        )

    def _real_starts(self) -> Par:
        with process.scratch(self.files) as folder:
            ended = process.run(folder, [self.stem, "-nox", *probes.NO_FIT], DEFAULT_SECONDS)
            if par := par_in(folder, self.stem):
                return par
        raise InputError(
            f"{self.path}: with -maxfn 0 -nohess the executable wrote no .par, so its starts are not known "
            f"({ended.failure}). Put ADMB on the PATH, and import again."
        )

    def _parameters(self, blocks: list[Block], trials: Trials) -> Iterator[tuple[str, dict[str, Any]]]:
        overwritten = trials.overwritten()
        if overwritten is None:
            self.draft.remarks.append(
                "The model does not run with -maxfn 0, so it is not proved that its starts arrive."
            )
        for name in dict.fromkeys(block.name for block in blocks):
            own = {k: block for k, block in enumerate(blocks) if block.name == name}
            elements = [
                Element(label or None, start, block.bounds, max(block.phase, 1) if block.phase >= 0 else -1)
                for block in own.values()
                for label, start in zip(block.elements, block.start or (), strict=True)
            ]
            holders = iter([k for k, block in own.items() for _ in block.elements])
            kind = next(p.kind for p in self.template.parameters if p.name == name)
            for key, fields, count in parts(
                name, elements, "number_" in kind and len(elements) <= _MOST_PARTS
            ):
                ks = {next(holders) for _ in range(count)}
                if ks & (overwritten or set()) or (
                    fields.get("fixed") and not any(map(trials.uses_block, ks))
                ):
                    fields["ignores_start"] = True
                yield key, fields | ({"random": True} if kind.startswith("random") else {})

    def _proved(self, record: Record, original: Par) -> proof.Imported:
        draft, program = self.draft, {self.stem, f"{self.stem}.exe"}
        if not self.is_private:
            self.files.pop(f"{self.stem}.pin", None)
        draft.program = {
            "command": [self.stem, "-nox"],
            "exchange": "admb",
            "imported": RECORD_FILE,
            "files": sorted(self.files.keys() - program),
        }
        self.say("Fitting the unit")
        self.files[RECORD_FILE] = record.model_dump_json().encode()
        unit = proof.loaded(draft, self.files)
        fit = proof.baseline(unit)
        if fit.objective is None or not _agree(fit.objective, original):
            found = fit.reason if fit.objective is None else f"its objective is {fit.objective:.10g}"
            raise InputError(
                f"{self.path}: the unit does not repeat the original's objective of {original.objective:.10g} ({found}), "
                "so nothing was written. Check that two runs by hand agree, and that the model reads only files "
                "that the template or its data name."
            )
        if record.skips_phases:
            again = unit.problem().solve(Request(fit.estimates, phased=False, seconds=DEFAULT_SECONDS))
            record.skips_phases = abs(again.value - fit.objective) < 1e-3
            self.files[RECORD_FILE] = record.model_dump_json().encode()
        self._name_last_year()
        draft.remarks += proof.convergence(fit)
        sentence = f"Its baseline has the objective {fit.objective:.4f}, as the original has."
        return proof.Imported(
            proof.with_settings(draft, self.files),
            proof.loaded(draft, self.files),
            fit.objective,
            sentence,
            draft.remarks,
        )

    def _name_last_year(self) -> None:
        """Proposes the role only if the model then runs without its last year."""
        scalars: dict[str, Entry] = {
            name: entry
            for name, entry in self.entries.items()
            if entry.fields["at"]["shape"] == [1] and not entry.role
        }
        name = next(
            (name for pattern in _LAST_YEAR for name in scalars if re.search(pattern, name.lower())), None
        )
        if name is None:
            return
        scalars[name].role = LAST_YEAR
        try:
            unit = proof.loaded(self.draft, self.files)
            if self._at_starts(unit.peeled(1)) == self._at_starts(unit):
                raise NotApplicable("the objective stays the same")
        except NotApplicable as reason:
            scalars[name].role = None
            self.draft.remarks.append(f"It has no peels, since {name} cannot be made one less: {reason}.")

    def _at_starts(self, unit: OwnUnit) -> float:
        problem = unit.problem()
        with problem.running(problem.message(Request()), DEFAULT_SECONDS, probes.NO_FIT) as (folder, ended):
            if ended.failure or (par := par_in(folder, self.stem)) is None:
                raise NotApplicable(ended.failure or "it wrote no .par")
        return par.objective


def _agree(objective: float, original: Par) -> bool:
    return abs(objective - original.objective) <= max(original.objective_step, 1e-4, 1e-9 * abs(objective))


def _datum(item: Item, places: survey.Places) -> proposals.Datum:
    def fields(element: int | None) -> dict[str, Any]:
        return {"at": places.of(item.file, item.tokens[element or 0], item.shape if element is None else ())}

    values = np.reshape([token.number(item.file) for token in item.tokens], item.shape)
    first = item.indices[0][0] if item.indices[0] else 1
    return proposals.Datum(
        item.declaration.name, values, fields, item.declaration.is_whole, first, item.declaration.comment
    )
