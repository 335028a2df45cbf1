"""Named arrays whose meaning must be told from their names, shapes and values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.recordings.binned import looks_like_counts
from edgebmi.recordings.contents import Contents, Role, Series, Stream, trials_of_numbers
from edgebmi.recordings.formats.time_vectors import time_vectors, with_times
from edgebmi.recordings.formats.times import are_spike_times, spike_trains
from edgebmi.recordings.formats.trials import Cells, is_cube, trial_tables
from edgebmi.recordings.frames import ArrayFrames, FileFrames, Frames, read_all, read_frames
from edgebmi.recordings.options import Options

# An array in any orientation, a table with time along its rows, or a cell array.
Variable = NDArray[Any] | FileFrames | Cells

_RATES = ("rate_hz", "fs", "sr", "srate", "sample_rate", "samplerate", "sampling_rate")
_PERIODS = ("bin_seconds", "step_seconds", "dt", "bin_size", "binsize", "bin_width")
_ROLES: dict[str, Role] = {"counts": "counts", "raw": "raw", "trial": "flag"}
_NEURAL = ("counts", "raw", "array")
_ROWS_SEEN = 4096
_FEWEST_ROWS = 2


def contents_of_variables(
    place: str, variables: Mapping[str, Variable], options: Options
) -> Contents:
    in_trials = _in_trials(variables, options)
    series = [
        Series(name=name, role=_ROLES.get(name, "behaviour"), frames=table)
        for name, value in variables.items()
        if name not in in_trials and (table := as_table(value))
    ]
    series += [of_trials(name, cells, "behaviour") for name, cells in in_trials.items() if cells]
    scalars = {
        each.name.rpartition(".")[2].lower(): float(str(read_frames(each.frames, 0, 1)[0, 0] + 0))
        for each in series
        if each.frames.shape == (1, 1)
    }
    series = [
        replace(each, is_default=each.name == "kinematics")
        for each in series
        if each.frames.shape[0] >= _FEWEST_ROWS
    ]
    streams: list[Stream] = [
        spike_trains(place, name, {str(unit): times for unit, times in enumerate(value)}, options)
        for name, value in variables.items()
        if isinstance(value, list) and name not in in_trials and are_spike_times(value)
    ]
    times = time_vectors(place, series, options)
    series = [each for each in series if each not in times]
    series = _with_roles(series, {each.frames.shape[0] for each in times}, bool(streams), options)
    series = with_times(place, series, times, options)
    series = [_with_stated_rate(each, series, scalars) for each in series]
    numbered = next((each for each in series if each.name == "trial" and each.clock), None)
    trials = []
    if numbered and numbered.clock:
        trials = trials_of_numbers(read_all(place, numbered.frames), numbered.clock.middles())
    return Contents([*streams, *series], trials=trials)


def as_table(value: Variable) -> Frames | None:
    """Time runs along the longer axis."""
    if not isinstance(value, np.ndarray):
        return value if isinstance(value, FileFrames) else None
    table = np.atleast_2d(value.squeeze())
    if table.ndim > 2 or table.dtype.kind not in "biuf" or not table.size:
        return None
    return ArrayFrames(table.T if table.shape[1] > table.shape[0] else table)


def of_trials(name: str, cells: Cells, role: Role) -> Series:
    frames = ArrayFrames(np.concatenate(cells))
    return Series(name=name, role=role, frames=frames, trial_rows=tuple(map(len, cells)))


def _in_trials(variables: Mapping[str, Variable], options: Options) -> dict[str, Cells]:
    """Beside spike times or a larger table, they are an extra: waveforms, or cuts of it."""
    found = trial_tables(variables, options.get("axes"))
    rest = [x for name, x in variables.items() if name not in found and not is_cube(x)]
    largest = max((sum(cell.size for cell in cells) for cells in found.values()), default=0)
    has_whole = any(
        are_spike_times(x)
        if isinstance(x, list)
        else math.prod(x.shape) >= largest and (table := as_table(x)) and table.shape[1] > 1
        for x in rest
    )
    asked = any(name.endswith(options.get("stream") or "\0") for name in found)
    return {} if has_whole and not asked else found


def _with_roles(
    series: list[Series], timed: set[int], has_spikes: bool, options: Options
) -> list[Series]:
    """Neural activity is what looks like counts, or else the widest table."""
    longest = max((each.frames.shape[0] for each in series), default=0)
    in_time = [
        each
        for each in series
        if each.is_default or each.frames.shape[0] in timed or each.frames.shape[0] > longest / 1000
    ]
    neural = [each for each in in_time if each.role in ("counts", "raw")]
    if not neural and not has_spikes:
        unknown = [each for each in in_time if each.role == "behaviour" and not each.is_default]
        most = max((each.frames.shape[1] for each in unknown), default=0)
        widest = [each for each in unknown if each.frames.shape[1] == most]
        neural = [each for each in unknown if _holds_counts(each, most)]
        neural = widest if options.get("kind") == "features" or not neural else neural
    widths = {each.frames.shape[1] for each in neural}

    def role(each: Series) -> Role:
        if each in neural:
            return "array" if each.role == "behaviour" else each.role
        return each.role if each in in_time and each.frames.shape[0] not in widths else "flag"

    return [replace(each, role=role(each)) for each in series]


def _holds_counts(series: Series, most_columns: int) -> bool:
    """Two or three columns of whole numbers beside a wide table are a position in pixels."""
    columns = series.frames.shape[1]
    wide = columns > 3 or (columns > 1 and most_columns < 8 * columns)
    return wide and looks_like_counts(read_frames(series.frames, 0, _ROWS_SEEN))


def _with_stated_rate(series: Series, every: list[Series], scalars: Mapping[str, float]) -> Series:
    """A lone rate in a file is that of the neural activity, and of whatever is as long."""
    rates = [scalars[key] for key in _RATES if key in scalars]
    rates += [1 / scalars[key] for key in _PERIODS if 0 < scalars.get(key, 0) < 1]
    neural = {each.frames.shape[0] for each in every if each.role in _NEURAL}
    if series.name == "kinematics" and "kinematics_hz" in scalars:
        rates = [scalars["kinematics_hz"]]
    elif neural and series.frames.shape[0] not in neural:
        return series
    if series.stamps or not rates or not 0 < rates[0] < np.inf:
        return series
    return replace(series, clock=series.clock_at(rates[0]))
