import os
import sys
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from sensitivity.cli import main

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the real assessments in ../shared, which the project may not redistribute")
    return SHARED


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs a command in this process. Its output comes back without the terminal's line breaks."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["sensitivity", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        return Ended(ended.value.code, " ".join(out.split()), " ".join(err.split()))

    return run
