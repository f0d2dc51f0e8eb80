"""Another release of SALib draws other Morris trajectories from one seed."""

import json

import pandas as pd

import sensitivity
from sensitivity.analyses.explore.methods import salib


def test_a_run_is_never_resumed_across_designs(tmp_path, monkeypatch):
    def model(request):
        return {"quantities": {"tac": request["inputs"]["a"] ** 3 * request["inputs"]["b"]}}

    unit = sensitivity.own_unit(model, inputs={"a": 2, "b": 3}, quantities=["tac"], version="1")

    def explore(folder):
        resources, out = sensitivity.Resources(jobs=1), tmp_path / folder
        report = sensitivity.explore(unit, methods="morris", trajectories=4, out=out, resources=resources)
        noted = "was not resumed" in (out / "report.md").read_text(encoding="utf-8")
        return report.data["rankings"], json.loads((out / "manifest.json").read_bytes())["designs"], noted

    _, first, _ = explore("out")
    sample = salib.sample_morris
    monkeypatch.setattr(salib, "sample_morris", lambda factors, n, seed: sample(factors, n, seed + 7))
    again, second, noted = explore("out")
    fresh, third, noted_afresh = explore("fresh")
    pd.testing.assert_frame_equal(again, fresh)
    assert first != second == third and noted and not noted_afresh
