"""Everything that a release made public still works. `released.json` only ever grows."""

import json
from pathlib import Path

import pytest
from formats.surface import surface

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text(encoding="utf-8"))
NOW = surface()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_still_works(name):
    then, now = RELEASED[name], NOW[name]
    assert {key: now.get(key) for key in then} == then
    assert [key for key in now.keys() - then.keys() if now[key][1] == "required"] == []
