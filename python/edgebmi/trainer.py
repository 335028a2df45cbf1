"""The public `train`: from nothing, or on from a model."""

from collections.abc import Callable, Mapping, Sequence

from edgebmi import progress
from edgebmi.adaptation.days import alike, with_day_scores
from edgebmi.adaptation.recalibration import recalibrate
from edgebmi.errors import InputError
from edgebmi.features.amplifier import for_features
from edgebmi.features.front_ends import HOLDS
from edgebmi.features.names import reading_hints
from edgebmi.files import PathLike
from edgebmi.program.model import Model, Score
from edgebmi.recordings.loader import Data, as_recording
from edgebmi.recordings.names import listed
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.views import channel_names
from edgebmi.training.dataset import Dataset
from edgebmi.training.models import train_model
from edgebmi.training.recipe import choose_recipe

_NAMED = 12  # channels in a note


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
    for day in days:
        progress.note(_columns_taken(day))
    if resume:
        model, datasets = recalibrate(resume, chosen, days, seed, on_stage)
    else:
        days = alike([for_features(day, chosen.features) for day in days])
        datasets = [Dataset.of(day, chosen) for day in days]
        model = train_model(chosen, days[-1], datasets, seed, on_stage)
    if (score := [*model.scores.values()][-1].validation_r2) < 0:
        progress.warn(
            f"the model validates at R² {score:.3f}, worse than the behaviour's mean would; check "
            "the columns that were taken, and that activity and behaviour are on one clock"
        )
    return with_day_scores(model, chosen, days, datasets) if len(days) > 1 else model


def _columns_taken(day: Recording) -> str:
    names = channel_names(day)
    shown = names if len(names) <= _NAMED else (*names[: _NAMED - 3], "...", *names[-2:])
    outputs = 0 if day.kinematics is None else day.kinematics.shape[1]
    behaviour = (
        listed(day.kinematics_names) if day.kinematics_names else f"{outputs} unnamed columns"
    )
    return (
        f"{day.name}: the activity is {day.channels} channels of {HOLDS[day.kind]} "
        f"({listed(shown)}); the behaviour is {behaviour}"
    )
