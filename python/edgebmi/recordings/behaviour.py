"""Choose the behaviour, and put it on the clock of the neural activity."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.recordings.clock import Clock, Span, Times, backwards, nominal_rate
from edgebmi.recordings.contents import Series
from edgebmi.recordings.frames import read_all
from edgebmi.recordings.limits import check_array_size
from edgebmi.recordings.names import listed, matching, output_names, pick_columns, terms
from edgebmi.recordings.options import Options
from edgebmi.recordings.overlap import check_overlap
from edgebmi.recordings.recording import Recording, rows_at

# A few dropped frames of a camera are bridged; a gap longer than both of these is not.
_GAP_PERIODS, _GAP_SECONDS = 2.5, 0.05


@dataclass(frozen=True)
class _Track:
    """A row of NaN stands in every gap."""

    times: Times
    rows: NDArray[np.float64]
    rate_hz: float

    def at(self, times: Times) -> NDArray[np.float64]:
        return rows_at(times, self.times, self.rows, self.rate_hz)


def choose_behaviour(name: str, offered: list[Series], wanted: str | None) -> list[Series]:
    groups: dict[str, list[Series]] = defaultdict(list)
    for series in offered:
        groups[series.group or series.name].append(series)
    if wanted:
        known = [column for series in offered for column in (series.name, *(series.columns or ()))]
        return [part for term in terms(wanted, known) for part in _named(name, term, groups)]

    likely = [key for key, group in groups.items() if group[0].is_default]
    likely = likely or [key for key, group in groups.items() if group[0].role == "behaviour"]
    if len(likely) == 1:
        if likely != ["kinematics"]:  # the plain layout's own name
            progress.note(f"Taking {_described(groups[likely[0]])} as the behaviour")
        return groups[likely[0]]
    if likely:
        raise InputError(
            f"{name} holds several behaviours: {listed(likely)}; choose with --behaviour"
        )
    inputs = f"name one of {listed(_names(groups))} with --behaviour, or " if groups else ""
    raise InputError(f"{name} holds no behaviour; {inputs}give a file with --behaviour-file")


def with_behaviour(
    recording: Recording,
    chosen: list[Series],
    frame_clock: Clock,
    valid: Series | None,
    options: Options,
) -> Recording:
    """`frame_clock` is that of the stored frames; a series with no times has a row for each."""
    first, *others = (_track(recording.name, series, frame_clock, options) for series in chosen)
    rows = (
        np.hstack([first.rows, *(each.at(first.times) for each in others)])
        if others
        else first.rows
    )
    units = {series.unit for series in chosen}
    unit = units.pop() if len(units) == 1 else ""

    differentiate = options.get("velocity")
    if differentiate is None and (differentiate := all(series.is_position for series in chosen)):
        progress.note("Decoding its velocity, as the papers do; --no-velocity keeps the position")
    if differentiate:
        from edgebmi.recordings.velocity import velocity  # SciPy's import takes a second

        rows, unit = velocity(first.times, rows, first.rate_hz), unit and f"{unit}/s"
    if valid:
        word = "false" if np.all(valid.gain > 0) else "true"
        progress.note(f"Leaving out the behaviour where {valid.name} is {word}")
        counted = _track(recording.name, valid, frame_clock, {}).at(first.times)[:, :1] > 0.5
        rows = np.where(counted, rows, np.nan)

    offset = options.get("behaviour_offset_seconds")
    times = first.times + offset if offset else first.times
    check_overlap(recording, times, first.rate_hz, aligned="behaviour_offset_seconds" in options)
    return replace(
        recording,
        kinematics=rows,
        kinematics_hz=first.rate_hz,
        kinematics_times=times,
        kinematics_unit=unit,
        kinematics_names=output_names([name for series in chosen for name in _columns(series)]),
    )


def _columns(series: Series) -> Sequence[str]:
    """A series of one column gives it its own name. Empty where there is none."""
    own = series.name.rpartition("/")[2]
    alone = series.frames.shape[1] == 1 and own != "kinematics"
    return series.columns or [own if alone else ""] * series.frames.shape[1]


def _named(name: str, term: str, groups: dict[str, list[Series]]) -> list[Series]:
    """A group, a series, a column, or SERIES:COLUMNS."""
    every = [series for group in groups.values() for series in group]
    columns = [(series, at) for series in every for at in range(len(series.columns or ()))]
    for names, parts in (
        (list(groups), lambda place: list(groups.values())[place]),
        ([series.name for series in every], lambda place: [every[place]]),
        (
            [(series.columns or ())[at] for series, at in columns],
            lambda place: [columns[place][0].take([columns[place][1]])],
        ),
    ):
        places = matching(term, names)
        if len(places) > 1 and not set(term) & set("*?"):
            raise InputError(
                f"{term!r} fits several in {name}: {listed(names[place] for place in places)}; "
                "give --behaviour the whole name"
            )
        if places:
            return [series for place in places for series in parts(place)]
    whole, _, part = term.rpartition(":")
    if whole and len(found := _named(name, whole, groups)) == 1:
        (series,) = found
        numbers = series.columns or tuple(map(str, range(series.frames.shape[1])))
        return [series.take(pick_columns(f"{series.name} in {name}", part, numbers))]
    raise InputError(f"{name} has no behaviour {term!r}; choose from {listed(_names(groups))}")


def _names(groups: dict[str, list[Series]]) -> list[str]:
    return [_described(group) for group in groups.values()]


def _described(group: list[Series]) -> str:
    first = group[0]
    if len(group) > 1:
        return f"{first.group} ({listed(series.name.rpartition('/')[2] for series in group)})"
    return f"{first.name} ({listed(first.columns)})" if first.columns else first.name


def _track(name: str, series: Series, frame_clock: Clock, options: Options) -> _Track:
    what = f"{series.name} for {name}"
    check_array_size(what, series.frames.shape, 8)
    if min(series.frames.shape) < 1:
        raise InputError(f"{what} is empty; choose another --behaviour")
    rows = read_all(what, series.frames).astype(np.float64, copy=False)
    if np.any(series.gain != 1) or np.any(series.offset):
        rows = rows * series.gain + series.offset
    if len(places := np.argwhere(np.isinf(rows))):
        raise InputError(f"{what} holds an infinite value at row {places[0, 0]}; make it NaN")
    if series.stamps is None:
        clock = series.clock or _assumed_clock(what, series, frame_clock, options)
        times, rate_hz = clock.middles(), clock.rate_hz
        gaps = np.cumsum([span.frames for span in clock.spans[:-1]], dtype=int)
    else:
        times, rows = _timed_rows(what, read_all(what, series.stamps)[:, 0], rows)
        steps = np.diff(times)
        typical = np.median(steps)
        rate_hz = nominal_rate(1 / float(steps[steps < 1.5 * typical].mean()))
        gaps = 1 + np.flatnonzero(steps > max(_GAP_PERIODS * typical, _GAP_SECONDS))
    if not len(gaps):
        return _Track(times, rows, rate_hz)
    middles = (times[gaps - 1] + times[gaps]) / 2
    return _Track(np.insert(times, gaps, middles), np.insert(rows, gaps, np.nan, axis=0), rate_hz)


def _assumed_clock(what: str, series: Series, frame_clock: Clock, options: Options) -> Clock:
    rows, spans = series.frames.shape[0], frame_clock.spans
    frames, trials = sum(span.frames for span in spans), [*filter(None, series.trial_rows)]
    if rate_hz := options.get("behaviour_rate_hz"):
        if len(trials) != len(spans):
            return Clock.steady(rows, rate_hz, spans[0].start)
        starts = zip(trials, (span.start for span in spans), strict=True)
        return Clock(rate_hz, tuple(Span.at_rate(n, start, rate_hz) for n, start in starts))
    if rows != frames:
        times = f"its times with --time {series.offered_times}, or " if series.offered_times else ""
        raise InputError(
            f"{what} has {rows:,} rows and no times, but the recording has {frames:,} frames; "
            f"give {times}its rate with --behaviour-rate"
        )
    return frame_clock


def _timed_rows(
    what: str, times: NDArray[np.number], rows: NDArray[np.float64]
) -> tuple[Times, NDArray[np.float64]]:
    """Without rows that have no time, or the same as the row before."""
    numbers = np.flatnonzero(np.isfinite(times))
    known = times[numbers].astype(np.float64)
    steps = np.diff(known, prepend=-np.inf)
    if len(wrong := np.flatnonzero(steps < 0)):
        raise backwards(what, numbers[wrong[0]], known[wrong[0] - 1 : wrong[0] + 1])
    if np.count_nonzero(steps) < 2:
        raise InputError(f"{what} has fewer than two rows with a time; choose another --behaviour")
    if dropped := len(rows) - np.count_nonzero(steps):
        progress.warn(f"{dropped:,} rows of {what} have no time of their own and are left out")
    return known[steps > 0], rows[numbers[steps > 0]]
