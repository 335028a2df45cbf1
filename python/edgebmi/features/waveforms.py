"""Features of the spike waveforms that a file stores: microvolts, and samples for the width."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.program.signals import Waveform
from edgebmi.recordings.bins import bins_of
from edgebmi.recordings.recording import Recording

Floats = NDArray[np.float64]

_MEASURES: dict[str, Callable[[Floats], Floats]] = {
    "amplitude": lambda waves: 1e6 * np.ptp(waves, axis=1),
    "width": lambda waves: np.abs(waves.argmax(axis=1) - waves.argmin(axis=1)).astype(float),
    "trough": lambda waves: 1e6 * waves.min(axis=1),
    "peak": lambda waves: 1e6 * waves.max(axis=1),
}


def waveform_sums(waveform: Waveform, recording: Recording) -> Floats:
    """[bins, powers, channels]: in each bin, the sums of the measure to the powers from 0 up."""
    sums = np.zeros((recording.samples, 1 + waveform.powers, recording.channels))
    units = [unit for unit in recording.units if unit.label != "noise" and len(unit.times())]
    if not units or not all(unit.waveforms for unit in units):
        raise InputError(
            f"{recording.name} stores no waveform for each spike, which {waveform.kind} needs; "
            "use a file that does, such as a .nev, or take amplitude from raw signal"
        )
    for unit in units:
        assert unit.waveforms
        bins, inside = bins_of(unit.times(), recording.spans, recording.frame_seconds)
        values = _MEASURES[waveform.kind](_on_the_main_electrode(unit.waveforms())[inside])
        for power in range(1 + waveform.powers):
            np.add.at(sums[:, power, unit.channel], bins, values**power)
    return sums


def _on_the_main_electrode(waves: Floats) -> Floats:
    """From [spikes, electrodes, samples], the electrode where the unit is largest."""
    return waves[:, np.ptp(waves.mean(axis=0), axis=1).argmax()]
