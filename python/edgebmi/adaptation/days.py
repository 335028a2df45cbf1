"""Several days of one array, in one model."""

import math
from collections.abc import Sequence
from pathlib import Path

from edgebmi.adaptation.unlabelled import day_stage, with_stage
from edgebmi.decoders.host import segment_rows
from edgebmi.errors import InputError
from edgebmi.features.compatibility import SAME
from edgebmi.features.front_ends import HOLDS
from edgebmi.features.outputs import with_same_outputs
from edgebmi.program.model import DayScore, Model
from edgebmi.recordings.recording import Recording
from edgebmi.training.dataset import Dataset
from edgebmi.training.models import storable
from edgebmi.training.recipe import Recipe


def alike(days: Sequence[Recording]) -> list[Recording]:
    """With their outputs in the first one's order. Refuses days that no one model could decode."""
    first = days[0]
    for day in days[1:]:
        names, first_names = day.channel_names or (), first.channel_names or ()
        if (day.kind, day.channels) != (first.kind, first.channels):
            found, wanted = (f"{x.channels} channels of {HOLDS[x.kind]}" for x in (day, first))
        elif not math.isclose(day.rate_hz, first.rate_hz, rel_tol=SAME):
            found, wanted = (f"{each.rate_hz:.10g} frames a second" for each in (day, first))
        elif names != first_names and sorted(names) == sorted(first_names):
            found, wanted = "its channels in one order", "another"
        else:
            continue
        raise InputError(
            f"{day.name} has {found}, but {first.name} has {wanted}; "
            "give days of one array, read alike"
        )
    return with_same_outputs(days)


def with_day_scores(
    model: Model, recipe: Recipe, days: Sequence[Recording], datasets: Sequence[Dataset]
) -> Model:
    """An earlier day is scored with its own statistics folded in, as it was in training."""
    scores = []
    for dataset in datasets[:-1]:
        own = with_stage(model, day_stage(model, recipe, dataset))
        rows = segment_rows(own, dataset.timeline.split(dataset.features))
        scores.append(dataset.score(own.to_behaviour(rows)))
    scores.append([*model.scores.values()][-1])
    named = (
        DayScore(name=storable(Path(day.name).name), **dict(score))
        for day, score in zip(days, scores, strict=True)
    )
    origin = model.origin.model_copy(update={"simulated": any(day.simulated for day in days)})
    return model.model_copy(update={"day_scores": tuple(named), "origin": origin})
