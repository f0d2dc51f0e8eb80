import sys
from typing import NamedTuple

import pytest

from sensitivity.cli import main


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
