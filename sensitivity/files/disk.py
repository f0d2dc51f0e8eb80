"""Small file helpers that every layer shares."""

import hashlib
import ntpath
import os
import re
import time
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

T = TypeVar("T")

PACKAGE = Path(__file__).parents[1]
PARTIAL = ".sensitivity-partial"
PAUSES = (0.05, 0.1, 0.2, 0.4, 0.75, 1.5)  # seconds between tries at a locked file
_LONGEST = 247  # Windows' limit for a folder, a little under that for a file
_EXTENDED = "\\\\?\\"
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


def patiently(action: Callable[..., T], *arguments: object) -> T:
    """On Windows, a virus scanner or OneDrive locks a file for a moment after each change."""
    for pause in PAUSES:
        with suppress(PermissionError):
            return action(*arguments)
        time.sleep(pause)
    return action(*arguments)


def write_atomically(path: Path, content: bytes) -> None:
    """A reader sees the old file or the whole new one, whatever stops the writer."""
    reachable(path.parent).mkdir(parents=True, exist_ok=True)
    partial = reachable(path.with_name(f".{uuid4().hex[:12]}{PARTIAL}"))
    try:
        partial.write_bytes(content)
        patiently(os.replace, partial, reachable(path))
    finally:
        with suppress(OSError):  # must not hide the error that left it
            partial.unlink(missing_ok=True)


def reachable(path: Path, room: int = 0) -> Path:
    """`path` in a form that Windows opens past 260 characters, if it or `room` more would need that."""
    if os.name != "nt":
        return path
    whole = os.path.abspath(usual_form(str(path)))
    long = len(whole) + room > _LONGEST or str(path).startswith(_EXTENDED)
    return Path(extended_form(whole)) if long else path


def extended_form(absolute: str) -> str:
    whole = ntpath.normpath(usual_form(absolute))  # Windows reads no ".." in this form
    return f"{_EXTENDED}UNC{whole[1:]}" if whole.startswith("\\\\") else _EXTENDED + whole


def usual_form(text: str) -> str:
    """With each extended path as a user would write it."""
    return text.replace(f"{_EXTENDED}UNC", "\\").replace(_EXTENDED, "")


def resolved(path: Path) -> Path:
    """For naming and comparing paths, whichever form they are in."""
    try:
        whole = str(reachable(path).resolve())
    except OSError:  # some Windows drives, such as RAM disks, cannot give a final path
        whole = os.path.abspath(path)
    return Path(usual_form(whole))


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def safe_name(name: str) -> str:
    """A file name that is valid on every system and cannot point outside its folder."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", plain)[:60].strip("-") or "unit"
    return f"{plain}_" if _WINDOWS_DEVICE.fullmatch(plain) else plain


def distinct_names(names: Iterable[str]) -> list[str]:
    """Safe names that stay distinct where the file system ignores letter case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = candidate = safe_name(name)
        copy = 1
        while candidate.lower() in taken:
            copy += 1
            candidate = f"{stem}-{copy}"
        taken[candidate.lower()] = candidate
    return list(taken.values())


def bundled(folder: str) -> Path:
    """`models` or `scenarios`: inside the package in a wheel, beside it in a clone."""
    packed = PACKAGE / "bundled" / folder
    return packed if packed.is_dir() else PACKAGE.parent / folder


def model_hash() -> str:
    """Of all the code that decides a fit of the built-in model."""
    return source_hash("catch_at_age", "fitting", "derivatives")


@cache
def source_hash(*subpackages: str) -> str:
    """Changes whenever the code does, so that nothing cached outlives the code that made it."""
    digest = hashlib.sha256()
    for subpackage in subpackages:
        if not (PACKAGE / subpackage).is_dir():
            raise LookupError(f"there is no package {subpackage}")
        for path in sorted((PACKAGE / subpackage).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
