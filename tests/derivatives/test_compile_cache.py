"""The cache's own logic. The compiler is stood in for by a copy of the real compiled code."""

import json
import shutil
import subprocess
from contextlib import nullcontext
from pathlib import Path

import pytest

from sensitivity.catch_at_age import compiled
from sensitivity.derivatives.native import library
from sensitivity.errors import SetupError


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    compiled.ensure_compiled()
    real, orders = library.cache_folder(), []

    def compiler(command, input, **_):
        orders.append([Path(path) for path in json.loads(input)])
        for path in orders[-1]:
            shutil.copy(real / path.name, path)
        return subprocess.CompletedProcess(command, 0, "", "")

    monkeypatch.setattr(library.subprocess, "run", compiler)
    monkeypatch.setenv(library.CACHE_VARIABLE, str(tmp_path))
    return orders


def test_it_compiles_once_and_heals_damage(compiles):
    compiled.ensure_compiled()
    compiled.ensure_compiled()
    assert len(compiles) == 1
    damaged, sound = compiles[0][3], compiles[0][3].read_bytes()
    damaged.write_bytes(sound[:-100])
    compiled.ensure_compiled()
    assert compiles[1:] == [[damaged]] and damaged.read_bytes() == sound


def test_a_cache_that_cannot_be_written_falls_back_and_says_so(compiles, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(library.CACHE_VARIABLE, str(tmp_path / "file" / "cache"))
    said = []
    compiled.ensure_compiled(lambda words: said.append(words) or nullcontext())
    assert "for this run only" in said[0] and not compiles[0][0].is_relative_to(tmp_path)


def test_a_failed_compile_is_a_clear_error(compiles, monkeypatch):
    failed = subprocess.CompletedProcess([], 1, "", "ImportError: llvmlite")
    monkeypatch.setattr(library.subprocess, "run", lambda *_, **__: failed)
    with pytest.raises(SetupError, match="(?s)Reinstall.*llvmlite"):
        compiled.ensure_compiled()
