"""The spikes and digital events of a Blackrock .nev, from neo's reader."""

import struct
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edgebmi.recordings.clock import Clock, Span, Times, in_order
from edgebmi.recordings.contents import Spikes, Unit
from edgebmi.recordings.formats import rigs

_LABELS: dict[int, Literal["unsorted", "noise"]] = {0: "unsorted", 255: "noise"}
_BANK = 32  # electrodes are wired in banks, so a silent one at the end still counts
_ANALOG_INPUTS = range(129, 145)
_SIZES = struct.Struct("<12xII")  # the bytes of the headers, and of a packet
_TICK_SECONDS = 1 / 30_000


def nev_spikes(path: Path, reader: Any, signal_clock: Clock | None) -> Spikes:
    """A .nev does not mark a pause, so pauses come from the signal beside it."""
    _check_whole_packets(path)
    names = [str(name) for name in reader.header["spike_channels"]["name"]]
    numbers = [tuple(map(int, name.removeprefix("ch").split("#"))) for name in names]
    fired = {electrode for electrode, _ in numbers}
    if fired and max(fired) < _ANALOG_INPUTS.stop:
        fired = fired - set(_ANALOG_INPUTS) or fired
    banks = sorted({(electrode - 1) // _BANK for electrode in fired})
    electrodes = [bank * _BANK + pin + 1 for bank in banks for pin in range(_BANK)]
    units = (
        Unit(
            name=names[index],
            channel=electrodes.index(electrode),
            label=_LABELS.get(unit, "sorted"),
            times=partial(_times, reader, index),
            waveforms=partial(_waveforms, reader, index),
        )
        for index, (electrode, unit) in enumerate(numbers)
        if electrode in fired
    )
    spans = signal_clock.spans if signal_clock and len(signal_clock.spans) > 1 else ()
    if reader.segment_count(0) > 1:
        spans = in_order(_spans(reader))
    return Spikes(
        name="spikes",
        channels=tuple(f"ch{electrode}" for electrode in electrodes),
        units=tuple(units),
        intervals=tuple((span.start, span.stop) for span in spans),
        only_fired=True,
    )


def digital_events(reader: Any) -> tuple[Times, NDArray[np.int64]]:
    """The times and codes of the digital input port."""
    port = list(reader.header["event_channels"]["name"]).index("digital_input_port")
    times, codes = [np.empty(0)], [np.empty(0, np.int64)]
    for segment, shift in enumerate(_shifts(reader)):
        ticks, _, labels = reader.get_event_timestamps(0, segment, port)
        times.append(reader.rescale_event_timestamp(ticks, "float64", port) + shift)
        codes.append(labels.astype(np.int64))
    return np.concatenate(times), np.concatenate(codes)


def _times(reader: Any, unit: int) -> Times:
    segments = (
        reader.rescale_spike_timestamp(reader.get_spike_timestamps(0, at, unit), "float64") + shift
        for at, shift in enumerate(_shifts(reader))
    )
    return np.concatenate(list(segments))


def _waveforms(reader: Any, unit: int) -> NDArray[np.float64]:
    segments = range(reader.segment_count(0))
    stored = np.concatenate([reader.get_spike_raw_waveforms(0, at, unit) for at in segments])
    return reader.rescale_waveforms_to_float(stored, "float64", unit) * 1e-6


def _spans(reader: Any) -> list[Span]:
    return [
        Span(1, reader.segment_t_start(0, at), reader.segment_t_stop(0, at) + _TICK_SECONDS)
        for at in range(reader.segment_count(0))
    ]


def _shifts(reader: Any) -> list[float]:
    spans = _spans(reader)
    return [moved.start - span.start for span, moved in zip(spans, in_order(spans), strict=True)]


def _check_whole_packets(path: Path) -> None:
    with path.open("rb") as file:
        headers, packet = _SIZES.unpack(file.read(_SIZES.size))
    packets, rest = divmod(path.stat().st_size - headers, packet)
    if rest:
        rigs.warn_cut_off(path, packets, "events")
