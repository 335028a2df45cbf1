"""Each signal of one segment in floating point, a row a step, before any moving sum or mean."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from edgebmi import metrics, progress
from edgebmi.features.detection import Chunks, float_crossings
from edgebmi.features.filters import despike, float_esa, float_lmp, float_sbp
from edgebmi.program.front_end import Raw
from edgebmi.program.signals import DespikedEsa, Lmp, Mua, Sbp, Signal, SmoothedMua, ZeroPhaseEsa
from edgebmi.recordings.recording import Recording

Floats = NDArray[np.float64]

_BANDWIDTHS_SECONDS = tuple(0.002 * 2 ** (n / 2) for n in range(14))
_SETTLING_STEPS = 75
_BEFORE_CROSSING_SECONDS = 0.0005  # a spike starts before it crosses the threshold


def raw_floats(signal: Signal, raw: Raw, segment: Recording) -> Iterable[Floats]:
    """In counts of the amplifier, or their powers; crossings are counted."""

    def chunks() -> Iterator[NDArray[Any]]:
        return progress.frames(signal.kind, segment.chunks(), segment.samples)

    steps = raw.steps_in(segment.samples)
    match signal:
        case Lmp():
            return float_lmp(raw, chunks())
        case Sbp():
            return float_sbp(raw, chunks())
        case Mua():
            return [_spike_sums(signal, raw, chunks(), steps)]
        case SmoothedMua(detector=detector):
            counts = _spike_sums(detector, raw, chunks(), steps)
            return [_smoothed(counts, signal.bandwidth_seconds / raw.step_seconds)]
        case DespikedEsa(detector=detector):
            spikes = float_crossings(detector, raw, chunks())
            around = range(-math.ceil(_BEFORE_CROSSING_SECONDS * raw.rate_hz), detector.dead_frames)
            return float_esa(raw, chunks(), high_passed=partial(despike, spikes, around))
    return float_esa(raw, chunks(), zero_phase=isinstance(signal, ZeroPhaseEsa))


def best_bandwidth(detector: Mua, raw: Raw, segment: Recording) -> float:
    """With which smoothed MUA is closest to ESA, once both are standardised."""
    esa = np.concatenate([np.empty((0, raw.channels)), *float_esa(raw, segment.chunks())])
    counts = _spike_sums(detector, raw, segment.chunks(), len(esa))
    settled = slice(min(_SETTLING_STEPS, len(esa) // 2), None)

    def likeness(seconds: float) -> float:
        return metrics.correlation(
            esa[settled], _smoothed(counts, seconds / raw.step_seconds)[settled]
        )

    return max(_BANDWIDTHS_SECONDS, key=likeness)


def _smoothed(counts: Floats, steps: float) -> Floats:
    return gaussian_filter1d(counts, steps, axis=0, mode="constant")


def _spike_sums(mua: Mua, raw: Raw, chunks: Chunks, steps: int) -> Floats:
    """As on the chip, a spike is counted when it crosses and its amplitude when it ends."""
    crossings = float_crossings(mua, raw, chunks)
    sums = np.zeros((steps, mua.columns_a_channel, raw.channels))
    ends = [raw.frames_for(step) for step in range(1, steps + 1)]
    for column, power in enumerate(mua.exponents):
        frames = crossings.frames + (mua.dead_frames - 1 if power else 0)
        step = np.searchsorted(ends, frames, "right")
        inside = step < steps
        places = step[inside], crossings.channels[inside]
        np.add.at(sums[:, column], places, crossings.amplitudes[inside] ** power)
    return sums.reshape(steps, mua.columns_a_channel * raw.channels)
