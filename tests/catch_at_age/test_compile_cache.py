"""The cache's own logic. The compiler is stood in for by a copy of the real compiled code."""

import subprocess
from pathlib import Path

import pytest

from sensitivity.catch_at_age.graph import library
from sensitivity.errors import SetupError


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    real, targets = library.ensure_compiled(), []

    def compiler(command, **_):
        targets.append(Path(command[-1]))
        library.save(real, targets[-1])
        return subprocess.CompletedProcess(command, 0, "", "")

    monkeypatch.setattr(library.subprocess, "run", compiler)
    monkeypatch.setenv(library.CACHE_VARIABLE, str(tmp_path))
    return targets


def test_it_compiles_once_and_heals_damage(compiles):
    sound = library.ensure_compiled()
    assert library.ensure_compiled() == sound and len(compiles) == 1
    compiles[0].write_bytes(compiles[0].read_bytes()[:-1000])
    assert library.ensure_compiled() == sound and len(compiles) == 2


def test_a_cache_that_cannot_be_written_falls_back_and_says_so(compiles, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(library.CACHE_VARIABLE, str(tmp_path / "file" / "cache"))
    said = []
    assert library.ensure_compiled(lambda words: said.append(words) or library.contextlib.nullcontext()).code
    assert "for this run only" in said[0] and not compiles[0].is_relative_to(tmp_path)


def test_a_failed_compile_is_a_clear_error(compiles, monkeypatch):
    failed = subprocess.CompletedProcess([], 1, "", "ImportError: llvmlite")
    monkeypatch.setattr(library.subprocess, "run", lambda *_, **__: failed)
    with pytest.raises(SetupError, match="(?s)Reinstall.*llvmlite"):
        library.ensure_compiled()
