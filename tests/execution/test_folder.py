import json

import pytest
from cli import contents

from sensitivity.errors import InputError
from sensitivity.execution.folder import LEDGER, OutputFolder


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
