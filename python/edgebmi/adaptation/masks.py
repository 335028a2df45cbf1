"""Take channels out of a trained model, without labels."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.adaptation.health import channel_faults, fault_warnings
from edgebmi.errors import InputError
from edgebmi.features.columns import count_steps
from edgebmi.features.compatibility import check_recording_fits
from edgebmi.features.extraction import integer_features
from edgebmi.program.model import Model, Vector
from edgebmi.program.ops import INPUT, Delay, Dense, Layer, Lookup, Op, Rescale, WindowSum
from edgebmi.program.program import Program
from edgebmi.program.reference import Reference
from edgebmi.recordings.loader import Data, as_recording
from edgebmi.recordings.names import pick_columns


def mask_channels(
    model: Model, channels: str | Iterable[int] = (), *, data: Data | None = None
) -> Model:
    """A model that ignores these channels, and those that are silent or saturated in `data`.

    `channels` holds numbers from 0; as text, also ranges and names, such as "3,40-47,M1 005".
    The decoder sees a masked channel's training mean, and the common average leaves it out.
    The new model has no scores, since it has not been scored.
    """
    front_end = model.program.front_end
    masked = {*front_end.masked, *_numbers(model, channels), *_broken(model, data)}
    if masked == set(front_end.masked):
        return model
    front_end = front_end.model_copy(update={"masked": tuple(sorted(masked))})
    columns = front_end.by_column(~front_end.unmasked)
    gain = np.where(columns, np.float32(0), model.float_weights["input.gain"])
    if not gain.any():
        raise InputError("that masks every channel that the model reads; leave some unmasked")

    ops = model.program.ops if model.decodes_on_host else tuple(_masked_ops(model, columns))
    program, vector = Program(front_end=front_end, ops=ops), model.vector
    if vector:
        frames = vector.frames.astype(front_end.sample_type)
        vector = Vector(frames=vector.frames, rows=Reference(program).push(frames))
    weights = model.float_weights | {"input.gain": gain}
    changed = {"program": program, "vector": vector, "float_weights": weights}
    return model.model_copy(update=changed | {"scores": {}, "score_before": None})


def _numbers(model: Model, channels: str | Iterable[int]) -> list[int]:
    text = channels if isinstance(channels, str) else ",".join(map(str, channels))
    return pick_columns("the model", text, model.channels) if text else []


def _broken(model: Model, data: Data | None) -> list[int]:
    """Those that have only drifted may still carry signal, so they stay."""
    if data is None:
        return []
    recording = as_recording(data, model)
    check_recording_fits(model, recording)
    steps = count_steps(model.program.front_end, recording)
    features = integer_features(model.program.front_end, recording)
    faults = channel_faults(model, recording, features, slice(0, steps))
    for warning in fault_warnings([each for each in faults if each.fault == "drifted"]):
        progress.note(f"warning: {warning}")
    return [each.channel for each in faults if each.fault != "drifted"]


def _masked_ops(model: Model, columns: NDArray[np.bool_]) -> Iterable[Op]:
    """Up to the first layers, each column of a tensor belongs to one channel."""
    by_channel = {INPUT}
    for op in model.program.ops:
        if not by_channel.intersection(op.sources):
            yield op
        elif isinstance(op, Rescale | WindowSum | Lookup | Delay):
            by_channel.add(op.name)
            yield op
        elif isinstance(op, Dense):
            layer = _masked_layer(op.layer, columns, model.float_weights["input.mean"])
            yield op.model_copy(update={"layer": layer})
        else:
            raise InputError(f"{op.name} reads the channels without weights, so none can be masked")


def _masked_layer(layer: Layer, columns: NDArray[np.bool_], mean: NDArray[np.float32]) -> Layer:
    usual = layer.weights[:, columns] @ mean[columns].astype(np.float64)
    bias = (layer.bias + np.rint(usual).astype(np.int64)).astype(layer.bias.dtype)
    return layer.model_copy(update={"weights": layer.weights * ~columns, "bias": bias})
