"""Random changes of several edits, each against the same edits written into the unit's files."""

import io
import math
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from catch_at_age.options import MIXED, SURVEY, SV
from simulated import small_truth

from sensitivity.catch_at_age.simulator.unit_text import render
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.errors import InputError, NotApplicable
from sensitivity.files.settings import TomlFile
from sensitivity.scenarios.catalogue import Change
from sensitivity.scenarios.generate import applied
from sensitivity.simulation import simulate

# Each table's files, and its column if it is a series.
TABLES = {
    "fleets.TN.harvest": (["TN.csv"], "harvest"),
    "fleets.*.harvest": (["TN.csv", "GN.csv"], "harvest"),
    "fleets.*.effort": (["TN.csv", "GN.csv"], "effort"),
    "fleets.GN.effort": (["GN.csv"], "effort"),
    "fleets.GN.reported_fraction": (["GN.csv"], "reported_fraction"),
    "fleets.*.sample_size": (["TN.csv", "GN.csv"], "sample_size"),
    f"{SV}.index": (["SV.csv"], "index"),
    "biology.weight_start": (["weight_start.csv"], None),
    "biology.weight_spawning": (["weight_spawning.csv"], None),
    "biology.maturity": (["maturity.csv"], None),
    "stocking.yearlings": (["yearlings.csv"], None),
}
NUMBERS = [
    "natural_mortality.prior.median",
    "biology.fecundity",
    "stocking.movement.bay",
    "stocking.fingerling_survival",
]
SETTINGS = [
    ("natural_mortality.prior.median", 0.3),
    ("natural_mortality.log_m.fixed", True),
    ("natural_mortality", {"prior": {"median": 0.15, "sd": 0.2}}),
    ("recruitment.curve", "ricker"),
    ("recruitment.hold_last", 2),
    ("population.initial_ages", [4, 7]),
    ("fleets.TN.selectivity.curve", "double_logistic"),
    ("fleets.TN.selectivity.by", "length"),
    ("fleets.GN.selectivity", {"same_as": "TN"}),
    ("fleets.GN.weight_at_age", 1.2),
    ("fleets.TN.catch.measure", "biomass"),
    ("biology.lamprey_mortality", 0.1),
    ("fleets.GN.composition", None),
    ("stocking.fingerlings", None),
    (SV, None),
]


@cache
def files():
    truth = MIXED | {SV: SURVEY | {"sample_size": 100}}
    return simulate(small_truth(truth=truth)).files({"biology.fecundity": 20000, "recruitment.sd": 0.3})


def read(given):
    return CatchAtAgeUnit.read(TomlFile.parse(Path("unit.toml"), given["unit.toml"].decode()), given, False)


def random_edit(random):
    kind = random.choice(["table", "table", "number", "setting"])
    if kind == "setting":
        target, value = SETTINGS[random.integers(len(SETTINGS))]
        return {"target": target} | ({"remove": True} if value is None else {"set": value})
    target = str(random.choice(NUMBERS if kind == "number" else list(TABLES)))
    operations = [{"multiply": float(random.choice([0.5, 0.8, 1.25]))}]
    if kind == "table" and target != "stocking.yearlings":
        operations += [{"stretch": 0.5}, {"add": 0.0625}, *[{"shift_ages": 1}] * (TABLES[target][1] is None)]
    return {"target": target} | operations[random.integers(len(operations))]


def by_hand(given, edit):
    """Shares no code with the catalogue's operations. KeyError means that the target is gone."""
    settings = tomllib.loads(given["unit.toml"].decode())
    *parents, key = edit["target"].split(".")
    if edit["target"] in TABLES:
        names, column = TABLES[edit["target"]]
        if parents[0] == "surveys" and "SV" not in settings.get("surveys", {}):
            raise KeyError(key)
        for name in names:
            table = pd.read_csv(io.BytesIO(given[name]), index_col="year").astype(float)
            old = table[column] if column else table
            new = old.shift(1, axis=1).fillna(0) if "shift_ages" in edit else old
            new = old.mean() + edit["stretch"] * (old - old.mean()) if "stretch" in edit else new
            new = new * edit.get("multiply", 1) + edit.get("add", 0)
            given = given | {name: (table.assign(**{column: new}) if column else new).to_csv().encode()}
        return given
    section = settings
    for part in parents:
        section = section.setdefault(part, {}) if part in ("log_m", "population") else section[part]
    if "remove" in edit:
        del section[key]
    else:
        section[key] = edit["set"] if "set" in edit else section[key] * edit["multiply"]
    return given | {"unit.toml": render(settings).encode()}


@pytest.mark.parametrize("seed", range(60))
def test_a_change_equals_its_edits_made_by_hand(seed):
    random = np.random.default_rng(seed)
    edits = [random_edit(random) for _ in range(random.integers(2, 7))]
    unit, change, written = read(files()), Change(id="x", edits=edits), files()
    try:
        for edit in edits:
            written = by_hand(written, edit)
        hand = read(written)
    except (InputError, KeyError):
        with pytest.raises(NotApplicable):
            applied(unit, change, [])
        return
    changed = applied(unit, change, [])
    found, expected = changed.problem(), hand.problem()
    assert found.names == expected.names
    for a, b in zip(found.parameters, expected.parameters, strict=True):
        assert (a.fixed, *a.start, *a.bounds) == pytest.approx((b.fixed, *b.start, *b.bounds), abs=1e-9), (
            a.path
        )
    # The same start and the same objective there, and so the same search.
    start = expected.space().start
    (value, gradient), (wanted, slope) = found.evaluator()(start), expected.evaluator()(start)
    assert math.isclose(value, wanted, rel_tol=1e-9) and gradient == pytest.approx(slope, rel=1e-6, abs=1e-6)
    assert changed.assessment.tables.keys() == hand.assessment.tables.keys()
    for path, table in hand.assessment.tables.items():
        assert np.allclose(changed.get(path), table, rtol=1e-12, equal_nan=True), path
