"""The NumPy reference of the integer front ends on raw signal. It defines their bits."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.program.arithmetic import Ints, round_shift, saturate
from edgebmi.program.front_end import MS_PER_STEP, Raw
from edgebmi.program.signals import (
    BAND_BITS,
    ENVELOPE_BITS,
    FEATURE_BITS,
    LEVEL_BITS,
    LMP_GAIN_BITS,
    LOW_PASS_BITS,
    MAX_AMPLITUDE,
    MEAN_GAIN_BITS,
    POWER_SHIFTS,
    Esa,
    Lmp,
    Mua,
    Sbp,
)

_MEAN_OF_FOUR = 2  # as a shift

Milliseconds = list[Ints]  # the frames [frames, channels] of each millisecond of a step


class RawReference:
    def __init__(self, raw: Raw) -> None:
        self._raw = raw
        self._chains = [_CHAINS[signal.kind](signal, raw) for signal in raw.signals]
        self._waiting = np.empty((0, raw.channels), np.int16)
        self._steps_done = 0

    def push(self, frames: NDArray[Any]) -> Ints:
        """Features [steps, width] of the steps that these frames finish."""
        raw = self._raw
        waiting, first = np.concatenate([self._waiting, frames]), raw.frames_for(self._steps_done)
        steps = range(self._steps_done, raw.steps_in(first + len(waiting)))
        features = np.empty((len(steps), raw.width), np.int64)
        for row, step in enumerate(steps):
            ends = range(step * MS_PER_STEP, (step + 1) * MS_PER_STEP + 1)
            edges = pairwise(raw.frames_before(millisecond) - first for millisecond in ends)
            milliseconds = [waiting[start:stop].astype(np.int64) for start, stop in edges]
            features[row] = np.concatenate([chain.step(milliseconds) for chain in self._chains])
        self._steps_done += len(steps)
        self._waiting = waiting[raw.frames_for(self._steps_done) - first :]
        return features


def _average(values: Ints, unmasked: NDArray[np.bool_]) -> Ints:
    """Over those channels, rounded."""
    kept = values[..., unmasked]
    return (kept.sum(axis=-1, keepdims=True) + kept.shape[-1] // 2) // kept.shape[-1]


class _EsaChain:
    def __init__(self, esa: Esa, raw: Raw) -> None:
        self._esa, self._short, self._unmasked = esa, raw.short_ms_frames, raw.unmasked
        self._level = np.zeros(raw.channels + 1, np.int64)  # the last is the common average's
        self._envelope = np.zeros(raw.channels, np.int64)

    def step(self, milliseconds: Milliseconds) -> Ints:
        total = np.sum([self._next_envelope(frames) for frames in milliseconds], axis=0)
        return round_shift(total, ENVELOPE_BITS - FEATURE_BITS + _MEAN_OF_FOUR)

    def _next_envelope(self, frames: Ints) -> Ints:
        # The filter is linear, so the average can be taken off after it, where no DC offset
        # is left to push the difference out of 16 bits.
        filtered = self._high_pass(np.hstack([frames, _average(frames, self._unmasked)]))
        rectified = np.abs(filtered[:, :-1] - filtered[:, -1:])

        gain = self._esa.mean_gains[len(frames) - self._short]
        mean = round_shift(rectified.sum(axis=0) * gain, MEAN_GAIN_BITS - ENVELOPE_BITS)
        change = round_shift((mean - self._envelope) * self._esa.low_pass_gain, LOW_PASS_BITS)
        self._envelope = self._envelope + change
        return self._envelope

    def _high_pass(self, frames: Ints) -> Ints:
        """What the whole part of the level leaves out stays in its fraction; none is lost."""
        filtered = np.empty_like(frames)
        for index, frame in enumerate(frames):
            filtered[index] = above = saturate(frame - (self._level >> LEVEL_BITS))
            self._level += self._esa.level_gain * above
        return filtered


class _LmpChain:
    """The means lag by a millisecond, which gives them the delay of the causal low-pass."""

    def __init__(self, lmp: Lmp, raw: Raw) -> None:
        self._last_mean, self._unmasked = np.zeros(raw.channels, np.int64), raw.unmasked

    def step(self, milliseconds: Milliseconds) -> Ints:
        sums = (frames.sum(axis=0) * Lmp.mean_gain(len(frames)) for frames in milliseconds)
        means = [round_shift(scaled, LMP_GAIN_BITS - FEATURE_BITS) for scaled in sums]
        total = np.sum([self._last_mean, *means[:-1]], axis=0)
        self._last_mean = means[-1]
        return round_shift(total - _average(total, self._unmasked), _MEAN_OF_FOUR)


class _SbpChain:
    """The offset stands still for a step. The sum of the magnitudes is that of two others."""

    def __init__(self, sbp: Sbp, raw: Raw) -> None:
        self._gain, self._unmasked = sbp.offset_gain, raw.unmasked
        self._offset = np.zeros(raw.channels, np.int64)

    def step(self, milliseconds: Milliseconds) -> Ints:
        frames = np.concatenate(milliseconds)
        referenced = saturate(frames - _average(frames, self._unmasked))
        total, positive = np.zeros((2, len(self._offset)), np.int64)
        for x in saturate(referenced - (self._offset >> LEVEL_BITS)):
            total, positive = saturate(total + x), saturate(positive + np.maximum(x, 0))
        self._offset += self._gain * total
        return saturate(positive + saturate(positive - total)) * Sbp.mean_gain(len(frames))


class _MuaChain:
    def __init__(self, mua: Mua, raw: Raw) -> None:
        self._mua = mua
        # The last two values of the input and of each section's output, the newer first.
        self._past = [[np.zeros(raw.channels, np.int64)] * 2 for _ in range(3)]
        self._dead, self._peak, self._trough = np.zeros((3, raw.channels), np.int64)

    def step(self, milliseconds: Milliseconds) -> Ints:
        sums = np.zeros((1 + len(POWER_SHIFTS), len(self._dead)), np.int64)
        for frame in np.concatenate(milliseconds):
            self._detect(self._band_pass(frame), sums)
        return sums[self._mua.exponents].ravel()

    def _band_pass(self, frame: Ints) -> Ints:
        now = [frame << BAND_BITS]
        for (a, b), (_, x2), (y1, y2) in zip(
            self._mua.feedback, self._past, self._past[1:], strict=False
        ):
            now.append(now[-1] - x2 + 4 * (round_shift(a * y1, 32) + round_shift(b * y2, 32)))
        self._past = [[new, past[0]] for new, past in zip(now, self._past, strict=True)]
        return now[-1]

    def _detect(self, y: Ints, sums: Ints) -> None:
        """A spike lasts `dead_frames` from its crossing; its amplitude counts when it ends."""
        crossed = (self._dead == 0) & (np.abs(y) > self._mua.thresholds)
        if not (crossed | (self._dead > 0)).any():
            return
        sums[0] += crossed << FEATURE_BITS
        self._peak = np.where(crossed, y, np.maximum(self._peak, y))
        self._trough = np.where(crossed, y, np.minimum(self._trough, y))
        ended = self._dead == 1
        self._dead = np.where(crossed, self._mua.dead_frames - 1, np.maximum(self._dead - 1, 0))
        if ended.any():
            sixteenths = round_shift((self._peak - self._trough) * self._mua.reciprocals, 32)
            amplitude = np.minimum(sixteenths, MAX_AMPLITUDE) * ended
            for power, shift in enumerate(POWER_SHIFTS, start=1):
                sums[power] += round_shift(amplitude**power, shift)


_CHAINS: dict[str, Any] = {"esa": _EsaChain, "lmp": _LmpChain, "sbp": _SbpChain, "mua": _MuaChain}
