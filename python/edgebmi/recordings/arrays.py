"""Check the named arrays of the plain layout and make a Recording of them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.program.front_end import MAX_COUNT
from edgebmi.recordings.frames import ArrayFrames, Frames
from edgebmi.recordings.names import listed, output_names
from edgebmi.recordings.recording import Recording

# Raw signal and behaviour are seldom cut at the same instant.
_LENGTH_TOLERANCE_SECONDS = 0.05


class _Flaw(Exception):
    """A cause and its fix; `_flaws_of` adds the recording's name."""


def from_arrays(name: str, arrays: Mapping[str, Any]) -> Recording:
    """`raw` may be an array or Frames."""
    with _flaws_of(name):
        return _recording(name, arrays)


def checked_counts(name: str, counts: NDArray[Any]) -> Frames:
    with _flaws_of(name):
        return _counts(counts)


@contextmanager
def _flaws_of(name: str) -> Iterator[None]:
    try:
        yield
    except _Flaw as flaw:
        raise InputError(f"{name}: {flaw}") from None


def _recording(name: str, arrays: Mapping[str, Any]) -> Recording:
    if ("counts" in arrays) == ("raw" in arrays):
        found = "both `counts` and `raw`" if "raw" in arrays else "neither `counts` nor `raw`"
        raise _Flaw(f"it holds {found}; store `counts` with `bin_seconds`, or `raw` with `rate_hz`")
    binned = "counts" in arrays
    frames = _counts(arrays["counts"]) if binned else _raw(arrays["raw"])
    rate_hz = 1 / _positive(arrays, "bin_seconds") if binned else _positive(arrays, "rate_hz")
    samples, channels = frames.shape

    kinematics = kinematics_hz = None
    if "kinematics" in arrays:
        kinematics = _kinematics(arrays["kinematics"])
        kinematics_hz = rate_hz if binned else _positive(arrays, "kinematics_hz")
        if binned:
            _check_one_row_a_bin("kinematics", kinematics, samples)
        else:
            _check_same_length(len(kinematics), kinematics_hz, samples / rate_hz)

    trial = arrays.get("trial")
    if trial is not None and binned:
        _check_one_row_a_bin("trial", np.atleast_1d(trial), samples)
    names = arrays.get("channel_names")
    if names is not None and np.shape(names) != (channels,):
        raise _Flaw(f"`channel_names` has shape {np.shape(names)}; store {channels} names")
    outputs = [*map(_text, np.ravel(arrays.get("kinematics_names", ())))]
    if outputs and kinematics is not None and len(output_names(outputs)) != kinematics.shape[1]:
        raise _Flaw(
            f"`kinematics_names` holds {listed(outputs)}; "
            f"store {kinematics.shape[1]} names that differ"
        )
    has_gain = "volts_per_count" in arrays
    return Recording(
        name=name,
        kind="counts" if binned else "raw",
        frames=frames,
        rate_hz=rate_hz,
        kinematics=kinematics,
        kinematics_hz=kinematics_hz,
        kinematics_unit=_text(_single(arrays, "kinematics_unit", "")),
        kinematics_names=() if kinematics is None else output_names(outputs),
        channel_names=None if names is None else tuple(_text(item) for item in names),
        trial=trial,
        volts_per_count=_positive(arrays, "volts_per_count") if has_gain else None,
        simulated=bool(_single(arrays, "simulated", False)),
    )


def _counts(counts: NDArray[Any]) -> Frames:
    _check_table("counts", counts, "bins, channels")
    _check_finite("counts", counts)
    for wrong, fix in (
        (counts > MAX_COUNT, f"a count above {MAX_COUNT} does not fit a byte, so use shorter bins"),
        (counts < 0, "a count cannot be negative, so store the spike counts as they were"),
        (counts != np.floor(counts), "store whole spike counts, not rates or smoothed values"),
    ):
        if wrong.any():
            row, channel = np.argwhere(wrong)[0]
            raise _Flaw(
                f"`counts` holds {counts[row, channel]:g} at bin {row}, channel {channel}; {fix}"
            )
    return ArrayFrames(counts.astype(np.uint8))


def _raw(raw: Any) -> Frames:
    _check_table("raw", raw, "samples, channels")
    if (raw.dtype.kind, raw.dtype.itemsize) != ("i", 2):
        raise _Flaw(f"`raw` is {raw.dtype}; store the amplifier's samples as int16")
    if raw.shape[1] > raw.shape[0]:
        raise _Flaw(f"`raw` has shape {raw.shape}, more channels than samples; transpose it")
    return ArrayFrames(raw.astype(np.int16, copy=False)) if isinstance(raw, np.ndarray) else raw


def _kinematics(kinematics: NDArray[Any]) -> NDArray[np.float64]:
    table = kinematics[:, None] if kinematics.ndim == 1 else kinematics
    _check_table("kinematics", table, "rows, outputs")
    _check_finite("kinematics", table, nan_too=False)  # NaN marks a row without behaviour
    return table.astype(np.float64)


def _check_table(key: str, array: Any, axes: str) -> None:
    if len(array.shape) != 2 or min(array.shape) < 1:
        raise _Flaw(f"`{key}` has shape {array.shape}; store a non-empty array [{axes}]")
    if array.dtype.kind not in "biuf":
        raise _Flaw(f"`{key}` holds {array.dtype} values; store real numbers")


def _check_finite(key: str, table: NDArray[Any], *, nan_too: bool = True) -> None:
    if len(places := np.argwhere(~np.isfinite(table) if nan_too else np.isinf(table))):
        row, column = places[0]
        what = "NaN" if np.isnan(table[row, column]) else "an infinite value"
        raise _Flaw(f"`{key}` holds {what} at row {row}, column {column}; fill or cut those rows")


def _check_one_row_a_bin(key: str, array: NDArray[Any], bins: int) -> None:
    if len(array) != bins:
        raise _Flaw(
            f"`{key}` has shape {array.shape} but `counts` has {bins} bins; "
            "store one row a bin in each, with time along the first axis"
        )


def _check_same_length(rows: int, rows_hz: float, signal_seconds: float) -> None:
    if abs(rows / rows_hz - signal_seconds) > _LENGTH_TOLERANCE_SECONDS + 1 / rows_hz:
        raise _Flaw(
            f"`kinematics` lasts {rows / rows_hz:.3f} s but `raw` {signal_seconds:.3f} s; "
            "check `kinematics_hz` and `rate_hz`, or cut both to one length"
        )


def _single(arrays: Mapping[str, Any], key: str, default: object = None) -> Any:
    value = np.asarray(arrays.get(key, default))
    if value.size != 1:
        raise _Flaw(f"`{key}` has shape {value.shape}; store a single value")
    # Through its shortest decimal, a float32 0.004 becomes 0.004 and not 0.00400000019.
    return float(str(value.flat[0])) if value.dtype.kind == "f" else value.item()


def _positive(arrays: Mapping[str, Any], key: str) -> float:
    if key not in arrays:
        raise _Flaw(f"`{key}` is missing; add it to the file")
    value = _single(arrays, key)
    if not isinstance(value, int | float) or not 1e-30 < value < 1e30:
        raise _Flaw(f"`{key}` is {value!r}; store a positive number")
    return float(value)


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
