"""An output folder: one writer at a time, and never a change to a file that someone else wrote."""

import contextlib
import json
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Self

from sensitivity.errors import InputError, SetupError
from sensitivity.execution.store import Store
from sensitivity.files.disk import PARTIAL, patiently, reachable, resolved, sha256, write_atomically
from sensitivity.files.new_files import keep_runnable

LEDGER = ".sensitivity-files.json"
LOCK = ".sensitivity-lock"
FITS = "fits"


def _folded(name: str) -> str:
    """Windows and macOS ignore letter case, and macOS also how an accent is composed."""
    return unicodedata.normalize("NFC", name).casefold()


def _spare(name: str) -> str:
    """Where the new version of a locked file goes."""
    path = PurePosixPath(name)
    return str(path.with_stem(f"{path.stem}-new"))


class OutputFolder:
    """Use it in a `with` block, which holds the lock.

    The ledger lists the hashes of what the product wrote at each path. `names` are checked before
    any work is done, and `inputs` are paths that the command reads and so must not replace.
    """

    def __init__(
        self,
        path: Path,
        command: str,
        names: Iterable[str] = (),
        inputs: Iterable[Path] = (),
        earlier: Sequence[Path] = (),
    ) -> None:
        self.path, self.command = path, command
        self._names, self._inputs = list(names), list(inputs)
        self.store = Store(path / FITS, [folder / FITS for folder in earlier])
        self.notes: list[str] = []
        self._ledger: dict[str, list[str]] = {}

    def __enter__(self) -> Self:
        from filelock import FileLock, Timeout

        try:
            self._check()  # before the lock's file is made, so that a refusal leaves no trace
            reachable(self.path).mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self._at(LOCK), timeout=0)
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"{self.path}: another run is writing to this folder. Wait for it to end, or choose another --out."
            ) from None
        except (OSError, ValueError) as error:
            raise InputError(
                f"--out {self.path}: no folder can be written there ({getattr(error, 'strerror', error)}). Choose another."
            ) from None
        try:
            self._check()
            for folder in (self.path, self.store.folder):
                for leftover in reachable(folder, 40).glob(f".*{PARTIAL}"):
                    with contextlib.suppress(OSError):
                        leftover.unlink()
            self._save_ledger()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _at(self, name: str | PurePosixPath) -> Path:
        return reachable(self.path / name)

    def _check(self) -> None:
        command, self._ledger = self._read_ledger()
        if command != self.command:
            raise InputError(
                f'{self.path}: this folder holds the results of "sensitivity {command}", which '
                f'"sensitivity {self.command}" would replace. Choose another --out.'
            )
        self._refuse_foreign(self._names)
        if self._at(FITS).is_file():
            self._refuse_foreign([FITS])
        ours = [resolved(self.path / name) for name in self._ledger]
        for source in map(resolved, self._inputs):
            if resolved(self.path) in source.parents and any(file.is_relative_to(source) for file in ours):
                raise InputError(
                    f"{source}: a new run into {self.path} would replace this input. Choose another --out."
                )

    def _read_ledger(self) -> tuple[str, dict[str, list[str]]]:
        try:
            ledger = json.loads(patiently(self._at(LEDGER).read_bytes))
            files = {name: list(hashes) for name, hashes in ledger["files"].items() if self._inside(name)}
            return str(ledger["command"]), files
        except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError, AttributeError):
            return self.command, {}

    def _inside(self, name: str) -> bool:
        return resolved(self.path / name).is_relative_to(resolved(self.path))

    def _respelled(self, names: Iterable[str]) -> dict[str, str]:
        """For each name that the disk takes for a file in the ledger, the ledger's other spelling of it."""
        listed = {_folded(name): name for name in self._ledger}
        found = {}
        for name in names:
            if name not in self._ledger and (other := listed.get(_folded(name))):
                with contextlib.suppress(OSError):
                    if self._at(name).samefile(self._at(other)):
                        found[name] = other
        return found

    def _save_ledger(self) -> None:
        ledger = {"format": 1, "command": self.command, "files": self._ledger}
        try:
            write_atomically(self.path / LEDGER, json.dumps(ledger, indent=1).encode())
        except OSError as error:
            raise self._unwritable({LEDGER: error}) from None

    def _refuse_foreign(self, names: Collection[str]) -> None:
        ours = self._ledger.keys() | self._respelled(names)
        for name in names:
            parents = map(self._at, PurePosixPath(name).parents[:-1])
            blocked = [parent for parent in parents if parent.is_file()]
            file = self._at(name)
            if blocked or file.is_dir() or not self._inside(name) or (name not in ours and file.exists()):
                raise InputError(
                    f"{blocked[0] if blocked else file}: sensitivity did not write this, and will not "
                    "overwrite it. Move it, or choose another --out."
                )

    def _unwritable(self, failures: Mapping[str, OSError], spares: Sequence[str] = ()) -> SetupError:
        names, error = list(failures), next(iter(failures.values()))
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
        locked = isinstance(error, PermissionError)
        kept = (
            f" Until then that is out of date: read {', '.join(spares[:5])} in its place." if spares else ""
        )
        return SetupError(
            f"{self.path}: cannot write {listed} ({error.strerror}). "
            + (
                "Close it if it is open in Excel or Word, or check your access"
                if locked
                else "Free some space"
            )
            + f", then repeat the command: the finished fits are kept.{kept}"
        )

    def publish(self, files: Mapping[str, bytes], replace_all: bool = True) -> None:
        """Writes these files in order. With `replace_all`, the product's other files are removed."""
        self._refuse_foreign(files)
        respelled = self._respelled(files)
        replaced = {*respelled.values(), *map(_spare, files)}
        stale = [name for name in self._ledger if name not in files and (replace_all or name in replaced)]
        self._claim(files)
        failures: dict[str, OSError] = {}
        for name in [*stale, *files]:
            try:
                self._write(name, files[name]) if name in files else self._remove(name)
            except OSError as error:
                failures[name] = error
        for name, other in respelled.items():
            self._ledger[name] = [*self._ledger.pop(other, []), *self._ledger[name]]
        self._save_ledger()
        if failures:
            locked = [n for n, error in failures.items() if n in files and isinstance(error, PermissionError)]
            raise self._unwritable(failures, self._write_spares({_spare(n): files[n] for n in locked}))

    def _claim(self, files: Mapping[str, bytes]) -> None:
        """Lists files before they are written, so that a kill cannot leave an unknown one."""
        for name, content in files.items():
            self._ledger[name] = [*self._ledger.get(name, []), sha256(content)]
        self._save_ledger()

    def _write_spares(self, files: Mapping[str, bytes]) -> list[str]:
        free = {name: content for name, content in files.items() if not self._at(name).exists()}
        self._claim(free)
        written = []
        for name, content in free.items():
            with contextlib.suppress(OSError):
                self._write(name, content)
                written.append(name)
        return written

    def _hash_on_disk(self, name: str) -> str | None:
        file = self._at(name)
        return sha256(patiently(file.read_bytes)) if file.is_file() else None

    def _write(self, name: str, content: bytes) -> None:
        present, wanted = self._hash_on_disk(name), sha256(content)
        if present not in (None, *self._ledger[name]):
            self._set_aside(self.path / name)
        if present != wanted:  # so a file that is open, but up to date, is no obstacle
            write_atomically(self.path / name, content)
        keep_runnable(self.path / name, content)
        self._ledger[name] = [wanted]

    def _set_aside(self, file: Path) -> None:
        copies = (reachable(file.with_stem(f"{file.stem}-edited-{n}")) for n in count(1))
        kept = patiently(reachable(file).rename, next(copy for copy in copies if not copy.exists()))
        self.notes.append(f"{file} was edited after it was written. That version is kept as {kept.name}.")

    def _remove(self, name: str) -> None:
        """Leaves a file that was edited."""
        if self._hash_on_disk(name) in (None, *self._ledger[name]):
            patiently(partial(self._at(name).unlink, missing_ok=True))
            del self._ledger[name]
            with contextlib.suppress(OSError):  # stops at the first folder that is not empty
                for folder in PurePosixPath(name).parents[:-1]:
                    self._at(folder).rmdir()
