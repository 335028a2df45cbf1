"""NWB 1 and 2. Read with h5py: pynwb refuses NWB 1, and a whole file for a flaw in one part."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.recordings.clock import Clock
from edgebmi.recordings.contents import Contents, Role, Series, Stream, Trial, as_companions
from edgebmi.recordings.damage import damaged
from edgebmi.recordings.formats import hdf5, nwb_units, sabes
from edgebmi.recordings.formats.companions import optional
from edgebmi.recordings.limits import check_channels
from edgebmi.recordings.options import Options

_FALCON_MASK, _FALCON_BLACKLIST = "/eval_mask", "/Blacklist"  # the second in its older files
_FLAG = re.compile(r"mask|blacklist|trial_?num|ttl|sync", re.IGNORECASE)
_COUNTS = re.compile(r"binned_?spikes|spike_?counts|threshold_?crossings", re.IGNORECASE)
_FEATURES = re.compile(
    r"band_?power|\bsbp\b|(firing|spike)_?rates?|neural_?features", re.IGNORECASE
)
_FINEST_GAIN_VOLTS = 1e-12


def read(path: Path, options: Options) -> Contents:
    contents = read_alone(path)
    beside = path.with_suffix(".mat")
    if any(stream.name == sabes.BROADBAND for stream in contents.streams) and beside.is_file():
        session = optional(lambda: sabes.read_alone(beside, hdf5.open_file(beside)))
        if session:
            streams = [*contents.streams, *as_companions(session.streams)]
            return Contents(streams, trials=session.trials)
    return contents


def read_alone(path: Path) -> Contents:
    file = hdf5.open_file(path)
    if not any(key in file or key in file.attrs for key in ("nwb_version", "acquisition")):
        raise InputError(f"{path} is HDF5 but not NWB; save it as NWB, .mat, .npy or .npz")
    groups = _groups(file)
    is_falcon = any(group.name.endswith((_FALCON_MASK, _FALCON_BLACKLIST)) for group in groups)
    series = [_series(path, group, is_falcon) for group in groups if _is_series(group)]
    series.sort(key=lambda each: each.role != "raw")
    masks = [each for each in series if each.name.endswith(_FALCON_MASK)]
    masks += [
        replace(x, gain=-1.0, offset=1.0) for x in series if x.name.endswith(_FALCON_BLACKLIST)
    ]
    streams: list[Stream] = [*series, *nwb_units.spike_streams(file, groups)]
    return Contents(streams, trials=_trials(file), valid=next(iter(masks), None))


def _groups(file: h5py.File) -> list[h5py.Group]:
    """Links are not followed: they lead to what is listed anyway, or out of the file."""
    found: list[h5py.Group] = []
    for top in ("acquisition", "processing", "analysis"):
        if isinstance(root := file.get(top), h5py.Group):
            root.visititems(lambda _, x: found.append(x) if isinstance(x, h5py.Group) else None)
    return found


def _is_series(group: h5py.Group) -> bool:
    data = group.get("data")
    timed = "timestamps" in group or "starting_time" in group
    return (
        timed
        and hdf5.is_numeric(data)
        and data.size > 0
        and data.ndim <= 2
        and nwb_units.type_of(group) != "SpikeEventSeries"
    )


def _series(path: Path, group: h5py.Group, is_falcon: bool) -> Series:
    data, name, role = group["data"], group.name.lstrip("/"), _role(group)
    stamps = group.get("timestamps")
    turned = stamps is not None and data.ndim == 2 and len(data) != stamps.size == data.shape[1]
    frames = hdf5.dataset_frames(path, data, time_last=turned)
    rows, columns = frames.shape
    container = nwb_units.type_of(group.parent) not in ("", "ProcessingModule", "Module")
    series = Series(
        name=name,
        role=role,
        frames=frames,
        unit=hdf5.text(data.attrs.get("unit", "volts" if role == "raw" else "")),
        gain=hdf5.number(data.attrs.get("conversion", 1)),
        offset=hdf5.number(data.attrs.get("offset", 0)),
        group=name.rpartition("/")[0] if container and columns == 1 and role != "flag" else "",
    )
    if role in ("raw", "features"):
        check_channels(f"{name} in {path}", columns)
        series = replace(
            series, columns=_electrode_names(group, columns), gain=_gains(path, group, series)
        )
    if hdf5.is_numeric(stamps):
        if stamps.size != rows:
            progress.warn(f"{name} in {path} has {rows:,} rows but {stamps.size:,} times, unused")
            return series
        times = hdf5.dataset_frames(path, stamps, time_last=len(stamps) != rows)
        return replace(series, stamps=times)
    start = group.get("starting_time")
    if start is None:
        return series  # the times lie in another file
    rate_hz = hdf5.number(start.attrs.get("rate", 0))
    if is_falcon and 0 < rate_hz < 1:  # its H1 files hold the period there
        rate_hz = 1 / rate_hz
    if not 0 < rate_hz < np.inf:
        return series
    first = hdf5.number(start[()]) - 0.5 / rate_hz
    return replace(series, clock=Clock.steady(rows, rate_hz, first))


def _role(group: h5py.Group) -> Role:
    name = group.name.rpartition("/")[2]
    if _COUNTS.search(name):
        return "counts"
    if _FEATURES.search(name):
        return "features"
    electrical = "electrodes" in group or "electrode_idx" in group
    if electrical or nwb_units.type_of(group) == "ElectricalSeries" or name == "broadband":
        return "raw"
    is_event = nwb_units.type_of(group) in ("IntervalSeries", "AnnotationSeries")
    return "flag" if is_event or _FLAG.search(name) else "behaviour"


def _gains(path: Path, group: h5py.Group, series: Series) -> Any:
    if not hdf5.is_numeric(stored := group.get("channel_conversion")):
        return series.gain
    each = np.array([hdf5.number(gain) for gain in hdf5.whole(stored)])
    if each.shape != series.frames.shape[1:]:
        raise damaged(path, f"{series.name} has not one gain for each channel")
    if (
        np.isclose(each, series.gain, atol=0).any()
        and (each * series.gain).min() < _FINEST_GAIN_VOLTS
    ):
        progress.warn(
            f"{path} states its gain twice, as conversion and as channel_conversion; taking it once"
        )
        return each
    return each * series.gain


def _electrode_names(group: h5py.Group, count: int) -> tuple[str, ...] | None:
    names = None
    if isinstance(group.get("electrode_names"), h5py.Dataset):
        names = [hdf5.text(name) for name in hdf5.whole(group["electrode_names"])]
    elif hdf5.is_numeric(rows := group.get("electrodes")):
        table = nwb_units.electrode_names(group.file)
        names = [table[row] for row in hdf5.whole(rows) if 0 <= row < len(table)]
    return tuple(names) if names and len(names) == count else None


def _trials(file: h5py.File) -> list[Trial]:
    table = file.get("intervals/trials")
    if table is None or "start_time" not in table:
        return []
    starts, stops = hdf5.whole(table["start_time"]), hdf5.whole(table["stop_time"])

    def column(name: str, kind: type) -> list[Any]:  # the names of the Neural Latents files
        if not hdf5.is_numeric(table.get(name)):
            return [None] * len(starts)
        return [None if np.isnan(value) else kind(value) for value in hdf5.whole(table[name])]

    columns = (column("move_onset_time", float), column("success", bool))
    return [Trial(*row) for row in zip(starts.tolist(), stops.tolist(), *columns, strict=True)]
