"""What an output may take the place of, and what it may be called."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.files import PathLike, check_writable
from edgebmi.program.model_file import is_model_file
from edgebmi.recordings.formats.detection import format_by_content, format_by_suffix
from edgebmi.recordings.npz import array_names, is_simulated
from edgebmi.recordings.step_tables import is_own_text

MADE_BY = "made_by_edgebmi"  # an array in what `features` and `predict` write

_FEATURES_OF_0_1 = {"features", "step_seconds", "times"}  # that release wrote no mark
_ROWS_SEEN, _GAPS_SEEN = 4096, 32
_NAMES_OF_OTHER_FORMS = (".onnx", ".tflite", ".c", ".h", ".pt", ".pth", ".json", ".xlsx", ".h5")


def check_replaceable(
    path: PathLike, *, force: bool, derived: bool = False, outputs: int | None = None
) -> None:
    """Refuse to replace a recording, unless both it and its successor can be made again.

    The successor is `derived` if it is simulated or computed, and has `outputs` if it is rows.
    """
    check_writable(path)
    path = Path(path)
    if force or not path.is_file() or not path.stat().st_size or is_model_file(path):
        return
    by_name = format_by_suffix(path)
    form = format_by_content(path) or (None if by_name in ("npy", "npz") else by_name)
    if form and not (derived and _can_be_made_again(path, form, outputs)):
        raise InputError(
            f"{path} is a recording, and would be lost; choose another output, or give --force"
        )


def check_name(path: PathLike, what: str, suffixes: Collection[str]) -> None:
    """Refuse a name that promises another format than any of `suffixes`."""
    suffix = Path(path).suffix.lower()
    is_known = format_by_suffix(Path(path)) not in (None, "flat") or suffix == ".ebmi"
    if suffix not in suffixes and (is_known or suffix in _NAMES_OF_OTHER_FORMS):
        raise InputError(f"cannot write {what} as {suffix}; end {path} in {' or '.join(suffixes)}")


def check_model_name(path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) in _NAMES_OF_OTHER_FORMS:
        raise InputError(
            f"a model is not written as {suffix}; end {path} in .ebmi, and see `edgebmi export`"
        )


def _can_be_made_again(path: Path, form: str, outputs: int | None) -> bool:
    with suppress(InputError, ValueError, EOFError):
        if form == "npz":
            names = array_names(path)
            return MADE_BY in names or names == _FEATURES_OF_0_1 or is_simulated(path)
        if form == "npy":  # it can hold no mark, so only its likeness to the successor tells
            old = np.load(path, mmap_mode="r", allow_pickle=False)
            alike = old.shape[1:] == (outputs,) and old.dtype in (np.float64, np.int16)
            return bool(alike) and all(map(_is_scaled_int16, old[:_ROWS_SEEN].T))
    return form == "csv" and is_own_text(path)


def _is_scaled_int16(values: NDArray[Any]) -> bool:
    """As decoded values are, and measured ones seldom."""
    levels = np.unique(values.astype(np.float64))
    if len(levels) < 3:
        return True
    gaps = np.diff(levels)
    most_parts = 2**16 * gaps.min() / np.ptp(levels)  # of the smallest gap
    if not most_parts >= 1:
        return False
    steps = np.outer(np.arange(1, most_parts + 1), gaps[:_GAPS_SEEN] / gaps.min())
    return bool((np.abs(steps - np.rint(steps)) < 1e-4).all(axis=1).any())
