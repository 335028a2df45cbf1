"""The steps of the training, validation and test parts, for each kind of split."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.features.front_ends import timekeeper
from edgebmi.features.timeline import count_steps
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.views import Steps
from edgebmi.studies.study_file import Design, Experiment, SplitKind
from edgebmi.training.split import Parts, has_behaviour

MIN_PART_STEPS = 20

_DEFAULT_FOLDS = {"blocks": 10, "k-fold": 5}
_K_FOLD_VALIDATION_SHARE = 0.2  # of the steps outside the test fold


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a split looks at. No value of the behaviour or the signal is among it."""

    name: str
    step_seconds: float
    known: NDArray[np.bool_]  # which steps have behaviour
    trial_starts: Steps
    fixed_split: tuple[int, int] | None

    @classmethod
    def of(cls, recording: Recording) -> "Layout":
        front_end = timekeeper(recording)
        steps, seconds = count_steps(front_end, recording), front_end.step_seconds
        if recording.trials:
            times = recording.step_times(steps, seconds)
            starts = np.searchsorted(times, [trial.start for trial in recording.trials])
        elif recording.trial is not None and recording.kind != "raw":
            numbers = recording.trial.reshape(steps, -1)[:, 0]
            starts = np.flatnonzero((np.diff(numbers, prepend=np.nan) != 0) & (numbers >= 0))
        else:
            starts = np.empty(0, np.int64)
        known = has_behaviour(recording.behaviour(steps, seconds))
        starts = np.unique(starts[starts < steps])
        return cls(recording.name, seconds, known, starts, recording.fixed_split)


@dataclass(frozen=True)
class Fold:
    """One way to split a recording."""

    kind: SplitKind
    shares: tuple[float, ...]
    number: int = 0
    count: int = 1
    training_minutes: float | None = None

    def parts(self, layout: Layout) -> Parts:
        steps = np.arange(len(layout.known))
        if self.kind in _DEFAULT_FOLDS:
            parts = self._rotated(steps, layout.known)
        else:
            parts = Parts(*np.split(steps, self._borders(layout)))
        if self.training_minutes:
            parts = parts._replace(training=_first_minutes(parts[0], self.training_minutes, layout))
        for name, part in parts._asdict().items():
            if (count := layout.known[part].sum()) < MIN_PART_STEPS:
                raise InputError(
                    f"the {name} part of {layout.name} has {count} steps with behaviour, and needs "
                    f"{MIN_PART_STEPS}; use a longer recording, or make that part larger"
                )
        return parts

    def _borders(self, layout: Layout) -> Steps:
        shares = np.cumsum(self.shares)[:2] / sum(self.shares)
        if self.kind == "contiguous":
            return _borders_by_share(layout.known, shares)
        if self.kind == "neurobench":
            assert layout.fixed_split  # its reader has set it
            return np.array(layout.fixed_split)
        if len(starts := layout.trial_starts) < 3:
            raise InputError(
                f"{layout.name} marks {len(starts)} trials, too few to split by; "
                'add a `trial` array, or choose split = "contiguous"'
            )
        return starts[(shares * len(starts)).astype(int)]

    def _rotated(self, steps: Steps, known: NDArray[np.bool_]) -> Parts:
        blocks = np.split(steps, _borders_by_share(known, np.arange(1, self.count) / self.count))
        test = blocks[self.number]
        rest = np.setdiff1d(steps, test)
        if self.kind == "blocks":
            validation = blocks[self.number - 1]
            return Parts(np.setdiff1d(rest, validation), validation, test)
        border = _borders_by_share(known[rest], np.array([1 - _K_FOLD_VALIDATION_SHARE]))[0]
        return Parts(rest[:border], rest[border:], test)


def folds_of(design: Design, training_minutes: float | None) -> list[Fold]:
    asked = design.folds if isinstance(design, Experiment) else None
    count = asked or _DEFAULT_FOLDS.get(design.split, 1)
    shares = tuple(share / sum(design.shares) for share in design.shares)
    return [Fold(design.split, shares, number, count, training_minutes) for number in range(count)]


def first_known(part: Steps, known: NDArray[np.bool_], count: int) -> Steps:
    """The start of `part`, up to its `count`th step with behaviour."""
    return part[: np.searchsorted(known[part].cumsum(), count) + 1]


def _borders_by_share(known: NDArray[np.bool_], shares: NDArray[np.float64]) -> Steps:
    """The shares are those of the steps with behaviour."""
    steps = np.append(np.flatnonzero(known), len(known))
    return steps[(shares * (len(steps) - 1) + 1e-9).astype(int)]


def _first_minutes(training: Steps, minutes: float, layout: Layout) -> Steps:
    wanted, there = round(60 * minutes / layout.step_seconds), layout.known[training].sum()
    if wanted > there:
        raise InputError(
            f"training_minutes cannot be {minutes:g}: the training part of {layout.name} lasts "
            f"{there * layout.step_seconds / 60:.2f}; lower it"
        )
    return first_known(training, layout.known, wanted)
