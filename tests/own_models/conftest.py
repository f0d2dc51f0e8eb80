import shutil
from itertools import count
from pathlib import Path

import pytest

PROGRAMS = Path(__file__).parent / "programs"

DECLARED = """
[parameters]
x = { start = 0.9, bounds = [-2, 2] }
y = { start = 1, bounds = [0, 5] }
[inputs]
observed = 3
[components]
survey = 1
[quantities]
tac = { label = "TAC", unit = "kg" }
"""
UNITS = {
    "python": '[python]\nfile = "valley.py"\n' + DECLARED,
    "json": '[program]\ncommand = ["{python}", "by_json.py"]\nexchange = "json"\nfiles = ["valley.py"]\n'
    + DECLARED,
    "admb": """[program]
command = ["{python}", "by_admb.py"]
exchange = "admb"
stem = "fish"
pin = "fish.pin"
files = ["valley.py"]
[parameters]
x = { bounds_at = { file = "fish.dat", after = "bounds of x" } }
y = { bounds = [0, 5], phase_at = { file = "fish.dat", after = "phase of y" } }
[inputs]
observed = { at = { file = "fish.dat", after = "survey" } }
[components]
survey = { at = { file = "fish.dat", line = 4 } }
[quantities]
tac = { label = "TAC", rep = "TAC" }
biomass = { element = -1 }
depletion = { std = "depletion" }
""",
}


@pytest.fixture
def own(tmp_path):
    """Writes a unit. `swap` replaces text in unit.toml, and `files` adds or replaces files."""
    numbers = count()

    def write(kind, swap=None, files=None):
        folder = shutil.copytree(PROGRAMS, tmp_path / f"a unit {next(numbers)}")
        text = f'format = 1\nname = "Valley"\n{UNITS[kind]}'
        for old, new in (swap or {}).items():
            assert old in text
            text = text.replace(old, new)
        contents = {
            "unit.toml": text,
            "fish.dat": "# survey\n3\n# emphasis\n1\n# bounds of x\n-2 2\n# phase of y\n2\n",
            "fish.pin": "# x:\n0.9\n# y:\n1\n",
        }
        for name, content in (contents | (files or {})).items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(content, encoding="utf-8")
        return folder

    return write


@pytest.fixture
def solve():
    from sensitivity import load_unit
    from sensitivity.protocol import Request

    def fitted(folder, edits=None, **request):
        return load_unit(folder).changed(edits or {}).problem().solve(Request(**request))

    return fitted
