"""Variables that hold trials: fields of a struct array, cell arrays, and arrays of three axes."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.recordings.binned import looks_like_counts
from edgebmi.recordings.formats.times import are_spike_times, is_time_name

Cells = list[NDArray[Any]]

_AXES = ("trial", "time", "channel")
_FEWEST_ROWS = 4  # fewer, in every trial, describe it and do not run through it


def trial_tables(variables: Mapping[str, Any], axes: str | None) -> dict[str, Cells]:
    """Each such variable's trials, as [time, columns]. One number a trial is a table of one row."""
    groups: dict[tuple[str, int], dict[str, Cells]] = defaultdict(dict)
    for name, value in variables.items():
        if isinstance(value, list) and all(np.ndim(cell) <= 2 for cell in value):
            groups[name.partition(".")[0] * ("." in name), len(value)][name] = value
    found = _from_cubes(variables, axes)
    for group in groups.values():
        found |= _from_cells({name: [*map(np.atleast_2d, cells)] for name, cells in group.items()})
    return found


def cube_trials(name: str, cube: NDArray[Any], order: Sequence[int]) -> Cells:
    """`order` gives the axes of trials, time and channels."""
    trials, rows, columns = (cube.shape[axis] for axis in order)
    names = ",".join(_AXES[list(order).index(axis)] for axis in range(3))
    progress.note(
        f"Taking {name} as {trials:,} trials of {rows:,} rows and {columns:,} columns "
        f"(--axes {names})"
    )
    return list(cube.transpose(order))


def stated_order(axes: str | None) -> list[int] | None:
    if axes is None:
        return None
    names = [name.strip().lower().removesuffix("s") for name in axes.split(",")]
    if sorted(names) != sorted(_AXES):
        raise InputError(f"--axes cannot be {axes!r}; give {','.join(_AXES)} in the array's order")
    return [names.index(name) for name in _AXES]


def is_cube(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.squeeze().ndim == 3 and _has_numbers(value)


def _has_numbers(value: NDArray[Any]) -> bool:
    return value.dtype.kind in "biuf" and value.size > 0


def _from_cubes(variables: Mapping[str, Any], axes: str | None) -> dict[str, Cells]:

    cubes = {name: value.squeeze() for name, value in variables.items() if is_cube(value)}
    if not cubes:
        return {}
    main = max(cubes.values(), key=np.size)
    arrays = {
        name: x.squeeze()
        for name, x in variables.items()
        if isinstance(x, np.ndarray) and name not in cubes and _has_numbers(x)
    }
    order = stated_order(axes) or _guessed_order(main, list(cubes.values()), arrays)
    trials, rows, _ = (main.shape[axis] for axis in order)
    found = {
        name: cube_trials(name, cube, order)
        for name, cube in cubes.items()
        if cube.shape[order[0]] == trials
    }
    flat = tuple(length for axis, length in enumerate(main.shape) if axis != order[2])
    for name, array in arrays.items():
        if array.shape == flat:  # one column, whose axis has been squeezed out
            found[name] = list(np.expand_dims(array, order[2]).transpose(order))
        elif array.shape == (rows,) and is_time_name(name):
            found[name] = [array[:, None]] * trials
    return found


def _guessed_order(
    main: NDArray[Any], cubes: list[NDArray[Any]], arrays: Mapping[str, NDArray[Any]]
) -> list[int]:
    """Activity and behaviour differ only in their columns, and behaviour is smooth in time."""
    others = (x for x in cubes if np.count_nonzero(np.not_equal(x.shape, main.shape)) == 1)
    if (other := next(others, None)) is None:
        return [0, 1, 2]
    channels = int(np.argmax(np.not_equal(other.shape, main.shape)))
    timed = {x.size for name, x in arrays.items() if x.ndim == 1 and is_time_name(name)}

    def roughness(axis: int) -> tuple[bool, float]:
        bends = np.diff(other.astype(np.float64), n=min(2, other.shape[axis] - 1), axis=axis)
        return main.shape[axis] not in timed, float(np.nanmean(np.abs(bends)))

    time, trials = sorted({0, 1, 2} - {channels}, key=roughness)
    return [trials, time, channels]


def _from_cells(group: dict[str, Cells]) -> dict[str, Cells]:
    """Nothing, if the cells are units and not trials."""
    filled = {name: [x for x in cells if x.size] for name, cells in group.items()}
    lengths = Counter(n for cells in filled.values() if cells for n in {*cells[0].shape} - {1})
    tables = {
        name: table
        for name, cells in group.items()
        if filled[name] and (table := _along_time(cells, filled[name], lengths))
    }
    rows = {name: tuple(map(len, cells)) for name, cells in tables.items()}
    spikes = {name for name in tables if are_spike_times(group[name]) and not _even(tables[name])}
    matrices = [
        name
        for name, cells in tables.items()
        if cells[0].shape[1] > 1 and max(rows[name]) >= _FEWEST_ROWS
        and all(rows[name] != rows[other] for other in spikes)
    ]  # fmt: skip
    shared = Counter(rows.values())
    if spikes:
        matrices = [x for x in matrices if shared[rows[x]] > 1 or looks_like_counts(tables[x][0])]
    if not matrices:
        return {}
    main = rows[max(matrices, key=lambda name: sum(x.size for x in tables[name]))]
    return {
        name: _with_gaps(cells, main) if max(rows[name]) >= _FEWEST_ROWS else _one_number(cells)
        for name, cells in tables.items()
    } | {name: [] for name in spikes}


def _along_time(cells: Cells, filled: Cells, lengths: Counter[int]) -> Cells | None:
    """Time is the axis that differs between trials, or else the one that other fields share."""
    steady = [len({cell.shape[axis] for cell in filled}) == 1 for axis in (0, 1)]
    if not any(steady):
        return None
    shape = filled[0].shape
    time = max((0, 1), key=lambda axis: (not steady[axis], lengths[shape[axis]], shape[axis]))
    empty = np.empty((0, shape[1 - time]), filled[0].dtype)
    return [(cell.T if time else cell) if cell.size else empty for cell in cells]


def _even(cells: Cells) -> bool:
    """As the times of rows are, and those of spikes are not."""
    steps = np.concatenate([np.diff(cell.ravel().astype(np.float64)) for cell in cells])
    return bool(np.mean(np.isclose(steps, np.median(steps), rtol=0.2)) > 0.95)


def _with_gaps(cells: Cells, rows: Sequence[int]) -> Cells:
    """NaN stands in for an empty field, if it elsewhere has a row for each of the activity's."""
    pairs = list(zip(cells, rows, strict=True))
    if not all(len(cell) in (0, count) or not count for cell, count in pairs):
        return cells
    return [
        cell[:count] if len(cell) or not count else np.full((count, cell.shape[1]), np.nan)
        for cell, count in pairs
    ]


def _one_number(cells: Cells) -> Cells:
    """Such as a bin width that every trial states. Nothing, where they differ."""
    values = np.unique(np.concatenate([cell.ravel() for cell in cells]))
    return [values[None]] if len(values) == 1 else []
