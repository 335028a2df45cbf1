"""ESA, LMP and band power in floating point, a chunk at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, lfilter, sosfilt

from edgebmi.features.detection import Crossings
from edgebmi.program.front_end import MS_PER_STEP, Raw
from edgebmi.program.signals import HIGH_PASS_HZ, LOW_PASS_GAIN, OFFSET_SECONDS

Floats = NDArray[np.float64]
Filter = tuple[Floats, Floats]
Chunks = Iterable[NDArray[np.int16]]

_LOW_PASS: Filter = np.array([LOW_PASS_GAIN]), np.array([1, LOW_PASS_GAIN - 1])
_FORGOTTEN = 1e-12  # what a backward filter may still feel of the chunk's end
_LMP_ORDER, _LMP_HZ = 4, 300.0
_SMOOTHED_FRAMES = 5


def float_esa(
    raw: Raw,
    chunks: Chunks,
    *,
    zero_phase: bool = False,
    high_passed: Callable[[Iterable[Floats]], Iterable[Floats]] = iter,
) -> Iterator[Floats]:
    """The mean envelope of each whole step, in counts. `high_passed` may alter that stage."""
    apply = _both_ways if zero_phase else _forwards
    high_pass = butter(1, HIGH_PASS_HZ, "highpass", fs=raw.rate_hz)
    rectified = map(np.abs, high_passed(apply(high_pass, _referenced(raw, chunks))))
    means = (
        np.add.reduceat(frames, edges[:-1]) / np.diff(edges)[:, None]
        for frames, edges in _whole_steps(raw, rectified)
    )
    return _step_means(raw, apply(_LOW_PASS, means))


def float_lmp(raw: Raw, chunks: Chunks) -> Iterator[Floats]:
    """The causal low-pass, its last sample of each millisecond, and their mean over each step."""
    sections = butter(_LMP_ORDER, _LMP_HZ, fs=raw.rate_hz, output="sos")

    def low_passed() -> Iterator[Floats]:
        state = np.zeros((len(sections), 2, raw.channels))
        for chunk in _referenced(raw, chunks):
            filtered, state = sosfilt(sections, chunk, axis=0, zi=state)
            yield filtered

    return _step_means(raw, (x[edges[1:] - 1] for x, edges in _whole_steps(raw, low_passed())))


def float_sbp(raw: Raw, chunks: Chunks) -> Iterator[Floats]:
    """The mean magnitude of each whole step, in counts."""
    offset_off = butter(1, 1 / (2 * math.pi * OFFSET_SECONDS), "highpass", fs=raw.rate_hz)
    magnitudes = map(np.abs, _forwards(offset_off, _referenced(raw, chunks)))
    for frames, milliseconds in _whole_steps(raw, magnitudes):
        edges = milliseconds[::MS_PER_STEP]
        yield np.add.reduceat(frames, edges[:-1]) / np.diff(edges)[:, None]


def despike(spikes: Crossings, around: range, chunks: Iterable[Floats]) -> Iterator[Floats]:
    """Around each crossing, take off the mean of five samples: only the fastest noise is left."""
    order = np.argsort(spikes.frames, kind="stable")
    frames, channels = spikes.frames[order], spikes.channels[order]
    reach, first, held = _SMOOTHED_FRAMES // 2, 0, None
    for chunk in chain(chunks, [None]):
        if held is None and chunk is not None:
            held = np.zeros((reach, chunk.shape[1]))
        assert held is not None
        joined = np.concatenate(
            [held, np.zeros_like(held[:1]).repeat(reach, 0) if chunk is None else chunk]
        )
        middle = joined[reach:-reach].copy()
        near = slice(
            *np.searchsorted(frames, (first - around.stop, first + len(middle) - around.start))
        )
        rows, columns = np.broadcast_arrays(
            frames[near, None] + around - first, channels[near, None]
        )
        inside = (rows >= 0) & (rows < len(middle))
        rows, columns = rows[inside], columns[inside]
        neighbours = joined[rows[:, None] + np.arange(_SMOOTHED_FRAMES), columns[:, None]]
        middle[rows, columns] = neighbours[:, reach] - neighbours.mean(axis=1)
        first, held = first + len(middle), joined[len(middle) :]
        yield middle


def _referenced(raw: Raw, chunks: Chunks) -> Iterator[Floats]:
    unmasked = raw.unmasked if raw.masked else slice(None)
    return (chunk - chunk[:, unmasked].mean(axis=1, keepdims=True) for chunk in chunks)


def _step_means(raw: Raw, milliseconds: Iterable[Floats]) -> Iterator[Floats]:
    return (chunk.reshape(-1, MS_PER_STEP, raw.channels).mean(axis=1) for chunk in milliseconds)


def _forwards(coefficients: Filter, chunks: Iterable[Floats]) -> Iterator[Floats]:
    state = None
    for chunk in chunks:
        state = np.zeros_like(chunk[:1]) if state is None else state
        filtered, state = lfilter(*coefficients, chunk, axis=0, zi=state)
        yield filtered


def _both_ways(coefficients: Filter, chunks: Iterable[Floats]) -> Iterator[Floats]:
    """The end of each chunk is held back until enough of its future has come."""
    pole = -coefficients[1][1]
    margin = MS_PER_STEP * math.ceil(math.log(_FORGOTTEN, pole) / MS_PER_STEP)  # whole steps

    def backwards(signal: Floats) -> Floats:
        return lfilter(*coefficients, signal[::-1], axis=0)[::-1]

    held = None
    for chunk in _forwards(coefficients, chunks):
        held = chunk if held is None else np.concatenate([held, chunk])
        if len(held) > margin:
            yield backwards(held)[:-margin]
            held = held[-margin:]
    if held is not None:
        yield backwards(held)


def _whole_steps(raw: Raw, chunks: Iterable[Floats]) -> Iterator[tuple[Floats, NDArray[np.int64]]]:
    """The frames of whole steps, and the edges of their milliseconds."""
    waiting, done = np.empty((0, raw.channels)), 0
    for chunk in chunks:
        waiting = np.concatenate([waiting, chunk])
        first = raw.frames_for(done)
        steps = raw.steps_in(first + len(waiting))
        if steps > done:
            milliseconds = range(done * MS_PER_STEP, steps * MS_PER_STEP + 1)
            edges = np.array([raw.frames_before(ms) - first for ms in milliseconds])
            yield waiting[: edges[-1]], edges
            waiting, done = waiting[edges[-1] :], steps
