"""The reference's running mean and gain of each column; csrc/ebmi-track.h is its twin."""

import numpy as np

from edgebmi.program.arithmetic import Ints, round_shift, saturate
from edgebmi.program.ops import (
    TRACK_FINE_BITS,
    TRACK_LIMIT,
    TRACK_MAX_GAIN,
    TRACK_UNIT_BITS,
    Track,
)


class Tracker:
    def __init__(self, op: Track) -> None:
        self._op, self._age, self.held = op, 0, False
        self.mean = np.zeros(len(op.scale), np.int64)
        self.gain = self.mean + (1 << TRACK_UNIT_BITS + TRACK_FINE_BITS)

    def restart(self) -> None:
        self._age = 0

    def follow(self, source: Ints) -> Ints:
        """The tensor of the next updates."""
        op = self._op
        levels = saturate(round_shift(source * op.scale - op.offset, op.shift))
        result = np.empty_like(levels)
        for step, level in enumerate(levels):
            deviation = level - (self.mean >> TRACK_FINE_BITS)
            result[step] = round_shift(deviation * (self.gain >> TRACK_FINE_BITS), TRACK_UNIT_BITS)
            self._age += 1
            if self._age > op.settling_steps and not self.held:
                self.mean += self._change(_within(deviation, -TRACK_LIMIT, TRACK_LIMIT - 1))
                size = np.minimum(np.abs(result[step]), TRACK_LIMIT - 1)
                self.gain = _within(self.gain + self._change(op.spread - size), 0, TRACK_MAX_GAIN)
        return saturate(result)

    def _change(self, error: Ints) -> Ints:
        return round_shift(error * self._op.rate, self._op.rate_shift)


def _within(values: Ints, low: int, high: int) -> Ints:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes five times as long
