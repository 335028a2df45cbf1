"""Full-length training on shared or simulated recordings, a run on each core."""

import multiprocessing
import os
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import edgebmi
from bench.pages import BUILD, DECODING


@dataclass(frozen=True)
class Run:
    recording: str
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
    os.environ["OMP_NUM_THREADS"] = "1"
    workers = int(os.environ.get("JOBS", os.cpu_count() or 1))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        _finished.update(zip(missing, pool.map(_train, missing), strict=True))
    return {run: _finished[run] for run in runs}


def _train(run: Run) -> Result:
    start = time.process_time()
    path = (BUILD if run.recording.startswith("simulated") else DECODING) / f"{run.recording}.npz"
    model = edgebmi.train(path, recipe=run.recipe, settings=dict(run.settings), seed=run.seed)
    print(f"  {run}: {model.scores}", flush=True)
    return Result(model, time.process_time() - start)
