"""MATLAB files: up to version 7 with SciPy, and 7.3, which is HDF5, with h5py."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from edgebmi.recordings.contents import Contents, as_companions
from edgebmi.recordings.formats import hdf5, nwb, sabes
from edgebmi.recordings.formats.companions import optional
from edgebmi.recordings.formats.matlab_checks import check_older_file
from edgebmi.recordings.formats.variables import Variable, contents_of_variables
from edgebmi.recordings.limits import MAX_ARRAY_BYTES, check_array_size
from edgebmi.recordings.options import Options

Variables = Iterator[tuple[str, Variable]]

_DEEPEST_STRUCT = 8


def read(path: Path, options: Options) -> Contents:
    if not h5py.is_hdf5(path):
        return contents_of_variables(str(path), dict(_older_variables(path)), options)
    file = hdf5.open_file(path)
    if not sabes.is_sabes(file):
        return contents_of_variables(str(path), dict(_newer_variables(path, file, "")), options)
    session, beside = sabes.read_alone(path, file), path.with_suffix(".nwb")
    broadband = optional(lambda: nwb.read_alone(beside)) if beside.is_file() else None
    others = as_companions(broadband.streams) if broadband else []
    return Contents([*session.streams, *others], trials=session.trials)


def _older_variables(path: Path) -> Variables:
    from scipy.io import loadmat, whosmat

    check_older_file(path)
    for name, shape, _ in whosmat(path):
        check_array_size(f"{name} in {path}", shape, 1)
    for name, value in loadmat(path).items():
        if not name.startswith("__"):
            yield from _unfolded(name, value)


def _unfolded(name: str, value: Any) -> Variables:
    """Fields of a struct are name.field; a cell array, or a field of many structs, is a list."""
    if hasattr(value, "toarray"):
        yield name, _dense(name, [value])[0]
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for key in value.dtype.names:
            yield from _unfolded(
                f"{name}.{key}", value[key].item() if value.size == 1 else value[key]
            )
    elif value.dtype.hasobject:
        cells = list(value.ravel(order="F"))
        fields = {getattr(cell, "dtype", np.dtype(object)).names for cell in cells}
        if len(fields) == 1 and None not in fields and all(cell.size == 1 for cell in cells):
            yield from _unfolded(name, np.concatenate([cell.ravel() for cell in cells]))
        elif all(getattr(cell, "dtype", np.dtype(object)).kind in "biuf" for cell in cells):
            yield name, _dense(name, cells)
    else:
        yield name, value


def _dense(name: str, matrices: list[Any]) -> list[Any]:
    sparse = [each for each in matrices if hasattr(each, "toarray")]
    check_array_size(name, [sum(math.prod(x.shape) * x.dtype.itemsize for x in sparse)], 1)
    for matrix in sparse:
        matrix.tocsc().check_format()  # toarray trusts the indices
    return [each.toarray() if hasattr(each, "toarray") else each for each in matrices]


def _newer_variables(path: Path, group: h5py.Group, prefix: str) -> Variables:
    for key, item in group.items():
        name = prefix + key
        if key.startswith("#") or item is None or not _holds_numbers(item):
            continue
        if isinstance(item, h5py.Group):
            if "MATLAB_sparse" in item.attrs:
                yield name, _sparse(name, item)
            elif name.count(".") < _DEEPEST_STRUCT:
                yield from _newer_variables(path, item, f"{name}.")
        elif h5py.check_ref_dtype(item.dtype) is not None:
            cells = [group.file[cell] for cell in hdf5.whole(item).flat]
            if all(map(_is_matrix, cells)) and sum(map(_size, cells)) * 8 <= MAX_ARRAY_BYTES:
                yield name, [_matrix(name, cell) for cell in cells]
        elif hdf5.is_numeric(item) and item.ndim <= 2:
            time_last = item.ndim == 2 and item.shape[1] >= item.shape[0]
            yield name, hdf5.dataset_frames(path, item, time_last=time_last)
        elif hdf5.is_numeric(item) and item.ndim == 3 and item.nbytes <= MAX_ARRAY_BYTES:
            yield name, hdf5.whole(item).T  # as MATLAB shows it


def _is_matrix(item: Any) -> bool:
    return "MATLAB_sparse" in item.attrs or (hdf5.is_numeric(item) and _class_of(item) != "char")


def _size(item: Any) -> int:
    return math.prod(_sparse_shape(item)) if "MATLAB_sparse" in item.attrs else int(item.size)


def _matrix(name: str, item: Any) -> Any:
    if "MATLAB_sparse" in item.attrs:
        return _sparse(name, item)
    return hdf5.whole(item).T if _holds_numbers(item) else np.empty(0)


def _class_of(item: Any) -> str:
    return hdf5.text(item.attrs.get("MATLAB_class", ""))


def _holds_numbers(item: Any) -> bool:
    is_object = "MATLAB_object_decode" in item.attrs
    return _class_of(item) != "char" and "MATLAB_empty" not in item.attrs and not is_object


def _sparse_shape(group: h5py.Group) -> tuple[int, int]:
    return int(hdf5.number(group.attrs["MATLAB_sparse"])), len(group["jc"]) - 1


def _sparse(name: str, group: h5py.Group) -> Any:
    from scipy.sparse import csc_array

    shape = _sparse_shape(group)
    check_array_size(name, shape, 8)
    if "data" not in group:
        return np.zeros(shape)
    matrix = csc_array(tuple(hdf5.whole(group[key]) for key in ("data", "ir", "jc")), shape)
    matrix.check_format()
    return matrix.toarray()
