"""CSV and TSV: a row for each bin or sample, a row for each spike, or a column for each unit."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.recordings.binned import looks_like_counts
from edgebmi.recordings.contents import Contents, Role, Series, Spikes, trials_of_numbers
from edgebmi.recordings.formats.table_columns import MOVEMENT, neural_columns
from edgebmi.recordings.formats.text_table import Column, read_columns
from edgebmi.recordings.formats.times import (
    are_spike_times,
    is_time_name,
    row_times,
    spike_list,
    spike_trains,
    timed_name,
)
from edgebmi.recordings.frames import ArrayFrames, Frames
from edgebmi.recordings.names import listed, matching
from edgebmi.recordings.options import Options

_CHANNEL = re.compile(r"(channel|electrode|chan|ch)[ _]?(id|number|no\.?)?", re.IGNORECASE)
_UNIT = re.compile(r"(unit|cluster|neuron|cell)[ _]?(id|number|no\.?)?", re.IGNORECASE)
_TRIAL = re.compile(r"trial[ _]?(id|number|num|no\.?)?", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)\W*", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"|index|row|bin|frame|sample|unnamed: 0", re.IGNORECASE)


def read(path: Path, options: Options) -> Contents:
    columns = read_columns(path)
    time = _time_column(path, columns, options)
    if spikes := _spike_list(path, columns, time, options) or _unit_columns(path, columns, options):
        return Contents([spikes])
    return _table(path, columns, time, options, has_activity=True)


def read_behaviour(path: Path, options: Options) -> Contents:
    columns = read_columns(path)
    timed = (x for x in columns if timed_name(x.name) and not x.is_text)
    time = _time_column(path, columns, options) or next(
        (column for column in timed if are_spike_times([column.values])), None
    )
    return _table(path, columns, time, options, has_activity=False)


def _table(
    path: Path, columns: list[Column], time: Column | None, options: Options, *, has_activity: bool
) -> Contents:
    if words := [column.name for column in columns if column.is_text]:
        progress.note(f"Leaving out the columns of text in {path}: {listed(words)}")
    trial = next((column for column in columns if _TRIAL.fullmatch(column.name)), None)
    numbers = [
        column
        for column in columns
        if column not in (time, trial) and not column.is_text and not _is_row_number(column)
    ]
    times = row_times(str(path), time.name, time.values, options) if time else None
    stamps = None if times is None else ArrayFrames(times[:, None])
    neural, odd = neural_columns(numbers, options) if has_activity else ([], [])
    behaviour = [column for column in numbers if column not in neural]
    behaviour = behaviour or [column for column in odd if not looks_like_counts(column.values)]
    parts: list[tuple[str, Role, list[Column]]] = [
        ("counts", "array", neural),
        ("behaviour", "behaviour", behaviour),
    ]
    series = [_series(*part, stamps) for part in parts if part[2]]
    if odd:
        series[0] = replace(series[0], odd_columns=tuple(column.name for column in odd))
    trials = trials_of_numbers(trial.values, times) if trial and times is not None else []
    return Contents(series, trials=trials)


def _time_column(path: Path, columns: list[Column], options: Options) -> Column | None:
    names = [column.name for column in columns]
    wanted = options.get("time")
    places = matching(wanted, names) if wanted else []
    places = places or [place for place, name in enumerate(names) if is_time_name(name)]
    if wanted and not places and "behaviour_file" not in options:
        raise InputError(f"{path} has no column {wanted!r}; choose --time from {listed(names)}")
    if len(places) > 1:
        found = listed(names[place] for place in places)
        raise InputError(f"{path} has several columns of times: {found}; choose one with --time")
    if places and (time := columns[places[0]]).is_text:
        raise InputError(
            f"column {time.name!r} of {path} holds {str(time.values[0])[:40]!r}; "
            "write times as numbers of seconds"
        )
    return columns[places[0]] if places else None


def _spike_list(
    path: Path, columns: list[Column], time: Column | None, options: Options
) -> Spikes | None:
    channel, unit = (
        next((column for column in columns if form.fullmatch(column.name)), None)
        for form in (_CHANNEL, _UNIT)
    )
    keys = [key for key in (channel, unit) if key]
    if not time or not keys:
        return None
    for column in (time, *keys):
        empty = column.values == "" if column.is_text else np.isnan(column.values)
        if empty.any():
            raise InputError(
                f"spike {empty.argmax() + 1} in {path} has no {column.name}; fill or remove it"
            )
    labels = keys[0].values
    if _SUMMARY.fullmatch(last := str(labels[-1])):
        raise InputError(f"the last row of {path}, {last!r}, is no spike; remove it")
    if len(keys) > 1 and options.get("units") != "merged":
        texts = [key.values if key.is_text else np.char.mod("%.15g", key.values) for key in keys]
        labels = texts[0] + "#" + texts[1]
    return spike_list(str(path), time.name, time.values, labels, options)


def _unit_columns(path: Path, columns: list[Column], options: Options) -> Spikes | None:
    """Each column rises, and may end before the others."""
    trains = {}
    for column in columns:
        if column.is_text or (len(columns) > 1 and is_time_name(column.name)):
            return None
        trains[column.name] = column.values[: np.count_nonzero(~np.isnan(column.values))]
    moves = any(MOVEMENT.fullmatch(name) for name in trains)
    if moves or len(trains) < len(columns) or not are_spike_times(list(trains.values())):
        return None
    name = columns[0].name if len(columns) == 1 else "spikes"
    return spike_trains(str(path), name, trains, options)


def _is_row_number(column: Column) -> bool:
    return bool(_ROW_NUMBER.fullmatch(column.name) and (np.diff(column.values) == 1).all())


def _series(name: str, role: Role, columns: list[Column], stamps: Frames | None) -> Series:
    units = {re.sub(r"^[^(\[]*[(\[]?|[)\]]$", "", column.name) for column in columns}
    return Series(
        name=name,
        role=role,
        frames=ArrayFrames(np.stack([column.values for column in columns], axis=1)),
        columns=tuple(column.name for column in columns),
        stamps=stamps,
        unit=units.pop() if len(units) == 1 else "",
    )
