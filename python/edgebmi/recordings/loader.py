"""Open a recording, whatever form it is given in."""

import math
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.files import PathLike
from edgebmi.program.model import Model
from edgebmi.recordings.activity import clock_of, from_series, from_spikes
from edgebmi.recordings.behaviour import choose_behaviour, with_behaviour
from edgebmi.recordings.clock import Clock
from edgebmi.recordings.contents import Contents, Series, Spikes, Stream, Trial
from edgebmi.recordings.damage import reading
from edgebmi.recordings.formats.detection import (
    Source,
    format_of,
    name_of,
    read_behaviour,
    read_contents,
)
from edgebmi.recordings.formats.plain import read_plain
from edgebmi.recordings.neurobench_task import neurobench_recording
from edgebmi.recordings.options import Options, checked, flag
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.streams import choose_stream

Data = Recording | PathLike

# These belong to one session, so a model does not pass them on.
_OF_ONE_SESSION = ("kind", "behaviour_file", "behaviour_offset_seconds")
_FROM_A_SECOND_FILE = "second_file"


def load_recording(
    path: Source, *, model: Model | None = None, **options: Unpack[Options]
) -> Recording:
    """Open and check a recording. Raw signal is read later, in chunks.

    `path` is a file or folder, a NumPy array, a mapping in the plain layout, or a SpikeInterface
    recording. docs/formats.md describes the options. With `model`, those that are not given are
    the ones that it was trained with.
    """
    given = checked(options)
    form = format_of(path, given)
    chosen = _like_training(model, form, given) | given if model else given
    if form == "npz" and not chosen.keys() - {"kind"}:
        return read_plain(path, chosen.get("kind"))
    contents = read_contents(path, form, chosen)
    return make_recording(name_of(path), form, contents, chosen, given, model)


def as_recording(data: Data, model: Model | None = None, hints: Options | None = None) -> Recording:
    return data if isinstance(data, Recording) else load_recording(data, model=model, **hints or {})


def make_recording(
    name: str,
    form: str,
    contents: Contents,
    options: Options,
    given: Options,
    model: Model | None = None,
) -> Recording:
    """`given` are those of the options that the user gave; the rest come from `model`."""
    with reading(name):
        if options.get("split") == "neurobench":
            recording = neurobench_recording(name, contents, options)
        else:
            stream = choose_stream(name, contents, options)
            options = _to_fit(model, stream) | options if model else options
            known = model.channels if model and "channels" not in given else ()
            recording = _from_stream(name, stream, contents, options, given, known)
    trials = tuple(contents.trials) or recording.trials
    return replace(
        recording,
        format=form,
        options={**_to_pass_on(options), **recording.options},
        trials=trials,
        trial=_trial_of_each_bin(recording, trials),
        simulated=contents.simulated,
    )


def _from_stream(
    name: str,
    stream: Stream,
    contents: Contents,
    options: Options,
    given: Options,
    known: Sequence[str],
) -> Recording:
    if isinstance(stream, Spikes):
        recording = from_spikes(name, stream, options, known)
        clock = Clock(recording.rate_hz, recording.spans)
    else:
        clock = clock_of(name, stream, options)
        recording = from_series(name, stream, clock, options, known)
    try:
        place, offered, valid = name, _beside(stream, contents), contents.valid
        wanted = options.get("behaviour")
        if isinstance(wanted, np.ndarray):
            place, offered, wanted = "the behaviour", read_behaviour(wanted, options).series, None
        elif second := options.get("behaviour_file"):
            other = read_behaviour(second, options)
            place, offered, valid = os.fspath(second), other.series, other.valid
        chosen = choose_behaviour(place, offered, wanted)
        if "behaviour_offset_seconds" not in options:
            chosen = [_row_for_row(series, stream, clock) for series in chosen]
        return with_behaviour(recording, chosen, clock, valid, options)
    except InputError as error:
        if any(key.startswith(("behaviour", "velocity")) for key in given):
            raise
        return replace(recording, why_no_behaviour=str(error))  # not every command needs it


def _beside(stream: Stream, contents: Contents) -> list[Series]:
    return [series for series in contents.series if series is not stream and series.role != "raw"]


def _row_for_row(series: Series, stream: Stream, clock: Clock) -> Series:
    """A series goes row by row with a stream that has the same times, or none but the same rate."""
    if isinstance(stream, Spikes) or series.stamps is None:
        return series
    untimed = not stream.stamps and clock.spans[0].start == 0 and len(clock.spans) == 1
    alike = series.frames.shape[0] == stream.frames.shape[0] and math.isclose(
        series.rate_hz or 0, clock.rate_hz, rel_tol=1e-3
    )
    if series.stamps is stream.stamps or (untimed and alike):
        return replace(series, stamps=None, clock=clock)
    return series


def _trial_of_each_bin(recording: Recording, trials: Sequence[Trial]) -> NDArray[np.integer] | None:
    """-1 between trials."""
    if recording.kind == "raw" or not trials:
        return None
    times = recording.step_times(recording.samples, recording.frame_seconds)
    trial = np.full(recording.samples, -1)
    for number, each in enumerate(trials):
        first, stop = np.searchsorted(times, (each.start, each.stop))
        trial[first:stop] = number
    return trial


def _to_pass_on(options: Mapping[str, Any]) -> dict[str, Any]:
    kept = {
        key: value
        for key, value in options.items()
        if key not in _OF_ONE_SESSION and not isinstance(value, np.ndarray)
    }
    return kept | ({_FROM_A_SECOND_FILE: True} if "behaviour_file" in options else {})


def _to_fit(model: Model, stream: Stream) -> Options:
    """Where the file leaves the bin width or the gain open, take the model's."""
    if isinstance(stream, Spikes):
        return {"bin_seconds": model.program.front_end.step_seconds}
    wanted, volts = model.origin.volts_per_count, stream.volts_per_unit
    if wanted and volts and stream.frames.dtype.kind == "f" and np.all(stream.gain):
        return {"scale": wanted / volts / float(np.abs(stream.gain).min())}
    return {}


def _like_training(model: Model, form: str, given: Options) -> Options:
    kept = dict(model.origin.options) if form == model.origin.format else {}
    if kept.pop(_FROM_A_SECOND_FILE, False) != ("behaviour_file" in given):
        kept.pop("behaviour", None)  # the name belongs to another file
    if model.origin.volts_per_count:
        kept.pop("scale", None)  # it follows from the gain
    if given.get("split") == "neurobench":
        kept = {key: value for key, value in kept.items() if key == "channels"}
    if taken := {key: value for key, value in kept.items() if key not in given}:
        told = (_as_typed(key, value) for key, value in taken.items())
        progress.note(f"Reading as in training: {' '.join(told)}")
    return checked({**taken, "kind": model.program.front_end.kind})


def _as_typed(key: str, value: object) -> str:
    if isinstance(value, bool):
        return flag(key if value else f"no_{key}")
    return f"{flag(key)} {shlex.quote(str(value))}"
