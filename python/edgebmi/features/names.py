"""What --features accepts: the names of signals, joined by +."""

import re

from edgebmi.errors import InputError
from edgebmi.program.front_end import AS_IS
from edgebmi.program.signals import Waveform
from edgebmi.recordings.options import Options, checked
from edgebmi.recordings.recording import Kind

# How the reader must arrange a file's units.
SINGLE_UNITS = {"sua": "sorted", "sua-all": "all", "sua-merged": "sorted-merged"}
_FROM_COUNTS = ("counts", *SINGLE_UNITS, "binning", "fks", "baks")
_FROM_RAW = ("esa", "esa-zero-phase", "esa-despiked", "mua-smoothed", "lmp", "sbp")
_WAVEFORMS = ("amplitude", "width", "trough", "peak")
_WAVEFORM = re.compile(rf"({'|'.join(_WAVEFORMS)})(?:-(sum|moment)([1-9]))?")

KINDS = (*_FROM_RAW, "mua", *_FROM_COUNTS, *_WAVEFORMS, AS_IS)


def split_names(features: str) -> list[str]:
    names = [name.strip() for name in features.lower().split("+")]
    for name in names:
        if name not in KINDS and not waveform_of(name):
            raise InputError(
                f"there are no features called {name!r}; choose from {', '.join(KINDS)}, "
                "or join several with +"
            )
    if len(set(names)) < len(names) or len(SINGLE_UNITS.keys() & names) > 1:
        raise InputError(f"{features} names a signal twice; name each once")
    if "sbp" in names and len(names) > 1:
        raise InputError(f"{features} joins sbp, which has a sample rate of its own; take it alone")
    if len({*map(source_of, names)} - {None}) > 1 or (AS_IS in names and len(names) > 1):
        raise InputError(
            f"{features} mixes signals of raw signal, spikes or given features; join only one sort"
        )
    return names


def waveform_of(name: str) -> Waveform | None:
    """Sums up to the third power, unless the name goes on as in width-moment2."""
    if not (match := _WAVEFORM.fullmatch(name)):
        return None
    values = {"kind": match[1], "statistic": match[2] or "sum", "powers": match[3] or 3}
    return Waveform.model_validate(values)


def source_of(name: str) -> Kind | None:
    """What a recording must hold to give this signal; None if counts or raw signal will do."""
    if name == AS_IS:
        return "features"
    if name in _FROM_RAW:
        return "raw"
    waveform = waveform_of(name)
    detected = waveform and (waveform.kind, waveform.statistic) == ("amplitude", "sum")
    return None if name == "mua" or (detected and waveform and waveform.powers <= 3) else "counts"


def reading_hints(features: str | None) -> Options:
    """The reading options that these features imply."""
    names = split_names(features) if features else []
    units = next((SINGLE_UNITS[name] for name in names if name in SINGLE_UNITS), None)
    return checked({"kind": next(filter(None, map(source_of, names)), None), "units": units})
