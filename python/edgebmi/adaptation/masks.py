"""Take channels out of a trained model, without labels."""

from collections.abc import Iterable

import numpy as np

from edgebmi import progress
from edgebmi.adaptation.first_layers import behind
from edgebmi.adaptation.health import channel_faults, fault_warnings
from edgebmi.errors import InputError
from edgebmi.features.compatibility import open_for_model
from edgebmi.features.extraction import integer_features
from edgebmi.program.input_stage import InputStage
from edgebmi.program.model import Model, Vector
from edgebmi.program.ops import Layer
from edgebmi.program.reference import Reference
from edgebmi.recordings.loader import Data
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
    stage = model.input_stage.with_mask(masked)
    if not stage.gain.any():
        raise InputError("that masks every channel that the model reads; leave some unmasked")

    program = behind(stage, model, lambda layer: _masked_layer(layer, stage))
    vector, weights = model.vector, model.float_weights | stage.arrays
    if vector:
        frames = vector.frames.astype(front_end.sample_type)
        vector = Vector(frames=vector.frames, rows=Reference(program).push(frames))
    changed = {"program": program, "vector": vector, "float_weights": weights}
    return model.unscored().model_copy(update=changed)


def _numbers(model: Model, channels: str | Iterable[int]) -> list[int]:
    text = channels if isinstance(channels, str) else ",".join(map(str, channels))
    return pick_columns("the model", text, model.channels) if text else []


def _broken(model: Model, data: Data | None) -> list[int]:
    """Those that have only drifted may still carry signal, so they stay."""
    if data is None:
        return []
    recording, steps = open_for_model(model, data)
    features = integer_features(model.program.front_end, recording)
    faults = channel_faults(model, recording, features, np.arange(steps))
    for warning in fault_warnings([each for each in faults if each.fault == "drifted"]):
        progress.note(f"warning: {warning}")
    return [each.channel for each in faults if each.fault != "drifted"]


def _masked_layer(layer: Layer, stage: InputStage) -> Layer:
    columns = stage.front_end.by_column(~stage.front_end.unmasked)
    usual = layer.weights[:, columns] @ stage.mean[columns].astype(np.float64)
    bias = (layer.bias + np.rint(usual).astype(np.int64)).astype(layer.bias.dtype)
    return layer.model_copy(update={"weights": layer.weights * ~columns, "bias": bias})
