"""One NumPy array, in an .npy file or in memory."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.recordings.contents import Contents, Series
from edgebmi.recordings.formats.times import spike_list
from edgebmi.recordings.formats.trials import cube_trials, is_cube, stated_order
from edgebmi.recordings.formats.variables import as_table, of_trials
from edgebmi.recordings.frames import FileFrames, Frames, read_all, read_frames
from edgebmi.recordings.limits import check_array_size
from edgebmi.recordings.options import Options

_ROWS_SEEN = 4096


def read(source: Path | NDArray[Any], options: Options) -> Contents:
    place = str(source) if isinstance(source, Path) else "the array"
    series = _series(source, options)
    listed = None if series.trial_rows else _listed_spikes(place, source, series.frames)
    return Contents([spike_list(place, series.name, *listed, options) if listed else series])


def read_behaviour(source: Path | NDArray[Any], options: Options) -> Contents:
    return Contents([_series(source if isinstance(source, Path) else source.copy(), options)])


def _series(source: Path | NDArray[Any], options: Options) -> Series:
    name, array = (source.stem, _mapped(source)) if isinstance(source, Path) else ("array", source)
    if is_cube(array):
        check_array_size(name, array.shape, array.itemsize)
        order = stated_order(options.get("axes")) or (0, 1, 2)
        return of_trials(name, cube_trials(name, array.squeeze(), order), "array")
    if isinstance(source, Path):
        return Series(name=name, role="array", frames=npy_frames(source))
    # Counts in bytes are not converted, and the caller may fill the array anew.
    frames = _table("the array", source.copy() if source.dtype == np.uint8 else source)
    return Series(name=name, role="array", frames=frames)


def _mapped(path: Path) -> NDArray[Any]:
    with path.open("rb") as file:
        first_version = npy.read_magic(file) == (1, 0)
        header = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(file)
    if header[2].hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which are never loaded; save a plain array"
        )
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def npy_frames(path: Path) -> FileFrames:
    """Each chunk maps the file anew, so that what was read does not stay in memory."""
    file_path = path.absolute()

    def table() -> Frames:
        return _table(str(path), _mapped(file_path))

    def chunk(start: int, stop: int) -> NDArray[Any]:
        return next(table().chunks(stop - start, start, stop))

    whole = table()
    return FileFrames(path, whole.shape, whole.dtype, chunk)


def _table(place: str, array: NDArray[Any]) -> Frames:
    if not (table := as_table(array)):
        raise InputError(
            f"{place} holds {array.dtype} values in shape {array.shape}; "
            "store real numbers as [time, channels]"
        )
    return table


def _listed_spikes(
    place: str, source: object, frames: Frames
) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Spike times: rows of time and unit, or Kilosort's spike_times.npy and spike_clusters.npy."""
    if isinstance(source, Path) and source.name == "spike_times.npy" and frames.shape[1] == 1:
        times, clusters = read_all(place, frames)[:, 0], source.with_name("spike_clusters.npy")
        if not clusters.exists():
            return times, np.zeros(len(times), int)
        units = read_all(place, npy_frames(clusters))[:, 0]
        if len(units) != len(times):
            raise InputError(f"{clusters} has not one row for each spike; sort the spikes again")
        return times, units
    if frames.shape[1] != 2 or frames.dtype.kind != "f":
        return None
    start = read_frames(frames, 0, _ROWS_SEEN)
    whole = (start == np.rint(start)).all(axis=0)
    if whole.sum() != 1:
        return None
    rows = read_all(place, frames)
    return rows[:, np.argmin(whole)], rows[:, np.argmax(whole)]
