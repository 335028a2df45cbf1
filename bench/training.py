"""Full-length training on shared or simulated recordings, a run on each core."""

import multiprocessing
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import edgebmi
from bench.pages import BUILD, DECODING

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Run:
    recording: str  # or several days, with spaces between
    recipe: str
    settings: tuple[tuple[str, object], ...] = ()
    seed: int = 0


@dataclass(frozen=True)
class Result:
    model: edgebmi.Model
    processor_seconds: float


_finished: dict[Run, Result] = {}  # the benchmarks share some runs


def train_all(runs: Sequence[Run]) -> dict[Run, Result]:
    missing = [run for run in runs if run not in _finished]
    _finished.update(zip(missing, on_each_core(_train, missing), strict=True))
    return {run: _finished[run] for run in runs}


def on_each_core(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    os.environ["OMP_NUM_THREADS"] = "1"
    workers = int(os.environ.get("JOBS", os.cpu_count() or 1))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, items))


def path_of(recording: str) -> Path:
    return (BUILD if recording.startswith("simulated") else DECODING) / f"{recording}.npz"


def _train(run: Run) -> Result:
    start = time.process_time()
    days = [*map(path_of, run.recording.split())]
    model = edgebmi.train(days, recipe=run.recipe, settings=dict(run.settings), seed=run.seed)
    print(f"  {run}: {model.scores}", flush=True)
    return Result(model, time.process_time() - start)
