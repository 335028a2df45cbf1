"""Times in files that do not say what their numbers are."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.recordings.clock import Times
from edgebmi.recordings.contents import Spikes, spikes_of
from edgebmi.recordings.limits import check_channels
from edgebmi.recordings.names import natural_key
from edgebmi.recordings.options import SECONDS_IN, Options

_UNITS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milliseconds?",
    "us": r"[uµμ]s|usecs?|microseconds?",
}
_UNIT = "|".join(_UNITS.values())
_TIME = re.compile(
    rf"(?:spike[ _]?)?(?:t|ts|times?|time[ _]?stamps?|seconds|zeit|temps|tiempo)"
    rf"(?:[ _/]*[(\[]?(?:in[ _])?(?:{_UNIT})[)\]]?)?",
    re.IGNORECASE,
)
_TIME_WORD = re.compile(rf"^(?:t|times?)[ _]|[ _](?:t|ts|times?|time_?stamps?)(?:_(?:{_UNIT}))?$")
_BACKWARD_SHARE, _FEWEST_RISING = 0.1, 0.25  # of the steps
_LARGEST_STEP_BACK = 0.02  # of all the time


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(name.rpartition(".")[2].strip()))


def timed_name(name: str) -> str | None:
    """What a name such as vel_times or t_hand says that it times, in lower case."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name.rpartition(".")[2]).lower()
    found = _TIME_WORD.search(words)
    return found and (words[: found.start()] + words[found.end() :]).replace("_", "").strip()


def are_spike_times(trains: Sequence[NDArray[Any]]) -> bool:
    """Vectors that rise, but for repeats and a few small steps back."""
    if not trains or any(train.size not in (0, max(train.shape, default=1)) for train in trains):
        return False
    times = [train.astype(np.float64).ravel() for train in trains]
    if max(map(len, times)) < 3:
        return False
    steps, extent = np.concatenate([*map(np.diff, times)]), np.ptp(np.concatenate(times))
    few_back = np.count_nonzero(steps < 0) <= 1 + _BACKWARD_SHARE * len(steps)
    small = -steps.min() <= _LARGEST_STEP_BACK * extent
    return bool(few_back and small and np.mean(steps > 0) >= _FEWEST_RISING)


def row_times(place: str, name: str, values: NDArray[Any], options: Options) -> Times:
    """In seconds. Steps of one or more, with no unit, are as likely milliseconds or row numbers."""
    times = values.astype(np.float64).ravel()
    unit = _stated_unit(name, options)
    steps = np.diff(times[np.isfinite(times)])
    if unit is None and len(steps) and (step := np.median(steps)) >= 1:
        raise InputError(
            f"{name} in {place} rises by {step:g} a row and has no unit; "
            "give it with --time-unit s, ms or us"
        )
    return times * (unit or 1)


def spike_trains(
    place: str, name: str, trains: dict[str, NDArray[Any]], options: Options
) -> Spikes:
    """Whole numbers with no unit are as likely milliseconds or samples."""
    unit = _stated_unit(name, options) or 1 / (options.get("rate_hz") or np.inf)
    times = {key: train.astype(np.float64).ravel() for key, train in trains.items()}
    if not unit and all(np.array_equal(train, np.rint(train)) for train in times.values()):
        raise InputError(
            f"the spike times in {place} are whole numbers with no unit; give it with "
            "--time-unit s, ms or us, or the rate of the samples that they count with --rate"
        )
    return spikes_of(name, {key: train * (unit or 1) for key, train in times.items()})


def spike_list(
    place: str, name: str, times: NDArray[Any], units: NDArray[Any], options: Options
) -> Spikes:
    """From a list with a row for each spike. Units are in the order of their numbers or names."""
    labels, places = np.unique(units, return_inverse=True)
    check_channels(place, len(labels))
    names = [
        f"{label:.15g}" if isinstance(label, float) else str(label) for label in labels.tolist()
    ]
    order = np.argsort(places, kind="stable")
    trains = dict(zip(names, np.split(times[order], np.cumsum(np.bincount(places))), strict=False))
    if units.dtype.kind == "U":
        names.sort(key=natural_key)
    ordered = {unit: trains[unit] for unit in names}
    return replace(spike_trains(place, name, ordered, options), only_fired=True)


def _stated_unit(name: str, options: Options) -> float | None:
    for unit, spellings in _UNITS.items():
        if re.search(rf"(?:[ _/(\[]|^(?=sec))(?:{spellings})[)\]]?$", name, re.IGNORECASE):
            return SECONDS_IN[unit]
    given = options.get("time_unit")
    return SECONDS_IN[given] if given else None
