"""Samples of any type as the int16 that the chip takes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.recordings.frames import Frames, chunk_size, read_frames

_LOW, _HIGH = -(2**15), 2**15 - 1
_HEADROOM = 16  # over the signal's usual swing, for spikes and artefacts


class Int16Frames:
    """count = (stored - middle) * factor. `factor` is one for all channels, or one each."""

    dtype = np.dtype(np.int16)

    def __init__(
        self, name: str, source: Frames, factor: float | NDArray[np.float64], advice: str
    ) -> None:
        """`advice` ends the warning of clipped samples."""
        self._advice = advice
        self._name, self._source, self._factor = name, source, factor
        self._exact = fits_int16(source.dtype) and bool(np.all(factor == 1))
        self._middle = 2**15 if (source.dtype.kind, source.dtype.itemsize) == ("u", 2) else 0
        self._reported: set[tuple[int, int]] = set()
        self.shape = source.shape

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[np.int16]]:
        clipped, first = 0, start
        for chunk in self._source.chunks(size, start, stop):
            if self._exact:
                centred = chunk.astype(np.int32) - self._middle if self._middle else chunk
                yield centred.astype(np.int16, copy=False)
                continue
            _check_finite(self._name, chunk, first)
            with np.errstate(over="ignore"):
                counts = np.rint((chunk.astype(np.float64) - self._middle) * self._factor)
            clipped += int(np.count_nonzero((counts < _LOW) | (counts > _HIGH)))
            first += len(chunk)
            yield counts.clip(_LOW, _HIGH).astype(np.int16)
        if clipped and (start, stop) not in self._reported:
            self._reported.add((start, stop))
            progress.warn(
                f"{clipped:,} samples in frames {start:,} to {stop:,} of {self._name} were clipped "
                f"to fit int16; {self._advice}"
            )


def fits_int16(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biu" and dtype.itemsize <= 2


def choose_scale(name: str, frames: Frames) -> float:
    """Stored units a count, a power of two. From the start alone, so no test step shapes it."""
    size = min(chunk_size(frames), math.ceil(frames.shape[0] / 4))
    for first in range(0, frames.shape[0], size):
        start = read_frames(frames, first, first + size).astype(np.float64)
        _check_finite(name, start, first)
        level = np.median(start, axis=0)
        swing = np.percentile(np.abs(start - level), 99, axis=0).max()
        if swing == 0:
            continue
        if np.array_equal(start, np.rint(start)) and np.abs(start).max() <= _HIGH:
            return 1.0  # the amplifier's counts, saved in a wider type
        full_scale = np.abs(level).max() + _HEADROOM * swing
        return 2.0 ** math.ceil(math.log2(np.clip(full_scale / _HIGH, 1e-29, 1e29)))
    return 1.0


def _check_finite(name: str, chunk: NDArray[Any], first: int) -> None:
    if not (finite := np.isfinite(chunk)).all():
        row, channel = np.argwhere(~finite)[0]
        raise InputError(
            f"{name} holds {chunk[row, channel]} at sample {first + row}, channel {channel}; "
            "fill those samples, or leave the channel out with --channels"
        )
