"""A scratch copy of the user's project, so that nothing that the model writes lands among their files."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sensitivity.errors import SetupError

_MOST_FILES, _MOST_BYTES, _TEXT_BYTES = 2000, 500_000_000, 2_000_000
_WORD = re.compile(r"""["']([^"'\n]{1,200})["']|(?<![^\s<])([^\s"'<>#]{0,150}[A-Za-z][^\s"'<>#]{0,50})""")
_BINARY = (".rdata", ".rda", ".rds", ".xlsx", ".exe", ".dll", ".so", ".o", ".obj", ".pdf", ".png")


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # a word that cannot be a file's name
        return False


def named_files(folder: Path, first: list[Path]) -> list[Path]:
    """These files, those that they name from this folder, those that they name in turn, and so on."""
    found = [Path(os.path.abspath(path)) for path in first if path.is_file()]
    for path in found:
        if len(found) > _MOST_FILES or path.suffix.lower() in _BINARY or path.stat().st_size > _TEXT_BYTES:
            continue
        text = path.read_bytes().decode(errors="replace")
        for word in dict.fromkeys(a or b for a, b in _WORD.findall(text)):
            named = Path(os.path.abspath(folder / word.replace("\\", "/").replace("\0", "")))
            if not os.path.isabs(word) and named not in found and is_file(named):
                found.append(named)
    return found


def _everything(folder: Path) -> list[Path]:
    """All of a project of ordinary size, since a name may be put together as the model runs."""
    found: list[Path] = []
    size = 0
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = [path for name in files if (path := Path(parent, name)).is_file()]
        size += sum(path.stat().st_size for path in paths)
        if len(found) + len(paths) > _MOST_FILES or size > _MOST_BYTES:
            break
        found += paths
    return found


@contextmanager
def copied(folder: Path, first: list[Path]) -> Iterator[Path]:
    """The copy of `folder`. Files that are named as ../data/x.csv keep their place beside it."""
    folder = Path(os.path.abspath(folder))
    with tempfile.TemporaryDirectory(prefix="sensitivity-", ignore_cleanup_errors=True) as scratch:
        try:
            named = named_files(folder, first)
            root = Path(os.path.commonpath([folder, *named]))
            for path in {*named, *_everything(folder)}:
                copy = Path(scratch, "project", path.relative_to(root))
                copy.parent.mkdir(parents=True, exist_ok=True)
                if path in named or os.access(path, os.R_OK):
                    shutil.copy2(path, copy)
                    copy.chmod(copy.stat().st_mode | 0o600)
        except OSError as error:
            raise SetupError(
                f"{error.filename or folder}: cannot be copied to a scratch folder ({error.strerror}). Close it in "
                "other programs, free some space, or set TMPDIR to another folder."
            ) from None
        yield Path(scratch, "project", folder.relative_to(root))
