"""The public `train`: from nothing, or on from a model."""

from collections.abc import Callable, Mapping, Sequence

from edgebmi.adaptation.days import alike, with_day_scores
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
    data: Data | Sequence[Data],
    *,
    recipe: PathLike | None = None,
    features: str | None = None,
    settings: Mapping[str, object] | None = None,
    resume: Model | None = None,
    seed: int = 0,
    on_stage: Callable[[str, Score], None] | None = None,
) -> Model:
    """Train, prune and quantise a decoder.

    `data` is a recording, or a list of days of one array; the model is set to the last.
    `recipe` is a shipped recipe's name or a TOML file, and `settings` overrides its keys.
    `resume` gives the first weights and the masked channels, and the recipe and features unless
    they are named. Its own score on `data` is the new model's `score_before`, and
    `score_adapted` is its score once adapted without labels, which is where training starts.
    `on_stage` is told the score after each stage: float, pruned if it is a network, integer.
    """
    if not 0 <= seed < 2**32:
        raise InputError(f"the seed cannot be {seed}; choose a value from 0 to {2**32 - 1}")
    chosen = choose_recipe(recipe, features, settings, resume)
    given = data if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    if not given:
        raise InputError("the list of recordings is empty; give one at least")
    days = [as_recording(each, resume, reading_hints(chosen.features)) for each in given]
    if resume:
        model, datasets = recalibrate(resume, chosen, days, seed, on_stage)
    else:
        days = alike([for_features(day, chosen.features) for day in days])
        datasets = [Dataset.of(day, chosen) for day in days]
        model = train_model(chosen, days[-1], datasets, seed, on_stage)
    return with_day_scores(model, chosen, days, datasets) if len(days) > 1 else model
