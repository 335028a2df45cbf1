"""The best validation score that fits a budget. Only the winner ever meets the test part."""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.firmware.boards import load_board, shipped_boards
from edgebmi.program.model import Model, Score
from edgebmi.studies.jobs import COSTS, METRICS, Costing, Scoring, Training
from edgebmi.studies.plan import Row, swept_labels
from edgebmi.studies.recording_cache import RecordingCache
from edgebmi.studies.runner import Runner
from edgebmi.studies.sources import Selection
from edgebmi.studies.splits import folds_of
from edgebmi.studies.study_file import Choice, Range, Search, Session, Value
from edgebmi.studies.variants import Variant, make_variant
from edgebmi.targets.compilers import cross_compiler

if TYPE_CHECKING:
    import optuna

# Trials are drawn in rounds of a fixed size, so neither the number of workers nor a restart
# changes what is drawn. A restart draws them all again and finds their results in the cache.
_TRIALS_A_ROUND = 4


@dataclass(frozen=True)
class Found:
    trials: list[Row]
    winner: Model | None = None
    test: Scoring | None = None


@dataclass(frozen=True)
class _Candidate:
    labels: Row
    training: Training
    validation: Scoring
    costing: Costing


def check_search(search: Search, folder: Path) -> list[Variant]:
    """All that needs no recording. Returns the variants at the edges of the space."""
    _board(search, folder)
    edges = [
        {key: value}
        for key, values in search.space.items()
        for value in (values.values if isinstance(values, Choice) else (values.low, values.high))
    ]
    start = {key: value for edge in reversed(edges) for key, value in edge.items()}
    variants = [
        make_variant(search, decoder, signal, start | edge, folder)
        for decoder, signal, edge in product(
            search.decoders, search.signals or [""], edges or [start]
        )
    ]
    if any(variant.channels for variant in variants):
        raise InputError("the winner needs known channels; name them with read.channels")
    return variants


class Searcher:
    def __init__(self, search: Search, session: Session, recordings: RecordingCache) -> None:
        self._search, self._session, self._recordings = search, session, recordings
        self._board = _board(search, recordings.folder)
        for variant in check_search(search, recordings.folder):
            self._candidate(variant)

    def run(self, runner: Runner) -> Found:
        rows: list[Row] = []
        trainings: list[Training | None] = []
        with _seeded_study(self._search.seed) as study:
            while (left := self._search.trials - len(rows)) > 0:
                trials = [study.ask() for _ in range(min(left, _TRIALS_A_ROUND))]
                drawn = [self._draw(trial) for trial in trials]
                valid = [each for _, each in drawn if isinstance(each, _Candidate)]
                jobs = (j for each in valid for j in (each.training, each.validation, each.costing))
                runner.run(jobs, "search")
                for trial, (labels, candidate) in zip(trials, drawn, strict=True):
                    rows.append(labels | self._judge(study, trial, candidate, runner))
                    trainings.append(None if isinstance(candidate, str) else candidate.training)
                progress.note(_standing(rows, self._search.trials))
        _mark_front(rows)
        if (best := _best(rows)) is None:
            return Found(rows)
        training = trainings[best["trial"]]
        assert training
        return _crowned(rows, best, training, runner)

    def _draw(self, trial: "optuna.Trial") -> tuple[Row, _Candidate | str]:
        """The trial's labels, and its jobs or why its values do not go together."""
        search = self._search
        decoder = str(trial.suggest_categorical(" decoder", search.decoders))
        signal = str(trial.suggest_categorical(" signal", search.signals or [""]))
        values = {key: _suggest(trial, key, space) for key, space in search.space.items()}
        labels = {"trial": trial.number, "recording": self._session.label, "simulated": None}
        labels |= {"decoder": decoder, "signal": signal or None, **swept_labels(values)}
        try:
            variant = make_variant(search, decoder, signal, values, self._recordings.folder)
            candidate = self._candidate(variant)
        except InputError as error:
            return labels, str(error)
        return labels | candidate.labels, candidate

    def _candidate(self, variant: Variant) -> _Candidate:
        opened = self._recordings.open_for(self._session, self._search, variant)
        (fold,) = folds_of(self._search, variant.training_minutes)
        opened.check(fold)
        selection = Selection(opened.source, fold, None)
        training = Training(selection, variant.recipe.model_dump(), self._search.seed)
        signal = variant.signal or variant.recipe.features or opened.default_signal
        return _Candidate(
            {"simulated": opened.simulated, "signal": signal, "recipe": training.recipe_name},
            training,
            Scoring(selection, "validation", needs=training.key),
            Costing(selection, cross_compiler().choice, self._board, needs=training.key),
        )

    def _judge(
        self,
        study: "optuna.Study",
        trial: "optuna.Trial",
        candidate: _Candidate | str,
        runner: Runner,
    ) -> Row:
        """Tell Optuna how the trial went, and return the rest of its row."""
        score: Row = {}
        cost: Row = {}
        error = candidate if isinstance(candidate, str) else None
        if isinstance(candidate, _Candidate):
            score, cost = runner.values(candidate.validation), runner.values(candidate.costing)
            error = runner.error(candidate.training, candidate.validation, candidate.costing)
        runs = error is None and "instructions" in cost and score["r2"] is not None
        # Each is at most 0 for a trial that fits, and tells the sampler by how much it misses.
        excess = {"runs on a chip": 0.0 if runs else 1.0}
        for name in COSTS:
            if limit := getattr(self._search, name):
                excess[name] = cost[name] / limit - 1 if runs else 1.0
        if self._board:
            excess["board"] = 0.0 if cost.get("fits_board") else cost.get("board_share", 1.0)
        for name, amount in excess.items():
            trial.set_constraint(name, amount)
        study.tell(trial, score["r2"] if runs else 0.0)
        return {
            **{f"validation_{metric}": score.get(metric) for metric in METRICS},
            **{name: cost.get(name) for name in COSTS},
            "fits": max(excess.values()) <= 0,
            "pareto": False,
            "winner": False,
            **{f"test_{metric}": None for metric in METRICS},
            "error": error,
        }


def _crowned(rows: list[Row], best: Row, training: Training, runner: Runner) -> Found:
    test = Scoring(training.selection, "test", needs=training.key)
    runner.run([test], "test")
    values = runner.values(test)
    best |= {f"test_{metric}": values.get(metric) for metric in METRICS}
    if error := runner.error(test):
        best["error"] = error
        return Found(rows)
    best["winner"] = True
    # The earlier stages were never scored on the test part, so they have no score to keep.
    scores = {"integer": Score(validation_r2=best["validation_r2"], test_r2=best["test_r2"])}
    return Found(rows, runner.model(training.key).model_copy(update={"scores": scores}), test)


@contextmanager
def _seeded_study(seed: int) -> Iterator["optuna.Study"]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=2 * _TRIALS_A_ROUND)
        yield optuna.create_study(direction="maximize", sampler=sampler)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _suggest(trial: "optuna.Trial", key: str, space: Range | Choice) -> Value:
    if isinstance(space, Choice):
        value = trial.suggest_categorical(key, space.values)
        assert value is not None
        return value
    low, high, step = space.low, space.high, space.step or 1
    if isinstance(low, int) and isinstance(high, int) and isinstance(step, int):
        return trial.suggest_int(key, low, high, step=step, log=space.log)
    drawn = trial.suggest_float(key, low, high, step=space.step, log=space.log)
    return min(max(float(f"{drawn:.4g}"), low), high)  # short enough to type into a recipe


def _board(search: Search, folder: Path) -> str | None:
    if (name := search.board) is None:
        return None
    is_name = name.lower() in shipped_boards() or not Path(name).suffix
    load_board(board := name if is_name else str(folder / name))
    return board


def _best(rows: list[Row]) -> Row | None:
    """Of equal scores, the cheapest, and then the first."""
    return min((row for row in rows if row["fits"]), key=_losses, default=None)


def _standing(rows: list[Row], trials: int) -> str:
    best = _best(rows)
    found = f"best validation R² in budget {best['validation_r2']:.3f}" if best else "none fits yet"
    return f"Trial {len(rows)} of {trials}: {found}"


def _mark_front(rows: list[Row]) -> None:
    """The trials that no other matches in score and in every cost. Of equal ones, the first."""
    front: list[list[float]] = []
    costed = (row for row in rows if None not in (row["validation_r2"], row["instructions"]))
    for row in sorted(costed, key=_losses):  # whatever matches a trial comes before it
        if not any(all(map(operator.le, other, _losses(row))) for other in front):
            row["pareto"] = True
            front.append(_losses(row))


def _losses(row: Row) -> list[float]:
    return [-row["validation_r2"], *(row[cost] for cost in COSTS)]
