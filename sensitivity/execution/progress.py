"""How the executor says what it is doing."""

from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """Says nothing; the command line puts a bar in its place."""

    @contextmanager
    def waiting(self, message: str) -> Iterator[None]:
        yield

    def expect(self, fits: int, stored: int) -> None:
        """A round begins with this many fits to do, beside those already stored."""

    def advance(self) -> None:
        """One fit is done."""
