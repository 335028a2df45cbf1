"""Tables [frames, channels] that need not fit in memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from edgebmi.files import PathLike
from edgebmi.recordings.damage import damaged, reading
from edgebmi.recordings.limits import check_array_size

_VALUES_A_CHUNK = 2**20


class Frames(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[Any]]:
        """The frames from `start` to `stop`, at most `size` at a time."""


@dataclass(frozen=True)
class ArrayFrames:
    array: NDArray[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[Any]]:
        for first in range(start, stop, size):
            yield np.ascontiguousarray(self.array[first : min(first + size, stop)])


@dataclass(frozen=True)
class FileFrames:
    """`read(start, stop)` asks a library for frames of the file."""

    path: PathLike
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int], Any]

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[Any]]:
        for first in range(start, stop, size):
            count = min(size, stop - first)
            with reading(self.path):  # a copy, so that no memory map stays open
                chunk = np.array(self.read(first, first + count), order="C")
            if chunk.size != count * self.shape[1]:
                raise damaged(self.path, "it holds fewer samples than it states")
            yield chunk.reshape(count, self.shape[1])


class _Derived:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class FrameRange(_Derived):
    def __init__(self, source: Frames, start: int, stop: int) -> None:
        self._source, self._start = source, start
        self.shape, self.dtype = (stop - start, source.shape[1]), source.dtype

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[Any]]:
        return self._source.chunks(size, self._start + start, self._start + stop)


class Columns(_Derived):
    def __init__(self, source: Frames, columns: Sequence[int]) -> None:
        self._source, self._columns = source, list(columns)
        self._all = self._columns == list(range(source.shape[1]))
        self.shape, self.dtype = (source.shape[0], len(columns)), source.dtype

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[Any]]:
        for chunk in self._source.chunks(min(size, chunk_size(self._source)), start, stop):
            yield chunk if self._all else chunk.take(self._columns, axis=1)


class Joined(_Derived):
    def __init__(self, parts: Sequence[Frames]) -> None:
        self._parts = parts
        self._firsts = [0, *accumulate(part.shape[0] for part in parts)]
        self.shape, self.dtype = (self._firsts[-1], parts[0].shape[1]), parts[0].dtype

    def chunks(self, size: int, start: int, stop: int) -> Iterator[NDArray[Any]]:
        for first, part in zip(self._firsts, self._parts, strict=False):
            if first < stop and start < first + part.shape[0]:
                yield from part.chunks(
                    size, max(start - first, 0), min(stop - first, part.shape[0])
                )


def chunk_size(frames: Frames) -> int:
    """As many frames as take a few megabytes."""
    return math.ceil(_VALUES_A_CHUNK / frames.shape[1])


def read_frames(frames: Frames, start: int, stop: int) -> NDArray[Any]:
    stop = min(stop, frames.shape[0])
    chunks = frames.chunks(chunk_size(frames), start, stop)
    return np.concatenate([np.empty((0, frames.shape[1]), frames.dtype), *chunks])


def read_all(what: str, frames: Frames) -> NDArray[Any]:
    """Not to be changed: it may be the frames' own array."""
    if isinstance(frames, ArrayFrames):
        return frames.array
    check_array_size(what, frames.shape, frames.dtype.itemsize)
    return read_frames(frames, 0, frames.shape[0])
