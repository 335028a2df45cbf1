"""From a network that was trained elsewhere to a model."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.features.columns import count_steps, segment_starts
from edgebmi.features.extraction import WINDOW_SECONDS, compute_features, training_features
from edgebmi.features.front_ends import plain_front_end
from edgebmi.features.names import reading_hints
from edgebmi.features.timeline import Timeline
from edgebmi.files import PathLike
from edgebmi.program.front_end import FrontEnd
from edgebmi.program.imported import Imported
from edgebmi.program.model import Model, Output
from edgebmi.recordings.loader import Data, as_recording
from edgebmi.recordings.names import listed
from edgebmi.recordings.recording import Recording
from edgebmi.training.input_statistics import fit_conditioning
from edgebmi.training.models import channels_of, origin_of, storable, vector_of
from edgebmi.training.recipe import IMPORTED, Recipe, choose_recipe

if TYPE_CHECKING:
    from torch import nn

_FEWEST_STEPS = 20
_POOR_R2 = 0.99
# For `train --from`: the network is already trained, so it needs fewer and smaller steps.
_FINE_TUNING = {"decoder": IMPORTED, "encoder_units": 0, "batches": 600, "learning_rate": 0.003}


def import_model(
    network: "PathLike | nn.Module",
    data: Data,
    *,
    features: str | None = None,
    window_seconds: float | None = None,
) -> Model:
    """Quantise a network that was trained elsewhere: an ONNX file or a torch module.

    The network reads what `compute_features` gives for the same `features` and `window_seconds`.
    `data` sets the ranges and needs no behaviour. `describe` tells how closely the saved model
    follows the network; docs/importing.md lists the layers.
    """
    # onnx and torch take seconds to import, so bad input is refused before each.
    from edgebmi.importer.onnx_file import load_onnx

    original, name = None, type(network).__name__
    if isinstance(network, str | os.PathLike):
        original, name = load_onnx(network), Path(network).name
    recording = as_recording(data, hints=reading_hints(features))
    plain = plain_front_end(recording, features)
    if window_seconds is None:
        window_seconds = 0 if plain.features == "counts" else WINDOW_SECONDS
    recipe = choose_recipe(
        None, plain.features, _FINE_TUNING | {"window_seconds": window_seconds}, None
    )
    front_end, integers = _integer_features(plain, recording, recipe)
    timeline = Timeline(segment_starts(front_end, recording), np.ones(len(integers), bool))
    conditioning = fit_conditioning(recipe, front_end, integers, timeline)
    channels = channels_of(recording)
    if not conditioning.gain.any():
        raise InputError(f"every channel of {recording.name} is silent; use another recording")
    floats = compute_features(
        recording,
        plain.features,
        window_seconds=recipe.window_seconds or plain.step_seconds,
        integer=True,
    ).values

    from edgebmi.importer.conversion import Features, convert
    from edgebmi.importer.torch_module import export_module

    original = original or export_module(network, floats)
    result, weights = convert(original, Features(floats, integers, conditioning, timeline))
    ignored = (weights["input.gain"] == 0).reshape(-1, len(channels)).all(axis=0)
    if ignored.any():
        names = listed([channels[channel] for channel in np.flatnonzero(ignored)])
        progress.warn(f"the model ignores these channels, silent in {recording.name}: {names}")
    if result.r2 < _POOR_R2:
        progress.warn(
            f"the integer model follows {name} only at R² {result.r2:.3f}; "
            "fine-tune it with `edgebmi train --from`"
        )
    scales = zip(
        weights["output.spread"] / 2**result.output_bits, weights["output.mean"], strict=True
    )
    return Model(
        recipe=recipe.model_dump(),
        seed=0,
        origin=origin_of(recording),
        channels=channels,
        outputs=tuple(Output(scale=scale, offset=offset) for scale, offset in scales),
        scores={},
        float_weights={key: x.astype(np.float32) for key, x in weights.items()},
        program=result.program,
        vector=vector_of(result.program, recording, len(integers)),
        imported=Imported(
            name=storable(name),
            nodes=tuple(result.graph.nodes),
            feedback=result.graph.feedback,
            table_entries=result.graph.table_entries,
            agreement=result.agreement,
        ),
    )


def _integer_features(
    plain: FrontEnd, recording: Recording, recipe: Recipe
) -> tuple[FrontEnd, NDArray[Any]]:
    if (steps := count_steps(plain, recording)) < _FEWEST_STEPS:
        raise InputError(
            f"{recording.name} has only {steps} steps, too few to set the ranges; "
            "use a longer recording"
        )
    front_end, integers = training_features(plain, recording, recipe.window_seconds, steps)
    if front_end.offline:
        raise InputError(f"no chip computes {plain.features}; import a network on other features")
    return front_end, integers
