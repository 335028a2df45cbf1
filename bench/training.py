"""Full-length training on shared or simulated recordings, a run on each core."""

import multiprocessing
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import edgebmi
from bench.model_cache import Result, trained
from bench.pages import BUILD, DECODING, SEEDS
from edgebmi.export.options import Optimize
from edgebmi.runtime.cost import PROFILED_STEPS, DeviceCost, measure_cost

COSTED = "jango_day0"  # the recording whose models stand for a recipe's cost

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Run:
    recording: str  # or several days, with spaces between
    recipe: str
    settings: tuple[tuple[str, object], ...] = ()
    seed: int = 0


_finished: dict[Run, Result] = {}  # the benchmarks share some runs


def train_all(runs: Sequence[Run]) -> dict[Run, Result]:
    missing = [run for run in runs if run not in _finished]
    _finished.update(zip(missing, on_each_core(_train, missing), strict=True))
    return {run: _finished[run] for run in runs}


def seeded(recording: str, recipe: str, **settings: object) -> list[Result]:
    runs = [Run(recording, recipe, tuple(settings.items()), seed) for seed in SEEDS]
    return [*train_all(runs).values()]


def validation_scores(recording: str, recipe: str, **settings: object) -> list[float]:
    results = seeded(recording, recipe, **settings)
    return [each.model.scores["integer"].validation_r2 for each in results]


def cost_of(
    recipe: str, settings: Mapping[str, object], optimize: Optimize = "speed"
) -> DeviceCost:
    """Of the first seed's model."""
    frames = edgebmi.load_recording(path_of(COSTED)).first_frames(PROFILED_STEPS)
    run = Run(COSTED, recipe, tuple(settings.items()), SEEDS[0])
    return measure_cost(train_all([run])[run].model, frames, optimize, "gcc")


def on_each_core(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    return list(_workers().map(function, items))


def path_of(recording: str) -> Path:
    return (BUILD if recording.startswith("simulated") else DECODING) / f"{recording}.npz"


@cache
def _workers() -> ProcessPoolExecutor:
    """One pool for all pages, as a worker takes seconds to import torch."""
    os.environ["OMP_NUM_THREADS"] = "1"
    count = int(os.environ.get("JOBS", os.cpu_count() or 1))
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def _train(run: Run) -> Result:
    days = [*map(path_of, run.recording.split())]
    result = trained(days, dict(run.settings), recipe=run.recipe, seed=run.seed)
    print(f"  {run}: {result.model.scores}", flush=True)
    return result
