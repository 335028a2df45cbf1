"""Which of a file's variables are times, and whose."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.recordings.clock import TRIAL_PAUSE_SECONDS, Times
from edgebmi.recordings.contents import Series
from edgebmi.recordings.formats.times import is_time_name, row_times, timed_name
from edgebmi.recordings.frames import ArrayFrames, read_all
from edgebmi.recordings.names import listed, matching
from edgebmi.recordings.options import Options


def time_vectors(place: str, series: Sequence[Series], options: Options) -> list[Series]:
    """Those that serve every table of their length; those named with --time come first."""
    vectors = [each for each in series if each.frames.shape[1] == 1]
    names = [each.name for each in vectors]
    named = [vectors[at] for at in matching(options.get("time") or "", names)]
    usual = [each for each in vectors if is_time_name(each.name)]
    usual = usual or [x for x in vectors if x.trial_rows and x.name.lower().endswith("clock")]
    if options.get("time") and not named and not usual and "behaviour_file" not in options:
        raise InputError(f"{place} has no times {options['time']!r}; choose from {listed(names)}")
    lengths = {each.frames.shape[0] for each in named}
    return [*named, *(each for each in usual if each.frames.shape[0] not in lengths)]


def with_times(
    place: str, series: Sequence[Series], vectors: Sequence[Series], options: Options
) -> list[Series]:
    """Each takes the times of its own length: first those in its own struct, else of its name."""
    neural = {each.frames.shape[0] for each in series if each.role not in ("behaviour", "flag")}

    def seconds(vector: Series) -> Times:
        unit = None if vector.frames.shape[0] in neural else options.get("behaviour_time_unit")
        own: Options = {"time_unit": unit or options.get("time_unit")}
        return row_times(place, vector.name, read_all(place, vector.frames), own)

    times = {vector: seconds(vector) for vector in vectors}
    chosen, offered = {}, {}
    for each in series:
        fitting = [vector for vector in vectors if vector.frames.shape[0] == each.frames.shape[0]]
        fitting.sort(key=lambda x: x.name.rpartition(".")[0] != each.name.rpartition(".")[0])
        for vector in [] if fitting else _likely_times(place, each, series):
            offered[each] = vector.name
            stem, name = timed_name(vector.name) or "\0", each.name.rpartition(".")[2].lower()
            if name.startswith(stem) or stem.startswith(name):
                with suppress(InputError):  # without a unit it is only offered
                    times[vector] = seconds(vector)
                    progress.note(f"Taking {vector.name} as the times of {each.name}")
                    fitting = [vector]
        if fitting:
            chosen[each] = fitting[0]
    stamps = {key: ArrayFrames(x[:, None]) for key, x in _on_one_clock(times).items()}
    return [
        replace(each, stamps=stamps[chosen[each]])
        if each in chosen
        else replace(each, offered_times=offered.get(each))
        for each in series
        if each not in times
    ]


def _likely_times(place: str, series: Series, others: Sequence[Series]) -> list[Series]:
    """Vectors of its length that have a word for time in their name, and that rise."""
    return [
        each
        for each in others
        if each.frames.shape == (series.frames.shape[0], 1)
        and each is not series
        and timed_name(each.name) is not None
        and np.mean(np.diff(read_all(place, each.frames)[:, 0].astype(np.float64)) > 0) > 0.9
    ]


def _on_one_clock(times: dict[Series, Times]) -> dict[Series, Times]:
    """Where times start again in each trial, the trials are put one after another, with pauses."""
    by_trial = {
        vector: np.split(values, np.cumsum(vector.trial_rows)[:-1])
        for vector, values in times.items()
        if vector.trial_rows
    }
    if len({len(trials) for trials in by_trial.values()}) != 1:
        return times
    together = [np.concatenate(trial) for trial in zip(*by_trial.values(), strict=True)]
    ends = [(x.min(), x.max()) for trial in together if len(x := trial[np.isfinite(trial)])]
    if all(np.diff(np.ravel(ends))[1::2] > 0):
        return times
    stride = np.ptp(ends) + TRIAL_PAUSE_SECONDS
    return times | {
        vector: np.concatenate([trial + number * stride for number, trial in enumerate(trials)])
        for vector, trials in by_trial.items()
    }
