"""Which steps follow each other without a pause."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.program.front_end import FrontEnd
from edgebmi.recordings.clock import Times
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.views import Steps


@dataclass(frozen=True)
class Timeline:
    starts: tuple[int, ...]  # the first step of each segment
    steps: int

    @classmethod
    def of(cls, front_end: FrontEnd, recording: Recording) -> "Timeline":
        """Segments that are shorter than a step are left out."""
        steps = [count for span in recording.spans if (count := front_end.steps_in(span.frames))]
        return cls((0, *accumulate(steps[:-1])), sum(steps))

    def take(self, steps: Steps) -> "Timeline":
        """Of these steps alone, with a pause wherever some are skipped."""
        pauses = (np.diff(steps) != 1) | np.isin(steps[1:], self.starts)
        return Timeline((0, *(1 + np.flatnonzero(pauses)).tolist()), len(steps))

    def runs(self, steps: Steps) -> list[range]:
        """The stretches of these steps that have no pause and skip none."""
        return [range(run[0], run[-1] + 1) for run in self.take(steps).split(steps)]

    def split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """A view of each segment."""
        return np.split(values, self.starts[1:])

    def each_segment(
        self, run: Callable[[NDArray[Any]], NDArray[Any]], values: NDArray[Any]
    ) -> NDArray[Any]:
        """`run` starts from a reset, and gives rows."""
        parts = [*map(run, self.split(values))]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def updates(self, update_steps: int) -> tuple[Steps, "Timeline"]:
        """The steps at which a program runs, and the timeline of those alone."""
        ages = self.ages()
        due = np.flatnonzero((ages + 1) % update_steps == 0)
        firsts = np.flatnonzero(ages[due] + 1 == update_steps)
        return due, Timeline(tuple(firsts.tolist()), len(due))

    def ages(self) -> Steps:
        """How many steps of its own segment lie before each step."""
        return self.each_segment(lambda steps: steps - steps[0], np.arange(self.steps))


def count_steps(front_end: FrontEnd, recording: Recording) -> int:
    if steps := Timeline.of(front_end, recording).steps:
        return steps
    raise InputError(f"{recording.name} is shorter than one step; use a longer recording")


def step_ends(recording: Recording, steps: int, step_seconds: float) -> Times:
    """On the recording's clock."""
    return recording.step_times(steps, step_seconds) + step_seconds / 2
