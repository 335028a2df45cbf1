"""Spike times into bins, and bins into wider ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.program.front_end import MAX_COUNT
from edgebmi.recordings.clock import Clock, Span, Times
from edgebmi.recordings.contents import Interval, Spikes
from edgebmi.recordings.limits import check_array_size, check_channels, check_seconds
from edgebmi.recordings.names import listed, pick_columns
from edgebmi.recordings.options import Options

DEFAULT_BIN_SECONDS = 0.004

_ON_THE_EDGE = 1e-6  # of a bin: a spike this close below an edge lies on it, but for rounding
_LATE_START_SECONDS = 60


def arrange_units(name: str, spikes: Spikes, options: Options, known: Sequence[str] = ()) -> Spikes:
    """With a channel for each column of counts that the options, or a model's `known`, ask for."""
    how = options.get("units") or ("merged" if spikes.by_channel else "all")
    if how == "sorted-merged":
        spikes = replace(
            spikes, units=tuple(unit for unit in spikes.units if unit.label == "sorted")
        )
    elif how != "merged":
        labels = ("sorted",) if how == "sorted" else ("sorted", "unsorted")
        units = [unit for unit in spikes.units if unit.label in labels]
        spikes = replace(
            spikes,
            channels=tuple(unit.name for unit in units),
            units=tuple(replace(unit, channel=place) for place, unit in enumerate(units)),
        )
    if not spikes.units:
        what = "sorted units; choose --units merged" if "sorted" in how else "spikes; use another"
        raise InputError(f"{name} holds no {what}")
    absent = [channel for channel in known if channel not in spikes.channels]
    if spikes.only_fired and 0 < len(absent) <= len(known) / 2:
        new = [] if options.get("channels") else [x for x in spikes.channels if x not in known]
        left_out = f"; {listed(new)} are not the model's, and are left out" if new else ""
        progress.warn(f"{name} holds no spike of {listed(absent)}, taken as silent{left_out}")
        numbers = {channel: number for number, channel in enumerate(spikes.channels)}
        spikes = _with_channels(spikes, known, [numbers.get(channel) for channel in known])
    elif wanted := options.get("channels"):
        picked = pick_columns(name, str(wanted), spikes.channels)
        spikes = _with_channels(spikes, [spikes.channels[channel] for channel in picked], picked)
    check_channels(name, len(spikes.channels))
    return spikes


def _with_channels(spikes: Spikes, names: Sequence[str], sources: Sequence[int | None]) -> Spikes:
    places = {channel: place for place, channel in enumerate(sources)}
    kept = (unit for unit in spikes.units if unit.channel in places)
    units = tuple(replace(unit, channel=places[unit.channel]) for unit in kept)
    return replace(spikes, channels=tuple(names), units=units)


def bin_spikes(name: str, spikes: Spikes, bin_seconds: float) -> tuple[NDArray[np.uint8], Clock]:
    """Whole bins from the start of each interval; a bin holds its first instant, not its last."""
    trains: list[list[Times]] = [[np.empty(0)] for _ in spikes.channels]
    for unit in spikes.units:
        if unit.label != "noise":
            trains[unit.channel].append(unit.times())
    if noise := sum(unit.label == "noise" for unit in spikes.units):
        progress.note(f"Leaving out {noise} units that the sorting marks as noise")
    channels = [np.concatenate(train) for train in trains]
    if not all(np.isfinite(times).all() for times in channels):
        raise InputError(f"{name} holds a spike time that is NaN or infinite; remove it")

    intervals = spikes.intervals or (_extent(name, channels, bin_seconds),)
    check_seconds(name, sum(abs(stop - start) for start, stop in intervals))
    sized = ((math.floor((b - a) / bin_seconds + 1e-3), a) for a, b in intervals)
    spans = tuple(Span.at_rate(bins, start, 1 / bin_seconds) for bins, start in sized if bins > 0)
    if not spans:
        raise InputError(f"{name} is shorter than one bin; choose a smaller --bin")
    shape = (sum(span.frames for span in spans), len(channels))
    check_array_size(f"the counts of {name}", shape, 1)

    counts = np.zeros(shape, np.uint8)
    for channel, times in enumerate(channels):
        bins, hits = np.unique(bins_of(times, spans, bin_seconds)[0], return_counts=True)
        _check_fits_a_byte(name, hits)
        counts[bins, channel] = hits
    if outside := sum(map(len, channels)) - int(counts.sum(dtype=np.int64)):
        progress.note(f"Leaving out {outside:,} spikes that lie outside the recorded time")
    return counts, Clock(1 / bin_seconds, spans)


def bins_of(
    times: Times, spans: tuple[Span, ...], bin_seconds: float
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The bin of each spike that lies in one, and which spikes those are."""
    starts, sizes = np.array([span.start for span in spans]), np.array([s.frames for s in spans])
    nudged = times + _ON_THE_EDGE * bin_seconds
    span = (np.searchsorted(starts, nudged, "right") - 1).clip(0)
    place = np.floor((nudged - starts[span]) / bin_seconds)
    inside = (place >= 0) & (place < sizes[span])
    return (np.cumsum(sizes) - sizes)[span[inside]] + place[inside].astype(int), inside


def widen_bins(
    name: str, values: NDArray[Any], clock: Clock, bin_seconds: float
) -> tuple[NDArray[Any], Clock]:
    """Counts are summed, and features averaged."""
    are_counts = values.dtype == np.uint8
    factor = round(bin_seconds * clock.rate_hz)
    if not math.isclose(factor, bin_seconds * clock.rate_hz, rel_tol=1e-4):
        raise InputError(
            f"{name} has bins of {1 / clock.rate_hz:g} s, which do not add up to "
            f"{bin_seconds:g} s; give --bin a whole multiple"
        )
    parts, spans, first = [], [], 0
    for span in clock.spans:
        if bins := span.frames // factor:
            narrow = values[first : first + bins * factor].reshape(bins, factor, -1)
            parts.append(narrow.sum(axis=1, dtype=np.uint32) if are_counts else narrow.mean(axis=1))
            spans.append(Span(bins, span.start, span.times(np.array([bins * factor]))[0].item()))
        first += span.frames
    if not parts:
        raise InputError(f"{name} is shorter than one bin; choose a smaller --bin")
    wide = np.concatenate(parts)
    if are_counts:
        _check_fits_a_byte(name, wide)
    return wide.astype(values.dtype), Clock(1 / bin_seconds, tuple(spans))


def _extent(name: str, channels: list[Times], bin_seconds: float) -> Interval:
    """From 0 s, unless the clock plainly started long before the recording."""
    if not (fired := [times for times in channels if len(times)]):
        raise InputError(f"{name} holds no spikes; use another")
    first, last = min(times.min() for times in fired), max(times.max() for times in fired)
    check_seconds(name, last - first)
    start = 0.0 if 0 <= first < _LATE_START_SECONDS else float(math.floor(first))
    return start, start + (
        math.floor((last - start) / bin_seconds + _ON_THE_EDGE) + 1
    ) * bin_seconds


def _check_fits_a_byte(name: str, counts: NDArray[Any]) -> None:
    if (most := counts.max(initial=0)) > MAX_COUNT:
        raise InputError(
            f"{name} has {most} spikes in one bin, and a count above {MAX_COUNT} does not fit a "
            "byte; choose a smaller --bin"
        )
