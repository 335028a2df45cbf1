"""Find streams and columns by what a user typed, in any letter case."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from edgebmi.errors import InputError
from edgebmi.progress import printable

_LISTED = 12


def matching(term: str, names: Sequence[str]) -> list[int]:
    """The places of the names that `term` gives whole, by the end of their path, or with a *."""
    wanted, plain = folded(term), [folded(name) for name in names]
    for fits in (
        [name == term for name in names],
        [name == wanted for name in plain],
        [name.endswith((f"/{wanted}", f".{wanted}")) for name in plain],
        [re.sub(r"\s*[(\[].*[)\]]$", "", name) == wanted for name in plain],  # x (mm)
        [fnmatchcase(name, wanted) for name in plain],
    ):
        if any(fits):
            return [place for place, fit in enumerate(fits) if fit]
    return []


def terms(text: str, names: Sequence[str]) -> list[str]:
    """A list with commas, unless it is one name that holds a comma."""
    return [text] if text in names else [term.strip() for term in text.split(",")]


def pick_columns(place: str, text: str, names: Sequence[str]) -> list[int]:
    """Numbers and ranges, such as 0-31, count from 0. Anything else is a name."""
    picked: list[int] = []
    for term in terms(text, names):
        if numbers := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", term):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            found = list(range(first, last + 1)) if last < len(names) else []
        else:
            found = matching(term, names)
        if not found:
            raise InputError(
                f"{place} has no channel {term!r}; give numbers from 0 to {len(names) - 1}, "
                f"ranges, or names from {listed(names)}"
            )
        picked += found
    return list(dict.fromkeys(picked))


def output_names(names: Sequence[str]) -> tuple[str, ...]:
    """None, unless they tell all outputs apart by more than their places."""
    plain = {folded(name) for name in names} - {""}
    telling = len(plain) == len(names) and not all(name.isdigit() for name in plain)
    return tuple(name.strip() for name in names) if telling else ()


def listed(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - _LISTED} more" if len(every) > _LISTED else ""
    return printable(", ".join(every[:_LISTED]) + more) or "nothing"


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip().lstrip("/")


def natural_key(name: str) -> str:
    """For sorting, so that 10 comes after 9."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name.lower())
