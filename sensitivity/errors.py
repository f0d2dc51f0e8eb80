"""The errors that users meet. Each says where, what and how to put it right."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST = 100  # problems in one message


class SensitivityError(Exception):
    """A problem that the user can put right; the command line prints it without a traceback."""


class InputError(SensitivityError):
    """A file, setting or option is wrong."""


class SetupError(SensitivityError):
    """The installation, disk or cluster is at fault, not the input."""


class NotApplicable(Exception):
    """A change cannot be made to this unit; the message says why."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest right spelling, or lists the choices."""
    spelled = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), spelled, n=1, cutoff=0.6)
    if close:
        return f'Did you mean "{spelled[close[0]]}"?'
    listed = list(spelled.values())
    return f"Choose from: {', '.join(listed[:30])}{', ...' if len(listed) > 30 else ''}."


def raise_all(problems: Iterable[str]) -> None:
    """Reports every problem at once, so that they can be fixed in one pass."""
    found = list(dict.fromkeys(problems))
    if found:
        more = [f"... and {len(found) - _MOST} more."] if len(found) > _MOST else []
        raise InputError("\n".join(found[:_MOST] + more))
