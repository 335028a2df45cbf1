"""Training that goes on from a model."""

from functools import partial

import numpy as np

from edgebmi import progress
from edgebmi.decoders.architecture import Architecture
from edgebmi.decoders.graph import Graph, stored_graph
from edgebmi.decoders.host import host_rows
from edgebmi.decoders.scales import Weights, on_new_input, with_new_output, with_update_steps
from edgebmi.errors import InputError
from edgebmi.features.amplifier import for_features, for_front_end
from edgebmi.features.compatibility import check_behaviour_fits, check_recording_fits
from edgebmi.program.model import Model
from edgebmi.recordings.recording import Recording
from edgebmi.training.dataset import Dataset
from edgebmi.training.models import OnStage, train_model
from edgebmi.training.recipe import Recipe
from edgebmi.training.training_set import TrainingSet


def recalibrate(
    old: Model, recipe: Recipe, recording: Recording, seed: int, on_stage: OnStage
) -> Model:
    for_old = for_front_end(recording, old.program.front_end)
    check_recording_fits(old, for_old, gain_too=False)
    check_behaviour_fits(old, for_old)
    same_features = recipe.features == old.program.front_end.features
    recording = for_old if same_features else for_features(recording, recipe.features)
    dataset = Dataset.of(recording, recipe, old.program.front_end.masked)
    new = train_model(recipe, recording, dataset, seed, on_stage, partial(_starting_point, old))
    before = dataset.score(old.to_behaviour(host_rows(old, for_old)))
    if before.validation_r2 > [*new.scores.values()][-1].validation_r2:
        progress.note("The old model scores better than the new one on the validation part")
    imported = old.imported and old.imported.model_copy(update={"agreement": {}})
    return new.model_copy(update={"score_before": before, "imported": imported})


def _starting_point(model: Model, data: TrainingSet) -> tuple[Graph | None, Weights]:
    """An imported network brings its graph, and keeps its function on the new scales."""
    stored: Weights = dict(model.float_weights)
    if model.imported is None:
        return None, with_update_steps(stored, model.program.front_end.update_steps, data.phases)
    for key in Architecture.model_fields:
        if getattr(data.recipe, key) != model.recipe[key]:
            raise InputError(
                f"an imported network keeps its shape, so {key} cannot change; "
                "drop --recipe and that setting"
            )
    graph, rows = stored_graph(model.imported), data.training + 1
    old = model.input_stage.decoder_input(data.segments)[rows]
    weights = on_new_input(graph, stored, old, data.inputs[rows])
    spread, wanted = (np.where(x > 0, x, 1) for x in (stored["output.spread"], data.spread))
    shift = (data.mean - stored["output.mean"]) / spread
    return graph, with_new_output(weights, shift, wanted / spread)
