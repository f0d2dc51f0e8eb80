import json
import os
import sys
from contextlib import contextmanager

import pytest
from cli import contents

from sensitivity.errors import InputError, SetupError
from sensitivity.execution.folder import LEDGER, OutputFolder
from sensitivity.files import disk


def publish(path, files, command="run"):
    with OutputFolder(path, command, files) as folder:
        folder.publish(files)
    return folder.notes


def test_a_file_of_the_users_is_never_overwritten(tmp_path):
    (tmp_path / "report.md").write_text("my notes")
    with pytest.raises(InputError, match="did not write this"):
        publish(tmp_path, {"report.md": b"new"})
    assert contents(tmp_path) == {"report.md": b"my notes"}


def test_only_the_products_own_stale_files_are_removed(tmp_path):
    publish(tmp_path, {"tables/a.csv": b"a", "tables/b.csv": b"b"})
    (tmp_path / "tables/mine.csv").write_text("mine")
    publish(tmp_path, {"tables/a.csv": b"new"})
    assert contents(tmp_path / "tables") == {"a.csv": b"new", "mine.csv": b"mine"}


def test_a_report_that_the_user_edited_is_kept(tmp_path):
    publish(tmp_path, {"report.docx": b"first", "old.csv": b"old"})
    for name in ("report.docx", "old.csv"):
        (tmp_path / name).write_text("with my comments")
    (note,) = publish(tmp_path, {"report.docx": b"second"})
    assert "report-edited-1.docx" in note
    kept = [(tmp_path / name).read_text() for name in ("report-edited-1.docx", "old.csv", "report.docx")]
    assert kept == ["with my comments", "with my comments", "second"]


def test_two_runs_cannot_share_a_folder(tmp_path):
    with OutputFolder(tmp_path, "run"), pytest.raises(InputError, match="another run is writing"):
        publish(tmp_path, {"a": b""})


def test_one_command_does_not_replace_anothers_results(tmp_path):
    publish(tmp_path, {"report.md": b"run"})
    with pytest.raises(InputError, match='results of "sensitivity run"'):
        publish(tmp_path, {"report.md": b"fit"}, "fit")


def test_a_ledger_cannot_reach_outside_its_folder(tmp_path):
    publish(tmp_path / "out", {"a": b"x"})
    (tmp_path / "outside").write_bytes(b"x")
    ledger = json.loads((tmp_path / "out" / LEDGER).read_text())
    ledger["files"]["../outside"] = ledger["files"]["a"]
    (tmp_path / "out" / LEDGER).write_text(json.dumps(ledger))
    publish(tmp_path / "out", {"b": b""})
    assert (tmp_path / "outside").exists()


@contextmanager
def locked(file):
    """As Excel holds a file. Only Windows has such locks, so elsewhere their effect is imitated."""
    replace = os.replace

    def refusing(source, target):
        if target == file and not held.closed:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    with pytest.MonkeyPatch.context() as patch, file.open("rb") as held:
        if sys.platform != "win32":
            patch.setattr(os, "replace", refusing)
        yield


def test_a_brief_lock_is_waited_out(tmp_path, monkeypatch):
    publish(tmp_path, {"runs.csv": b"old"})
    lock, pauses = locked(tmp_path / "runs.csv"), []

    def pause(seconds):
        pauses.append(seconds)
        if len(pauses) == 2:
            lock.__exit__(None, None, None)

    monkeypatch.setattr(disk.time, "sleep", pause)
    lock.__enter__()
    publish(tmp_path, {"runs.csv": b"new"})
    assert len(pauses) == 2 and (tmp_path / "runs.csv").read_bytes() == b"new"


@pytest.mark.parametrize("replace_all", [True, False])
def test_a_file_that_stays_locked_costs_no_result(tmp_path, monkeypatch, replace_all):
    monkeypatch.setattr(disk, "PAUSES", [0])
    publish(tmp_path, {"report.xlsx": b"old", "runs.csv": b"old"})
    new = {"report.xlsx": b"new", "runs.csv": b"new"}
    for _ in range(2):
        with locked(tmp_path / "report.xlsx"), pytest.raises(SetupError) as refusal:
            publish(tmp_path, new)
        for words in ("cannot write report.xlsx", "Close it", "repeat the command", "read report-new.xlsx"):
            assert words in str(refusal.value)
        assert visible(tmp_path) == {"report.xlsx": b"old", "report-new.xlsx": b"new", "runs.csv": b"new"}
    with OutputFolder(tmp_path, "run") as folder:
        folder.publish(new, replace_all)
    assert visible(tmp_path) == new and not list(tmp_path.glob(f"*{disk.PARTIAL}"))


def visible(folder):
    return {name: content for name, content in contents(folder).items() if not name.startswith(".")}


def test_an_open_file_that_is_up_to_date_is_no_obstacle(tmp_path):
    publish(tmp_path, {"runs.csv": b"same", "report.md": b"old"})
    with locked(tmp_path / "runs.csv"):
        publish(tmp_path, {"runs.csv": b"same", "report.md": b"new"})
    assert visible(tmp_path) == {"runs.csv": b"same", "report.md": b"new"}


def test_the_spare_copy_never_replaces_a_file_of_the_users(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "PAUSES", [0])
    publish(tmp_path, {"report.docx": b"old"})
    (tmp_path / "report-new.docx").write_bytes(b"mine")
    with locked(tmp_path / "report.docx"), pytest.raises(SetupError, match="fits are kept.$"):
        publish(tmp_path, {"report.docx": b"new"})
    publish(tmp_path, {"report.docx": b"new"})
    assert visible(tmp_path) == {"report.docx": b"new", "report-new.docx": b"mine"}


def test_a_name_may_change_its_letter_case_on_any_disk(tmp_path):
    publish(tmp_path, {"units/Lake/TN.csv": b"old", "units/Lake/unit.toml": b"same"})
    renamed = {"units/lake/tn.csv": b"new", "units/lake/unit.toml": b"same"}
    for _ in range(2):
        assert publish(tmp_path, renamed) == []
        assert visible(tmp_path) == renamed


def test_an_edit_survives_a_change_of_letter_case(tmp_path):
    publish(tmp_path, {"Lake.csv": b"old"})
    (tmp_path / "Lake.csv").write_bytes(b"edited")
    for _ in range(2):
        publish(tmp_path, {"lake.csv": b"new"})
        assert sorted(visible(tmp_path).values()) == [b"edited", b"new"]
