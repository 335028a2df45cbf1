"""When the frames of a recording were taken."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.recordings.frames import Frames, read_frames
from edgebmi.recordings.limits import MAX_SEGMENTS

Times = NDArray[np.float64]

TRIAL_PAUSE_SECONDS = 1.0

_TIMES_A_CHUNK = 2**20
_JITTER_SECONDS = 0.0005
_DRIFT = 1e-4  # relative: what the crystals of two devices may differ by
_TUCKER_DAVIS_RATES_HZ = tuple(25e6 / 2**power for power in range(9, 16))
_RESTART_SECONDS = 3600


@dataclass(frozen=True)
class Span:
    """Frames without a pause, from the start of the first to the end of the last, in seconds."""

    frames: int
    start: float
    stop: float

    @classmethod
    def at_rate(cls, frames: int, start: float, rate_hz: float) -> "Span":
        return cls(int(frames), float(start), float(start + frames / rate_hz))

    def times(self, places: NDArray[np.floating]) -> Times:
        """`places` count frames from the span's start, so 0.5 is the middle of the first."""
        return self.start + places * ((self.stop - self.start) / self.frames)


@dataclass(frozen=True)
class Clock:
    """`rate_hz` is the nominal rate; the spans hold the true times, drift included."""

    rate_hz: float
    spans: tuple[Span, ...]

    @classmethod
    def steady(cls, frames: int, rate_hz: float, start: float = 0) -> "Clock":
        return cls(rate_hz, (Span.at_rate(frames, start, rate_hz),))

    @classmethod
    def of_trials(cls, rows: Sequence[int], rate_hz: float) -> "Clock":
        """Nothing tells what lay between them, so a pause does."""
        starts = np.cumsum([0, *rows]) / rate_hz + TRIAL_PAUSE_SECONDS * np.arange(len(rows) + 1)
        spans = zip(rows, starts[:-1], strict=True)
        return cls(rate_hz, tuple(Span.at_rate(n, start, rate_hz) for n, start in spans if n))

    def middles(self) -> Times:
        parts = [span.times(np.arange(0.5, span.frames)) for span in self.spans]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def clock_of_times(name: str, stamps: Frames) -> Clock:
    """From a time for each frame, which stands for the frame's middle. A gap is a pause."""
    if not (period := typical_period(stamps)) > 0:
        raise InputError(f"the times in {name} do not rise; give the right ones with --time")
    slack = max(0.75 * period, _JITTER_SECONDS)
    firsts, starts, stops = [0], [], []
    for first, times in _overlapping_chunks(stamps):
        starts += [times[0]] if first == 0 else []
        if len(unknown := np.flatnonzero(~np.isfinite(times))):
            raise InputError(
                f"{name} has no time at row {first + unknown[0]}; fill or cut that row"
            )
        gaps = np.diff(times)
        if len(wrong := np.flatnonzero(gaps < period - slack)):
            raise backwards(name, first + wrong[0] + 1, times[wrong[0] : wrong[0] + 2])
        pauses = np.flatnonzero(gaps > period + slack)
        firsts += (first + pauses + 1).tolist()
        stops += times[pauses].tolist()
        starts += times[pauses + 1].tolist()
        if len(firsts) > MAX_SEGMENTS:
            raise InputError(
                f"{name} has more than {MAX_SEGMENTS:,} pauses, the limit; check its times"
            )
    stops.append(times[-1])
    period = float(sum(np.subtract(stops, starts))) / (stamps.shape[0] - len(firsts))
    counts = np.diff([*firsts, stamps.shape[0]]).tolist()
    spans = (
        Span(count, float(start - period / 2), float(stop + period / 2))
        for count, start, stop in zip(counts, starts, stops, strict=True)
    )
    return Clock(nominal_rate(1 / period), tuple(spans))


def typical_period(stamps: Frames) -> float:
    gaps = np.diff(read_frames(stamps, 0, 4096)[:, 0].astype(np.float64))
    gaps = np.sort(gaps[np.isfinite(gaps)])
    return float(gaps[(len(gaps) - 1) // 2]) if len(gaps) else math.nan


def nominal_rate(measured_hz: float) -> float:
    """The round rate that was meant, so that two sessions of one rig fit the same model."""
    rounded = (float(f"{measured_hz:.3g}"), 1 / float(f"{1 / measured_hz:.2g}"))
    for rate in (*_TUCKER_DAVIS_RATES_HZ, *rounded):
        if math.isclose(rate, measured_hz, rel_tol=_DRIFT):
            return rate
    return float(f"{measured_hz:.9g}")


def in_order(spans: Sequence[Span]) -> tuple[Span, ...]:
    """Where a clock starts again, go on at the next whole hour: every stream then shifts alike."""
    ordered: list[Span] = []
    shift = 0.0
    for span in spans:
        if ordered and span.start + shift < max(
            ordered[-1].stop - 2 * _JITTER_SECONDS, ordered[-1].start + 1e-9
        ):
            shift = _RESTART_SECONDS * (ordered[-1].stop // _RESTART_SECONDS + 1)
        ordered.append(replace(span, start=span.start + shift, stop=span.stop + shift))
    return tuple(ordered)


def backwards(name: str, row: int, pair: Times) -> InputError:
    return InputError(
        f"the time in {name} goes from {pair[0]:.10g} to {pair[1]:.10g} s at row {row}; "
        "sort the rows, and give each a time of its own on one clock"
    )


def _overlapping_chunks(stamps: Frames) -> Iterator[tuple[int, Times]]:
    """Each starts with the last time of the one before. Some rigs write a lone zero for a time."""
    for first in range(0, stamps.shape[0] - 1, _TIMES_A_CHUNK):
        margin = min(first, 1)
        times = read_frames(stamps, first - margin, first + _TIMES_A_CHUNK + 2)[:, 0]
        times = times.astype(np.float64)
        lone = 1 + np.flatnonzero((times[1:-1] == 0) & (times[:-2] > 0) & (times[2:] > times[:-2]))
        times[lone] = (times[lone - 1] + times[lone + 1]) / 2
        yield first, times[margin : margin + _TIMES_A_CHUNK + 1]
