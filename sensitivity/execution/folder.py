"""An output folder: one writer at a time, and never a change to a file that someone else wrote."""

import contextlib
import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Self

from sensitivity.errors import InputError, SetupError
from sensitivity.execution.store import Store
from sensitivity.files.disk import PARTIAL, sha256, write_atomically

LEDGER = ".sensitivity-files.json"
LOCK = ".sensitivity-lock"
FITS = "fits"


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
        self.path, self._command = path, command
        self._names, self._inputs = list(names), list(inputs)
        self.store = Store(path / FITS, [folder / FITS for folder in earlier])
        self.notes: list[str] = []
        self._ledger: dict[str, list[str]] = {}

    def __enter__(self) -> Self:
        from filelock import FileLock, Timeout

        try:
            self._check()  # before the lock's file is made, so that a refusal leaves no trace
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self.path / LOCK, timeout=0)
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
                for leftover in folder.glob(f".*{PARTIAL}"):
                    leftover.unlink()
            self._save_ledger()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _check(self) -> None:
        command, self._ledger = self._read_ledger()
        if command != self._command:
            raise InputError(
                f'{self.path}: this folder holds the results of "sensitivity {command}", which '
                f'"sensitivity {self._command}" would replace. Choose another --out.'
            )
        self._refuse_foreign(self._names)
        if self.store.folder.is_file():
            self._refuse_foreign([FITS])
        ours = [(self.path / name).resolve() for name in self._ledger]
        for source in (path.resolve() for path in self._inputs):
            if self.path.resolve() in source.parents and any(file.is_relative_to(source) for file in ours):
                raise InputError(
                    f"{source}: a new run into {self.path} would replace this input. Choose another --out."
                )

    def _read_ledger(self) -> tuple[str, dict[str, list[str]]]:
        try:
            ledger = json.loads((self.path / LEDGER).read_bytes())
            files = {name: list(hashes) for name, hashes in ledger["files"].items() if self._inside(name)}
            return str(ledger["command"]), files
        except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError, AttributeError):
            return self._command, {}

    def _inside(self, name: str) -> bool:
        return (self.path / name).resolve().is_relative_to(self.path.resolve())

    def _save_ledger(self) -> None:
        ledger = {"format": 1, "command": self._command, "files": self._ledger}
        try:
            write_atomically(self.path / LEDGER, json.dumps(ledger, indent=1).encode())
        except OSError as error:
            raise self._unwritable([(LEDGER, error)]) from None

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        for name in names:
            parents = (self.path / parent for parent in PurePosixPath(name).parents[:-1])
            blocked = [parent for parent in parents if parent.is_file()]
            file = self.path / name
            if (
                blocked
                or file.is_dir()
                or not self._inside(name)
                or (name not in self._ledger and file.exists())
            ):
                raise InputError(
                    f"{blocked[0] if blocked else file}: sensitivity did not write this, and will not "
                    "overwrite it. Move it, or choose another --out."
                )

    def _unwritable(self, failures: Sequence[tuple[str, OSError]]) -> SetupError:
        listed = ", ".join(name for name, _ in failures[:5])
        return SetupError(
            f"{self.path}: cannot write {listed} ({failures[0][1].strerror}). Close it if it is open in Excel "
            "or Word, or free some space, then repeat the command: the finished fits are kept."
        )

    def publish(self, files: Mapping[str, bytes], replace_all: bool = True) -> None:
        """Writes these files in order. With `replace_all`, the product's other files are removed."""
        self._refuse_foreign(files)
        before = {name: list(hashes) for name, hashes in self._ledger.items()}
        for name, content in files.items():  # claimed first, so that a kill cannot leave an unknown file
            self._ledger[name] = [*before.get(name, []), sha256(content)]
        self._save_ledger()
        failures = []
        stale = [name for name in before if name not in files and replace_all]
        for name in [*stale, *files]:
            file = self.path / name
            try:
                edited = file.is_file() and sha256(file.read_bytes()) not in self._ledger[name]
                if name in files:
                    if edited:
                        self._set_aside(file)
                    write_atomically(file, files[name])
                    self._ledger[name] = self._ledger[name][-1:]
                elif not edited:
                    self._remove(file)
                    del self._ledger[name]
            except OSError as error:
                failures.append((name, error))
        self._save_ledger()
        if failures:
            raise self._unwritable(failures)

    def _set_aside(self, file: Path) -> None:
        copies = (file.with_name(f"{file.stem}-edited-{n}{file.suffix}") for n in count(1))
        kept = file.rename(next(copy for copy in copies if not copy.exists()))
        self.notes.append(f"{file} was edited after it was written. That version is kept as {kept.name}.")

    def _remove(self, file: Path) -> None:
        file.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # stops at the first folder that is not empty
            for folder in file.relative_to(self.path).parents[:-1]:
                (self.path / folder).rmdir()
