"""Which steps follow each other without a pause, and which have behaviour to learn from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Timeline:
    starts: tuple[int, ...]  # the first step of each segment
    known: NDArray[np.bool_]

    def until(self, stop: int) -> "Timeline":
        return Timeline(tuple(start for start in self.starts if start < stop), self.known[:stop])

    def segments(self) -> Iterator[range]:
        return (range(*ends) for ends in pairwise([*self.starts, len(self.known)]))

    def each_segment(
        self, run: Callable[[NDArray[Any]], NDArray[Any]], values: NDArray[Any]
    ) -> NDArray[Any]:
        """`run` starts from a reset, and gives a row for each row."""
        parts = [run(values[steps.start : steps.stop]) for steps in self.segments()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def ages(self) -> NDArray[np.int64]:
        """How many steps of its own segment lie before each step."""
        return np.concatenate([np.arange(len(steps)) for steps in self.segments()])
