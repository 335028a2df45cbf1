"""Tell a source's format, and hand it to that format's reader."""

import importlib
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.files import PathLike, open_input
from edgebmi.recordings.contents import Contents
from edgebmi.recordings.damage import damaged, reading
from edgebmi.recordings.formats.spikeinterface import SpikeInterfaceRecording
from edgebmi.recordings.names import listed
from edgebmi.recordings.options import Options

Source = PathLike | NDArray[Any] | Mapping[str, Any] | SpikeInterfaceRecording

# A format's name is that of the module with its `read(source, options)`. One that would take
# behaviour for neural activity also has a `read_behaviour`.
_SUFFIXES = {
    "npz": r"npz",
    "npy": r"npy",
    "matlab": r"mat",
    "nwb": r"nwb",
    "blackrock": r"nev|ns[1-6]",
    "intan": r"rh[ds]",
    "open_ephys": r"oebin",
    "spikeglx": r"meta",
    "csv": r"csv|tsv|tab|txt",
    "flat": r"bin|dat|raw|i16",
}
_MAGIC = {b"PK": "npz", b"\x93NUMPY": "npy", b"MATLAB": "matlab", b"\x89HDF": "nwb"}
_MODULES = {"npz": "plain", "csv": "spreadsheet"}


def format_of(source: Source, options: Options) -> str:
    if isinstance(source, str | os.PathLike):
        return _format_of_path(Path(source), options)
    for kind, form in (
        (np.ndarray, "npy"),
        (Mapping, "npz"),
        (SpikeInterfaceRecording, "spikeinterface"),
    ):
        if isinstance(source, kind):
            return form
    raise InputError(
        f"cannot read a {type(source).__name__} as a recording; give a path, a NumPy array, a "
        "mapping of arrays or a SpikeInterface recording"
    )


def format_by_suffix(path: Path) -> str | None:
    suffix = path.suffix[1:].lower()
    return next((form for form, ends in _SUFFIXES.items() if re.fullmatch(ends, suffix)), None)


def format_by_content(path: Path) -> str | None:
    with open_input(path) as file:
        start = file.read(8)
    return next((form for magic, form in _MAGIC.items() if start.startswith(magic)), None)


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return "the array" if isinstance(source, np.ndarray) else "the recording"


def read_contents(source: Source, form: str, options: Options) -> Contents:
    return _call("read", source, form, options)


def read_behaviour(source: PathLike | NDArray[Any], options: Options) -> Contents:
    """A second file, of which only the behaviour is wanted."""
    unit = options.get("behaviour_time_unit") or options.get("time_unit")
    its_own: Options = {"time": options.get("time"), "time_unit": unit, "axes": options.get("axes")}
    contents = _call("read_behaviour", source, format_of(source, {}), its_own)
    streams = [series for series in contents.series if series.role != "raw"]
    if not any(series.role == "behaviour" for series in streams):  # whole numbers, or analog inputs
        streams = [replace(x, role="behaviour") if x.role != "flag" else x for x in streams]
    return replace(contents, streams=streams)


def _call(function: str, source: Source, form: str, options: Options) -> Contents:
    # The libraries take seconds to import, so only the one that is needed is.
    reader = importlib.import_module(f"{__package__}.{_MODULES.get(form, form)}")
    read = getattr(reader, function, reader.read)
    with reading(name_of(source)):
        return read(Path(source) if isinstance(source, str | os.PathLike) else source, options)


def _format_of_path(path: Path, options: Options) -> str:
    if path.is_dir():
        return _format_of_folder(path)
    with open_input(path) as file:
        start = file.read(1)
    form = format_by_suffix(path)
    if not start and form != "npz":
        raise damaged(path, "it is empty")
    if form == "flat" and "channel_count" not in options:
        if path.with_suffix(".meta").exists():
            return "spikeglx"
        recording = path.absolute().parent.parent.parent
        if path.name == "continuous.dat" and (recording / "structure.oebin").exists():
            return "open_ephys"
    form = form or format_by_content(path)
    if form or "channel_count" in options:
        return form or "flat"
    raise InputError(
        f"{path} is not an .npz recording, nor .nwb, .mat, .npy, .csv, .tsv, .nev, .nsX, .rhd or "
        "SpikeGLX; convert it, or read it as flat int16 with --channel-count and --rate"
    )


def _format_of_folder(folder: Path) -> str:
    for pattern, form, depth in (
        ("structure.oebin", "open_ephys", 4),
        ("*.meta", "spikeglx", 2),
        ("*.rh[ds]", "intan", 1),
    ):
        if any(next(folder.glob("*/" * level + pattern), None) for level in range(depth)):
            return form
    known = re.compile("|".join(_SUFFIXES.values()), re.IGNORECASE)
    files = sorted(file.name for file in folder.iterdir() if known.fullmatch(file.suffix[1:]))
    raise InputError(
        f"cannot read {folder}: Is a directory, and not one of Open Ephys binary, SpikeGLX or "
        f"Intan; name a file{f' in it: {listed(files)}' if files else ''}"
    )
