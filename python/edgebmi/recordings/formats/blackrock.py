"""Blackrock .nsX and .nev. The other files of the same name are companions of the one named."""

import re
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio import BlackrockRawIO
from numpy.typing import NDArray

from edgebmi.recordings.contents import Contents, Series, Stream, Trial, as_companions
from edgebmi.recordings.damage import damaged
from edgebmi.recordings.formats import brochier, rigs
from edgebmi.recordings.formats.blackrock_events import digital_events, nev_spikes
from edgebmi.recordings.formats.companions import optional
from edgebmi.recordings.options import Options

_OLDEST_NSX = b"NEURALSG"  # specification 2.1: no gain, and no count of samples
_MAGIC = (_OLDEST_NSX, b"NEURALCD", b"BRSMPGRP", b"NEURALEV", b"BREVENTS")
_PAUSE_MS = 0.5
_LAST_ELECTRODE = 128  # of the smaller signal processor; its analog inputs follow
_COARSEST_ELECTRODE_VOLTS = 5e-5
_MOST_RESTARTS = 1000
_OUT_OF_ORDER_SECONDS = 0.1
_TIMES_A_CHUNK = 2**17


class _Reader(BlackrockRawIO):
    def _create_mmap_view(self, **view: Any) -> NDArray[Any]:
        """Where each sample has its own time, neo would map the whole file to read the times."""
        if view.get("num_channels") or not view.get("packet_size"):
            return super()._create_mmap_view(**view)
        times = np.empty(view["num_samples"], view["dtype"])
        for first in range(0, len(times), _TIMES_A_CHUNK):
            part = times[first : first + _TIMES_A_CHUNK]
            window = {"offset": view["offset"] + first * view["packet_size"]}
            part[:] = super()._create_mmap_view(**view | window | {"num_samples": len(part)})
        return times

    def _get_event_segment_ids(self, events: Any, masks: Any, spec: str) -> NDArray[Any]:
        """neo takes each step back in time for a restart, but packets can just be out of order."""
        if spec in ("2.1", "2.2"):
            return np.zeros(len(events), int)
        known = np.flatnonzero(np.any(list(masks.values()), axis=0))
        ticks = events["timestamp"][known].astype(np.int64)
        slack = _OUT_OF_ORDER_SECONDS * self._nev_basic_header["timestamp_resolution"]
        restarts = self._get_reset_event_mask(events, masks, spec)
        restarts[known[1:][np.diff(ticks) < -slack]] = True
        if np.count_nonzero(restarts) > _MOST_RESTARTS:
            raise ValueError("the times of its events are in no order")
        self._nb_segment_nev = 1 + np.count_nonzero(restarts)
        return np.asarray(restarts.cumsum())

    def _read_nev_data(self, spec: str, filename: str) -> dict[str, Any]:
        """Sorted, as neo takes them to be."""
        found: dict[str, Any] = super()._read_nev_data(spec, filename)
        for kind, (events, segments) in found.items():
            if (events["timestamp"][1:] < events["timestamp"][:-1]).any():
                found[kind] = events[np.lexsort((events["timestamp"], segments))], segments
        return found


class _Session:
    """The files that belong with `path`. A sorted NAME-02.nev belongs with NAME.ns5."""

    def __init__(self, path: Path) -> None:
        base = path.with_suffix("")
        if path.suffix == ".nev" and not _signal_files(base):
            base = base.with_name(re.sub(r"-\d\d$", "", base.name))
        self._base = base
        self.signals = _signal_files(base)
        sortings = re.compile(re.escape(base.name) + r"(-\d\d)?\.nev")
        events = [file for file in base.parent.iterdir() if sortings.fullmatch(file.name)]
        events.sort(key=lambda file: file.stem)  # the latest sorting comes last
        self.events = path if path.suffix == ".nev" else (events[-1] if events else None)

    def open(self, signals: list[Path], events: Path | None) -> Any:
        for file in [*signals, *filter(None, [events])]:
            _magic(file)
        base = self._base.absolute()
        reader = _Reader(
            str(base),
            nsx_override=str(base if signals else base / "none"),
            nev_override=str(events.absolute()) if events else None,
            nsx_to_load=[int(file.suffix[-1]) for file in signals],
            load_nev=events is not None,
            gap_tolerance_ms=_PAUSE_MS,
        )
        reader.parse_header()
        return reader

    @cached_property
    def event_reader(self) -> Any:
        """With the signals where specification 2.1 keeps their gain here, or the clock restarts."""
        oldest = [file for file in self.signals if _starts_with(file, _OLDEST_NSX)]
        if oldest and (reader := optional(lambda: self.open(oldest, self.events))):
            return reader
        reader = self.open([], self.events)
        if reader.segment_count(0) > 1 and self.signals:
            return optional(lambda: self.open(self.signals[:1], self.events)) or reader
        return reader

    def series(self, file: Path) -> list[Series]:
        number, reader = file.suffix[-1], None
        if _magic(file) == _OLDEST_NSX and self.events:
            reader = optional(lambda: self.event_reader)
        if reader is None or number not in reader.header["signal_streams"]["id"]:
            reader = self.open([file], None)
        stream = list(reader.header["signal_streams"]["id"]).index(number)
        series, channels = rigs.neo_series(file, reader, stream)
        if _magic(file) == _OLDEST_NSX and (file.stat().st_size - 32) % (2 * len(channels)):
            rigs.warn_cut_off(file, series.frames.shape[0], "frames")
        series = replace(_with_measured_ends(series, reader), name=file.suffix[1:])
        auxiliary = [_is_analog_input(channel) for channel in channels]
        parts = rigs.apart_from_auxiliary(series, auxiliary, channels["units"])
        if brochier.DISPLACEMENT_CHANNEL in channels["id"] and self.trials:
            column = list(channels["id"]).index(brochier.DISPLACEMENT_CHANNEL)
            parts.append(brochier.displacement(series, column, str(channels["units"][column])))
        return parts

    @cached_property
    def trials(self) -> list[Trial]:
        events = optional(lambda: digital_events(self.event_reader)) if self.events else None
        return brochier.trials(*events) if events else []


def read(path: Path, options: Options) -> Contents:
    rigs.require_lower_case(path)
    session = _Session(path)
    own: list[Stream] = [] if path.suffix == ".nev" else [*session.series(path)]
    others: list[Stream] = []
    if path.suffix == ".nev":
        _ = session.event_reader  # its damage is an error, a companion's only a warning
    for file in session.signals:
        if file != path:
            others += optional(partial(session.series, file)) or []
    clocks = [each.clock for each in [*own, *others] if isinstance(each, Series) and each.clock]
    wants_spikes = options.get("kind") == "counts" or options.get("stream") == "spikes"
    if path.suffix == ".nev":
        own.append(nev_spikes(path, session.event_reader, clocks[0] if clocks else None))
    elif (events := session.events) and wants_spikes:  # a large .nev takes seconds to list
        others.append(nev_spikes(events, session.event_reader, clocks[0]))
    has_displacement = any(stream.name == brochier.NAME for stream in [*own, *others])
    trials = session.trials if has_displacement or path.suffix == ".nev" else []
    return Contents([*own, *as_companions(others)], trials=trials)


def _signal_files(base: Path) -> list[Path]:
    files = (base.with_name(f"{base.name}.ns{number}") for number in range(1, 7))
    return [file for file in files if file.is_file()]


def _starts_with(file: Path, magic: bytes) -> bool:
    with file.open("rb") as opened:
        return opened.read(len(magic)) == magic


def _magic(file: Path) -> bytes:
    for magic in _MAGIC:
        if _starts_with(file, magic):
            return magic
    raise damaged(file, "it does not start as a Blackrock file does")


def _is_analog_input(channel: Any) -> bool:
    volts = abs(channel["gain"]) * (1e-3 if channel["units"] == "mV" else 1e-6)
    coarse = int(channel["id"]) > _LAST_ELECTRODE and volts > _COARSEST_ELECTRODE_VOLTS
    return bool(coarse or channel["name"].startswith("ainp"))


def _with_measured_ends(series: Series, reader: Any) -> Series:
    """Times from the network's clock drift against the nominal rate."""
    clock = series.clock
    if (
        not clock
        or reader.header["event_channels"].size
        or len(clock.spans) != reader.segment_count(0)
    ):
        return series
    spans = (
        replace(
            span, stop=span.start + reader.segment_t_stop(0, at) - reader.segment_t_start(0, at)
        )
        for at, span in enumerate(clock.spans)
    )
    return replace(series, clock=replace(clock, spans=tuple(spans)))
