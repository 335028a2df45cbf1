"""Decode a whole recording with any back end."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.decoders.host import host_rows
from edgebmi.errors import InputError
from edgebmi.features.columns import count_steps
from edgebmi.features.compatibility import check_recording_fits
from edgebmi.program.model import Model, why_off_chip
from edgebmi.program.reference import Reference
from edgebmi.recordings.loader import Data, as_recording
from edgebmi.recordings.recording import Recording
from edgebmi.runtime.interpreters import Interpreter, onnx_interpreter, tflite_interpreter
from edgebmi.runtime.runners import EmulatedRunner, HostRunner, Runner
from edgebmi.runtime.sources import fresh_sources
from edgebmi.targets.compilers import cross_compiler

Backend = Literal["reference", "c", "cortex-m4", "onnx", "tflite"]
BACKENDS = ("reference", "c", "cortex-m4", "onnx", "tflite")

_Decoder = Reference | Runner | Interpreter


def predict(
    model: Model, data: Data, *, backend: Backend = "reference", integer: bool = False
) -> NDArray[Any]:
    """A row for each step: in the behaviour's units, or the int16 rows themselves.

    The decoder starts from a reset, and again after each pause.
    """
    if backend not in BACKENDS:
        raise InputError(f"there is no back end {backend!r}; choose from {', '.join(BACKENDS)}")
    recording = as_recording(data, model)
    check_recording_fits(model, recording)
    count_steps(model.program.front_end, recording)
    if backend == "reference" and why_off_chip(model):
        rows = host_rows(model, recording)
    else:
        rows = _chip_rows(_decoder(model, backend), recording)
    return rows if integer else model.to_behaviour(rows)


def _chip_rows(decoder: _Decoder, recording: Recording) -> NDArray[np.int16]:
    parts: list[NDArray[np.int16]] = []
    for segment in recording.segments():
        decoder.reset()
        parts += map(decoder.push, progress.frames("predict", segment.chunks(), segment.samples))
    return np.concatenate(parts)


def _decoder(model: Model, backend: Backend) -> _Decoder:
    if backend == "reference":
        return Reference(model.program)
    if backend in ("onnx", "tflite"):
        return onnx_interpreter(model) if backend == "onnx" else tflite_interpreter(model)
    with fresh_sources(model) as sources:
        return HostRunner(sources) if backend == "c" else EmulatedRunner(sources, cross_compiler())
