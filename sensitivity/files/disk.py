"""Small file helpers that every layer shares."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from uuid import uuid4

PACKAGE = Path(__file__).parents[1]
PARTIAL = ".sensitivity-partial"
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


def write_atomically(path: Path, content: bytes) -> None:
    """A reader sees the old file or the whole new one, whatever stops the writer."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid4().hex[:12]}{PARTIAL}")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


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
    return source_hash("catch_at_age", "fitting")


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
