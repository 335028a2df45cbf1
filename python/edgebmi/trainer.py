"""The public `train`: from nothing, or on from a model."""

from collections.abc import Callable, Mapping

from edgebmi.adaptation.recalibration import recalibrate
from edgebmi.errors import InputError
from edgebmi.features.amplifier import for_features
from edgebmi.features.names import reading_hints
from edgebmi.files import PathLike
from edgebmi.program.model import Model, Score
from edgebmi.recordings.loader import Data, as_recording
from edgebmi.training.dataset import Dataset
from edgebmi.training.models import train_model
from edgebmi.training.recipe import choose_recipe


def train(
    data: Data,
    *,
    recipe: PathLike | None = None,
    features: str | None = None,
    settings: Mapping[str, object] | None = None,
    resume: Model | None = None,
    seed: int = 0,
    on_stage: Callable[[str, Score], None] | None = None,
) -> Model:
    """Train, prune and quantise a decoder.

    `recipe` is a shipped recipe's name or a TOML file, and `settings` overrides its keys.
    `resume` gives the first weights and the masked channels, and the recipe and features unless
    they are named. Its own score on `data` is the new model's `score_before`.
    `on_stage` is told the score after each stage: float, pruned if it is a network, integer.
    """
    if not 0 <= seed < 2**32:
        raise InputError(f"the seed cannot be {seed}; choose a value from 0 to {2**32 - 1}")
    chosen = choose_recipe(recipe, features, settings, resume)
    recording = as_recording(data, resume, reading_hints(chosen.features))
    if resume:
        return recalibrate(resume, chosen, recording, seed, on_stage)
    recording = for_features(recording, chosen.features)
    return train_model(chosen, recording, Dataset.of(recording, chosen), seed, on_stage)
