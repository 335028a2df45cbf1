"""Activity with a row for each bin: spike counts, or real-valued features."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.program.front_end import MAX_COUNT
from edgebmi.recordings.frames import ArrayFrames, Frames, chunk_size
from edgebmi.recordings.limits import check_array_size
from edgebmi.recordings.recording import Kind

Factors = float | NDArray[np.float64]

_STRAY_SHARE = 0.02


def looks_like_counts(values: NDArray[Any]) -> bool:
    """A few wrong values do not change that: they are refused by name later."""
    known = values[np.isfinite(values)]
    strays = np.count_nonzero((known < 0) | (known != np.floor(known)))
    allowed = max(_STRAY_SHARE * int(np.count_nonzero(known)), min(_STRAY_SHARE * known.size, 1))
    return known.size > 0 and bool(strays <= allowed)


def read_bins(
    name: str, key: str, frames: Frames, kind: Kind | None, gain: Factors = 1, offset: Factors = 0
) -> tuple[Kind, Frames]:
    """As uint8 counts or as float32 features. Without a `kind`, the values tell which."""
    if kind not in ("counts", "features"):
        kind = "counts" if _are_counts(frames) else "features"
        if kind == "features":
            progress.note(f"Taking {key} as real-valued features, since it holds no spike counts")
    if kind == "counts" and frames.dtype == np.uint8 and isinstance(frames, ArrayFrames):
        return kind, frames
    dtype = np.dtype(np.uint8 if kind == "counts" else np.float32)
    check_array_size(f"{key} in {name}", frames.shape, dtype.itemsize)
    values, first = np.empty(frames.shape, dtype), 0
    for chunk in frames.chunks(chunk_size(frames), 0, len(values)):
        if kind == "features":
            with np.errstate(over="ignore", invalid="ignore"):
                chunk = (chunk.astype(np.float64) * gain + offset).astype(dtype)
        _check(f"{name}: `{key}`", chunk, first, kind)
        values[first : first + len(chunk)] = chunk
        first += len(chunk)
    return kind, ArrayFrames(values)


def _are_counts(frames: Frames) -> bool:
    """Rates in Hz can be whole numbers, but then all are multiples of one spike's."""
    if frames.dtype in (np.uint8, np.bool_):
        return True
    votes, largest, divisor = 0, 0.0, 0
    for chunk in frames.chunks(chunk_size(frames), 0, frames.shape[0]):
        known = chunk[np.isfinite(chunk)]
        whole = looks_like_counts(known) or not known.size
        votes += int(np.count_nonzero(known)) * (1 if whole else -1)
        largest = max(largest, known.max(initial=0))
        if divisor != 1:
            divisor = int(np.gcd.reduce(known.clip(0, 2**62).astype(np.int64), initial=divisor))
    return votes >= 0 and (largest <= MAX_COUNT or divisor == 1)


def _check(place: str, chunk: NDArray[Any], first: int, kind: Kind) -> None:
    if not (finite := np.isfinite(chunk)).all():
        row, column = np.argwhere(~finite)[0]
        what = "NaN" if np.isnan(chunk[row, column]) else "an infinite value"
        raise InputError(
            f"{place} holds {what} at row {first + row}, column {column}; fill or cut those rows"
        )
    if kind != "counts":
        return
    for wrong, fix in (
        (chunk > MAX_COUNT, f"a count above {MAX_COUNT} does not fit a byte, so use shorter bins"),
        (chunk < 0, "a count cannot be negative, so store the spike counts as they were"),
        (chunk != np.floor(chunk), "store whole spike counts, not rates or smoothed values"),
    ):
        if wrong.any():
            row, channel = np.argwhere(wrong)[0]
            raise InputError(
                f"{place} holds {chunk[row, channel]:g} at bin {first + row}, channel {channel}; "
                f"{fix}, or train with --features as-is"
            )
