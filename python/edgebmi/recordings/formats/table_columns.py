"""Which columns of a table hold the neural activity."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from edgebmi.recordings.binned import looks_like_counts
from edgebmi.recordings.formats.text_table import Column
from edgebmi.recordings.names import matching, terms
from edgebmi.recordings.options import Options

MOVEMENT = re.compile(
    r"(v?[xyz]|output\d+|.*(pos|vel|force|speed|angle|cursor).*)(\W.*)?", re.IGNORECASE
)

_FEWEST_ALIKE = 3  # names that make a pattern
_SMALLEST_BANK = 0.25  # of real-valued channels, as a share of the largest


def neural_columns(columns: list[Column], options: Options) -> tuple[list[Column], list[Column]]:
    """Those that could be channels, and those among them whose names break the others' pattern."""
    names, wanted = [column.name for column in columns], options.get("behaviour")
    named: set[int] = set()
    if isinstance(wanted, str) and "behaviour_file" not in options:
        named = {place for term in terms(wanted, names) for place in matching(term, names)}
    rest = [
        column
        for place, column in enumerate(columns)
        if place not in named and not MOVEMENT.fullmatch(column.name)
    ]
    counts = [column for column in rest if looks_like_counts(column.values)]
    kind = options.get("kind")
    if counts and kind != "features" and (kind or not _has_real_channels(rest, counts)):
        return counts, _odd_ones(counts, 2)
    return rest, _odd_ones(rest, _SMALLEST_BANK * max(_stems(rest).values(), default=0))


def _stem(column: Column) -> str:
    """The name up to its first digit."""
    return re.sub(r"\d.*", "#", column.name.lower())


def _stems(columns: Sequence[Column]) -> Counter[str]:
    return Counter(map(_stem, columns))


def _odd_ones(columns: Sequence[Column], fewest_alike: float) -> list[Column]:
    sizes = _stems(columns)
    odd = [column for column in columns if sizes[_stem(column)] < max(fewest_alike, 2)]
    has_pattern = max(sizes.values(), default=0) >= _FEWEST_ALIKE and len(odd) < len(columns) / 2
    return odd if has_pattern else []


def _has_real_channels(columns: Sequence[Column], whole: Sequence[Column]) -> bool:
    """Then columns of whole numbers are dead channels, or labels."""
    ((stem, size),) = _stems(columns).most_common(1)
    moving = _stems([x for x in whole if np.nanmax(x.values) > np.nanmin(x.values)])
    few_labels = all(count == 1 for count in moving.values()) and size > 2 * len(moving)
    is_real = any(_stem(column) == stem and column not in whole for column in columns)
    return size >= _FEWEST_ALIKE and is_real and stem not in moving and few_labels
