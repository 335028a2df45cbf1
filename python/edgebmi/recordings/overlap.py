"""Whether activity and behaviour are on one clock."""

import numpy as np

from edgebmi.errors import InputError
from edgebmi.recordings.clock import Times
from edgebmi.recordings.recording import Recording

# A short task within a long recording is usual, and so is a short cut of a long task.
_LEAST_OF_THE_LONGER, _LEAST_OF_THE_SHORTER = 0.01, 0.1
_UNITS = {"ms": 1e3, "us": 1e6}


def check_overlap(recording: Recording, times: Times, rate_hz: float, *, aligned: bool) -> None:
    """`times` are the behaviour's. Where the user has `aligned` them, any overlap will do."""
    start, stop = recording.spans[0].start, recording.spans[-1].stop
    activity, behaviour = recording.seconds, len(times) / rate_hz
    shared = min(np.count_nonzero((times >= start) & (times <= stop)) / rate_hz, activity)
    shorter, longer = sorted((activity, behaviour))
    least = max(_LEAST_OF_THE_LONGER * longer, _LEAST_OF_THE_SHORTER * shorter)
    if times[-1] >= start and times[0] <= stop and (aligned or shared >= least):
        return
    raise InputError(
        f"the behaviour runs from {times[0]:.10g} to {times[-1]:.10g} s but {recording.name} "
        f"from {start:.10g} to {stop:.10g} s; {_likely_cause(activity / behaviour)}"
    )


def _likely_cause(ratio: float) -> str:
    """`ratio` is how much longer the activity lasts."""
    if _LEAST_OF_THE_LONGER <= ratio <= 1 / _LEAST_OF_THE_LONGER:
        return "their clocks start apart, so align them with --behaviour-offset"
    meant = ", or --behaviour-offset 0 if it is meant"
    for unit, factor in _UNITS.items():
        if 1 / 2 < ratio / factor < 2:
            flags = f"--time-unit {unit} --behaviour-time-unit s"
            return f"the activity's times seem to be in {unit}, so give {flags}{meant}"
        if 1 / 2 < ratio * factor < 2:
            flags = f"--behaviour-time-unit {unit}"
            return f"the behaviour's times seem to be in {unit}, so give {flags}{meant}"
    if ratio > 1:
        return f"the activity's times may count samples, so give their --rate{meant}"
    return f"the behaviour's rate may be wrong, or a period, so mend it{meant}"
