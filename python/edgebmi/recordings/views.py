"""A recording with its steps or its channels in another order. No frame is copied."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.program.front_end import FrontEnd
from edgebmi.recordings.bins import bins_of
from edgebmi.recordings.clock import Span, Times
from edgebmi.recordings.contents import Unit
from edgebmi.recordings.frames import FrameRange, Frames, Joined, chunk_size
from edgebmi.recordings.recording import Recording

Steps = NDArray[np.int64]

_PAUSE_SECONDS = 1.0


def with_parts(recording: Recording, front_end: FrontEnd, parts: Sequence[Steps]) -> Recording:
    """The steps of each part in turn, with a pause after a part and wherever steps are skipped.

    Three parts become the training, validation and test parts. `front_end` only keeps time.
    """
    total = sum(front_end.steps_in(span.frames) for span in recording.spans)
    behaviour = recording.behaviour(total, front_end.step_seconds)
    pieces = [list(_pieces(recording, front_end, part)) for part in parts]
    ends = list(accumulate(sum(len(steps) for _, steps in part) for part in pieces))
    ranges = [frames for part in pieces for frames, _ in part]
    spans: list[Span] = []
    for frames in ranges:
        start = spans[-1].stop + _PAUSE_SECONDS if spans else 0
        spans.append(Span.at_rate(len(frames), start, recording.rate_hz))
    return replace(
        recording,
        frames=Joined([FrameRange(recording.frames, each.start, each.stop) for each in ranges]),
        spans=tuple(spans),
        kinematics=behaviour[np.concatenate([steps for part in pieces for _, steps in part])],
        kinematics_hz=1 / front_end.step_seconds,
        kinematics_times=None,
        trial=None,
        trials=(),
        units=tuple(_MovedSpikes(recording, ranges, spans).unit(unit) for unit in recording.units),
        fixed_split=(ends[0], ends[1]) if len(parts) == 3 else None,
    )


def with_channels(recording: Recording, names: Sequence[str]) -> Recording:
    """The channels of these names, in this order. One that the recording lacks is silent."""
    columns = {name: column for column, name in enumerate(channel_names(recording))}
    places = {columns[name]: place for place, name in enumerate(names) if name in columns}
    units = (unit for unit in recording.units if unit.channel in places)
    return replace(
        recording,
        frames=_Placed(recording.frames, places, len(names)),
        channel_names=tuple(names),
        units=tuple(replace(unit, channel=places[unit.channel]) for unit in units),
    )


def channel_names(recording: Recording) -> tuple[str, ...]:
    """Channels without names go by their numbers."""
    return tuple(map(str, recording.channel_names or range(recording.channels)))


def _pieces(
    recording: Recording, front_end: FrontEnd, part: Steps
) -> Iterator[tuple[range, Steps]]:
    """The frames and the steps of each stretch of `part` that has no pause and no gap."""
    first_frame = first_step = 0
    for span in recording.spans:
        count = front_end.steps_in(span.frames)
        inside = part[(part >= first_step) & (part < first_step + count)] - first_step
        for run in np.split(inside, 1 + np.flatnonzero(np.diff(inside) != 1)) if count else ():
            ends = (int(run[0]), int(run[-1]) + 1) if len(run) else (0, 0)
            frames = range(*(first_frame + front_end.frames_for(step) for step in ends))
            # At a fractional rate, a stretch may end one frame short of its last step.
            if steps := front_end.steps_in(len(frames)):
                yield frames, first_step + run[:steps]
        first_frame, first_step = first_frame + span.frames, first_step + count


class _MovedSpikes:
    """Spikes go where their bins go, to the bins' middles."""

    def __init__(self, source: Recording, ranges: list[range], spans: list[Span]) -> None:
        self._source, self._moves = source, list(zip(ranges, spans, strict=True))

    def unit(self, unit: Unit) -> Unit:
        waveforms = partial(self._waveforms, unit) if unit.waveforms else None
        return replace(unit, times=partial(self._times, unit), waveforms=waveforms)

    def _times(self, unit: Unit) -> Times:
        return np.concatenate([times for _, times in self._kept(unit)])

    def _waveforms(self, unit: Unit) -> NDArray[np.float64]:
        assert unit.waveforms
        return unit.waveforms()[np.concatenate([spikes for spikes, _ in self._kept(unit)])]

    def _kept(self, unit: Unit) -> Iterator[tuple[NDArray[np.intp], Times]]:
        bins, inside = bins_of(unit.times(), self._source.spans, self._source.frame_seconds)
        for frames, span in self._moves:
            kept = (bins >= frames.start) & (bins < frames.stop)
            yield np.flatnonzero(inside)[kept], span.times(bins[kept] - frames.start + 0.5)


class _Placed:
    """`places` gives the new column of each column that is kept; the others hold zeros."""

    def __init__(self, source: Frames, places: dict[int, int], width: int) -> None:
        self._source, self._from, self._to = source, list(places), list(places.values())
        self.shape, self.dtype = (source.shape[0], width), source.dtype

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[Any]]:
        for chunk in self._source.chunks(min(size, chunk_size(self._source)), start, stop):
            placed = np.zeros((len(chunk), self.shape[1]), self.dtype)
            placed[:, self._to] = chunk[:, self._from]
            yield placed
