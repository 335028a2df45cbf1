"""What `predict` and `features` write: a row for each step, in the form that the name says."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgebmi.files import PathLike, atomic_write
from edgebmi.text_files import spreadsheet_text

SUFFIXES = (".npy", ".npz", ".csv", ".tsv")

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# No spreadsheet or script is likely to write just this, so it tells our own tables from a user's.
_OWN_START = re.compile(rb"time[,\t][^\n]*\n-?\d+\.\d{7}([,\t](-?\d\.\d{8}e[+-]\d+|-?\d+|nan))+\n")
_START_BYTES = 2**20


def write_steps(
    path: PathLike,
    usual_suffix: str,
    arrays: Mapping[str, ArrayLike],
    columns: Mapping[str, Sequence[str]],
) -> None:
    """An .npz gets all `arrays`, and an .npy the first.

    Text gets `times`, and the arrays for which `columns` has names.
    """
    suffix = Path(path).suffix.lower()
    suffix = suffix if suffix in SUFFIXES else usual_suffix
    with atomic_write(path) as file:
        if suffix == ".npz":
            np.savez(file, allow_pickle=False, **arrays)
        elif suffix == ".npy":
            np.save(file, next(iter(arrays.values())))
        else:
            names = [spreadsheet_text(name) for each in columns.values() for name in each]
            header, delimiter = io.StringIO(), _DELIMITERS[suffix]
            csv.writer(header, delimiter=delimiter, lineterminator="\n").writerow(["time", *names])
            file.write(header.getvalue().encode())
            tables = [np.asarray(arrays[key]) for key in columns]
            formats = [_format(table) for table in tables for _ in range(table.shape[1])]
            rows = np.column_stack([arrays["times"], *tables])
            np.savetxt(file, rows, ["%.7f", *formats], delimiter)


def is_own_text(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_OWN_START.match(file.read(_START_BYTES)))


def _format(table: NDArray[Any]) -> str:
    return "%d" if table.dtype.kind == "i" else "%.8e"
