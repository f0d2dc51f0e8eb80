"""Writing the files of a new unit: all of them or none, and never over another file."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from sensitivity.errors import InputError
from sensitivity.files.disk import reachable

# How programs begin on Linux and macOS. Windows goes by the name.
_PROGRAM = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe", b"#!/")


def keep_runnable(path: Path, content: bytes) -> None:
    """Lets whoever may read the copy of a program also run it."""
    if content.startswith(_PROGRAM):
        with contextlib.suppress(OSError):  # some disks have no such permission
            mode = path.stat().st_mode
            path.chmod(mode | (mode & 0o444) >> 2)


def write_new(folder: Path, files: Mapping[str, bytes]) -> None:
    written: list[Path] = []
    folder = reachable(folder, max(map(len, files), default=0) + 1)
    try:
        # Without regard to letter case, since the folder may be copied to Windows.
        present = {path.name.lower(): path for path in folder.iterdir()} if folder.is_dir() else {}
        for name in files:
            if name.lower() in present:
                raise InputError(
                    f"{present[name.lower()]}: this file already exists, so nothing was written. Name a new folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
            keep_runnable(folder / name, content)
    except (OSError, ValueError) as error:
        for path in written:
            with contextlib.suppress(OSError):
                path.unlink()
        raise InputError(
            f"{folder}: no folder can be written there ({getattr(error, 'strerror', error)}). Choose another."
        ) from None
