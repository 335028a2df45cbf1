"""How a recording is to be read; docs/formats.md describes each option."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.files import PathLike
from edgebmi.program.front_end import MAX_CHANNELS
from edgebmi.recordings.recording import Kind

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
CHOICES = {
    "kind": ("counts", "raw", "features"),
    "units": ("merged", "sorted", "all", "sorted-merged"),
    "time_unit": tuple(SECONDS_IN),
    "behaviour_time_unit": tuple(SECONDS_IN),
    "split": ("contiguous", "neurobench"),
    "velocity": (True, False),
}
_RANGES = {
    "bin_seconds": (1e-4, 60),
    "rate_hz": (1e-2, 1e7),
    "behaviour_rate_hz": (1e-2, 1e7),
    "behaviour_offset_seconds": (-1e11, 1e11),
    "channel_count": (1, MAX_CHANNELS),
    "scale": (1e-30, 1e30),
}


class Options(TypedDict, total=False):
    kind: Kind | None
    stream: str | None
    channels: str | Sequence[int | str] | None
    units: Literal["merged", "sorted", "all", "sorted-merged"] | None
    bin_seconds: float | None
    rate_hz: float | None
    channel_count: int | None
    scale: float | None
    time: str | None
    time_unit: Literal["s", "ms", "us"] | None
    axes: str | None
    behaviour: str | NDArray[Any] | None
    behaviour_file: PathLike | None
    behaviour_rate_hz: float | None
    behaviour_offset_seconds: float | None
    behaviour_time_unit: Literal["s", "ms", "us"] | None
    velocity: bool | None
    split: Literal["contiguous", "neurobench"] | None


def checked(given: Mapping[str, Any]) -> Options:
    """Without those that are None."""
    options = {key: value for key, value in given.items() if value is not None}
    for key, value in options.items():
        if key not in Options.__annotations__:
            known = ", ".join(Options.__annotations__)
            raise InputError(f"there is no reading option {key!r}; the options are {known}")
        if key in CHOICES and value not in CHOICES[key]:
            choices = ", ".join(map(str, CHOICES[key]))
            raise InputError(f"{flag(key)} cannot be {value!r}; choose from {choices}")
        if key in _RANGES:
            low, high = _RANGES[key]
            if not isinstance(value, int | float | np.number) or not low <= value <= high:
                raise InputError(
                    f"{flag(key)} cannot be {value!r}; choose a value from {low:g} to {high:g}"
                )
            options[key] = int(value) if key == "channel_count" else float(value)
    if not isinstance(channels := options.get("channels", ""), str):
        options["channels"] = ",".join(map(str, channels))
    return cast(Options, options)


def flag(key: str) -> str:
    """The option as the command line spells it."""
    return "--" + key.removesuffix("_seconds").removesuffix("_hz").replace("_", "-")
