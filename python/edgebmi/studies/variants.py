"""What an experiment compares: each combination of decoder, signal and swept values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from edgebmi.errors import InputError
from edgebmi.recordings.options import checked
from edgebmi.studies.study_file import Design, Experiment, Value
from edgebmi.training.recipe import Recipe, choose_recipe, shipped_recipes

MAX_RUNS = 100_000

_READ = "read."
_OWN_KEYS = {"train_share": "shares", "validation_share": "shares", "read.split": "split"}


@dataclass(frozen=True)
class Variant:
    decoder: str
    signal: str  # empty where the recipe or the recording decides
    swept: dict[str, Value]
    recipe: Recipe
    read: dict[str, Value]
    channels: int | None
    training_minutes: float | None


def variants_of(experiment: Experiment, folder: Path) -> list[Variant]:
    axes = [experiment.decoders, experiment.signals or ("",), *experiment.sweep.values()]
    check_run_count(math.prod(map(len, axes)))
    return [
        make_variant(
            experiment,
            str(decoder),
            str(signal),
            dict(zip(experiment.sweep, values, strict=True)),
            folder,
        )
        for decoder, signal, *values in product(*axes)
    ]


def make_variant(
    design: Design, decoder: str, signal: str, swept: Mapping[str, Value], folder: Path
) -> Variant:
    """A recipe file is looked for from `folder`. Keys joined by + take the same value."""
    settings: dict[str, Value] = {}
    for keys, value in [*design.settings.items(), *swept.items()]:
        for key in map(str.strip, keys.split("+")):
            if key in settings:
                raise InputError(f"{key} is given twice; set it or vary it")
            if key in _OWN_KEYS:
                raise InputError(f"{key} cannot be a setting here; use {_OWN_KEYS[key]}")
            settings[key] = value
    reading = [key for key in settings if key.startswith(_READ)]
    read = {key.removeprefix(_READ): settings.pop(key) for key in reading}
    checked(read)
    channels = _positive("channels", settings.pop("channels", None), int)
    minutes = _positive("training_minutes", settings.pop("training_minutes", None), int, float)

    settings = {key: x.lower() if isinstance(x, str) else x for key, x in settings.items()}
    # The study splits by itself. With these, `report` splits a model's recording alike.
    training, validation, _ = (share / sum(design.shares) for share in design.shares)
    settings |= {"train_share": training, "validation_share": validation}
    is_name = decoder.lower() in shipped_recipes() or not Path(decoder).suffix
    recipe = choose_recipe(decoder if is_name else folder / decoder, signal, settings, None)
    return Variant(
        decoder, signal, dict(swept), recipe, read, int(channels) if channels else None, minutes
    )


def check_run_count(count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(f"{count:,} runs are above the limit of {MAX_RUNS:,}; vary less")


def _positive(key: str, value: Value | None, *types: type) -> float | None:
    if value is None:
        return None
    if type(value) not in types or not 0 < float(value) < math.inf:
        number = "number" if float in types else "whole number"
        raise InputError(f"{key} cannot be {value!r}; give a {number} above 0")
    return float(value)
