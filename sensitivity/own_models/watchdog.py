"""Ending a program with all its descendants.

Run as a script, this waits beside the program and ends it if the worker that started it is killed.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress
from typing import Any


class Family:
    """Descendants are remembered, because one whose parent has ended can no longer be traced."""

    def __init__(self, pid: int) -> None:
        import psutil

        self._pid, self._gone = pid, psutil.Error
        self._members: set[Any] = set()
        with suppress(self._gone):
            self._members.add(psutil.Process(pid))

    def look(self) -> None:
        self._members = {member for member in self._members if member.is_running()}
        for member in list(self._members):
            with suppress(self._gone):
                self._members.update(member.children(recursive=True))

    def end(self) -> None:
        self.look()
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._pid, signal.SIGKILL)
        for member in self._members:
            with suppress(self._gone):
                member.kill()


# The pipe closes with nothing said only if the worker died.
if __name__ == "__main__" and not sys.stdin.read():
    Family(int(sys.argv[1])).end()
    shutil.rmtree(sys.argv[2], ignore_errors=True)
