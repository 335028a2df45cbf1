"""One exception tree. A message is one line that names the cause and the fix."""

import difflib
from collections.abc import Collection


class EdgebmiError(Exception):
    """Base of every error that edgebmi raises on purpose."""


class InputError(EdgebmiError):
    """A file, argument or setting cannot be used. The command exits with 2."""


class ToolError(EdgebmiError):
    """A compiler or another outside tool is missing or failed. The command exits with 2."""


class CheckError(EdgebmiError):
    """A check ran and failed. The command exits with 1."""


def check_choice(what: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        raise InputError(f"there is no {what} {given!r}; choose from {', '.join(choices)}")


def suggestion(word: str, known: Collection[str], otherwise: str = "the keys are") -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"{otherwise} {', '.join(known)}"
