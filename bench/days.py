"""A decoder on later days: tracked, adapted, recalibrated, and trained on several."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

import edgebmi
from bench.drifted import DAYS, Day, write_days
from bench.model_cache import trained
from bench.pages import PAGES, SEEDS, over_seeds, processor, table, write_page
from bench.subjects import make_subject
from bench.training import Run, on_each_core, train_all
from edgebmi import metrics
from edgebmi.runtime.cost import measure_cost

_FIRST, _LATER = "jango_day0", "jango_day16"
_TRACKED = (("track_seconds", 120),)
_CALIBRATION_SECONDS, _MISHAP_SECONDS, _SOON_SECONDS = 120, 600, 30
_DEAD, _POOLED_DAYS = 19, 3
_ARRAYS = {"simulated-stevenson": "Real units, simulated drift", "simulated-array": "Simulator"}


@dataclass(frozen=True)
class _Trial:
    """A model on a day, after a `remedy` on two minutes of that day."""

    model: edgebmi.Model
    day: str
    remedy: str = "none"
    start_share: float = 0  # of the day, where the two minutes begin


def run() -> None:
    write_days()
    runs = {}
    for name in (_FIRST, *(f"{array}-0" for array in _ARRAYS)):
        runs[name, "plain"] = [Run(name, "gru", seed=seed) for seed in SEEDS]
        runs[name, "tracked"] = [Run(name, "gru", _TRACKED, seed) for seed in SEEDS]
    for array in _ARRAYS:
        several = " ".join(f"{array}-{day}" for day in DAYS[:_POOLED_DAYS])
        runs[f"{array}-0", "pooled"] = [Run(several, "gru", seed=seed) for seed in SEEDS]
    results = train_all([run for own in runs.values() for run in own])
    models = {key: [results[run].model for run in own] for key, own in runs.items()}
    plain, tracked = models[_FIRST, "plain"], models[_FIRST, "tracked"]
    curves = {title: _over_days(array, models) for array, title in _ARRAYS.items()}
    _plot(curves)
    write_page(
        "days",
        "Later days",
        """R² of integer models of the default recipe on the last quarter of a day: means of three
        seeds, and their range. Tracking has `track_seconds=120`, and runs from the day's start.""",
        "## Sixteen days later",
        f"""The models are trained on the first half of `{_FIRST}`, a
        [real recording](accuracy.md). A remedy gets the first two minutes of the day.""",
        table(["Method", "Labels", _FIRST, _LATER], _sixteen_days(plain, tracked), text_columns=2),
        "## Over three months",
        """The only real days at hand are that pair, so this drift is simulated. On the left,
        96 units of `stevenson_m1` change their gains and baselines, fall silent, or give way to
        spare units; every day has the same movements. Doing nothing fails there by day 30 mostly
        because two almost silent units have given way to busy ones, a matter of the draw. On the
        right is `edgebmi simulate --day`. A remedy gets the two minutes after the middle of the
        day. The model of several days learns from days 0, 7 and 15.""",
        "![R² against the day, for each method](days.png)",
        *(
            table(
                [title, *(f"Day {day}" for day in DAYS)],
                ([method, *map(over_seeds, days)] for method, days in methods.items()),
            )
            for title, methods in curves.items()
        ),
        "## What tracking bears",
        f"""Simulated mishaps just before the last quarter of `{_FIRST}`, scored on its first
        {_SOON_SECONDS} s and on all its five minutes. The rest is made of the recording's own
        stillest moments. The dead channels are one draw;
        [their own page](dead-channels.md) averages several.""",
        table(
            ["Mishap", *(f"{x}, {t}" for t in ("30 s", "5 min") for x in ("Untracked", "Tracked"))],
            _mishaps(plain, tracked),
        ),
        "## Cost",
        """Estimated cycles of the mean step on an emulated Cortex-M4, for the `gru` on counts of
        [the chip's page](chip.md#method).""",
        table(["Compiler", "Untracked", "Tracked", "Added", "Added state, bytes"], _cycles()),
        f"""`adapt` on two minutes of `{_LATER}` takes {_adapt_seconds(plain[0]):.1f} s of one core
        ({processor()}), without the start of Python.""",
    )


def _score(trial: _Trial) -> float:
    day, model = Day.read(trial.day), trial.model
    start = int(trial.start_share * len(day.counts))
    short = day.part(start, start + day.steps(_CALIBRATION_SECONDS)).recording()
    with warnings.catch_warnings(action="ignore"):
        if trial.remedy == "adapt":
            model = edgebmi.adapt(model, short)
        elif trial.remedy != "none":
            resumed = model if trial.remedy == "from" else None
            model = trained(short, {}, resume=resumed, seed=model.seed).model
    decoded, last = edgebmi.predict(model, day.recording(), backend="c"), len(day.counts) * 3 // 4
    return metrics.r2(day.kinematics[last:], decoded[last:])


def _scores(groups: list[list[_Trial]]) -> list[list[float]]:
    found = iter(on_each_core(_score, [trial for group in groups for trial in group]))
    return [[next(found) for _ in group] for group in groups]


def _sixteen_days(plain: list[edgebmi.Model], tracked: list[edgebmi.Model]) -> Iterator[list[str]]:
    free = {
        "Nothing": (plain, "none"),
        "Tracking": (tracked, "none"),
        "`adapt`": (plain, "adapt"),
        "`adapt` and tracking": (tracked, "adapt"),
    }
    for name, (models, remedy) in free.items():
        groups = [[_Trial(model, day, remedy) for model in models] for day in (_FIRST, _LATER)]
        yield [name, "No", *map(over_seeds, _scores(groups))]
    for name, remedy in {"`train --from`": "from", "`train`, from nothing": "anew"}.items():
        (scores,) = _scores([[_Trial(model, _LATER, remedy) for model in plain]])
        yield [name, "Yes", "", over_seeds(scores)]


def _over_days(
    array: str, models: dict[tuple[str, str], list[edgebmi.Model]]
) -> dict[str, list[list[float]]]:
    """The scores of each seed, on each day, by method."""
    methods = {
        "Nothing": ("plain", "none"),
        "Tracking": ("tracked", "none"),
        "`adapt`": ("plain", "adapt"),
        "Several days, then `adapt`": ("pooled", "adapt"),
        "`train --from`": ("plain", "from"),
    }
    return {
        name: _scores(
            [
                [
                    _Trial(model, f"{array}-{day}", remedy, 0.5)
                    for model in models[f"{array}-0", kind]
                ]
                for day in DAYS
            ]
        )
        for name, (kind, remedy) in methods.items()
    }


def _plot(curves: dict[str, dict[str, list[list[float]]]]) -> None:
    figure = Figure((9, 3.8), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True)
    for axes, (title, methods) in zip(panels, curves.items(), strict=True):
        for (name, days), marker in zip(methods.items(), "os^Dv", strict=True):
            axes.plot(DAYS, np.mean(days, axis=1), marker=marker, label=name.replace("`", ""))
            axes.fill_between(DAYS, np.min(days, axis=1), np.max(days, axis=1), alpha=0.15)
        axes.set(title=title, xlabel="day", ylim=(0, 1))
    panels[0].set_ylabel("R²")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(PAGES / "days.png", dpi=90)


def _mishaps(plain: list[edgebmi.Model], tracked: list[edgebmi.Model]) -> Iterator[list[str]]:
    day = Day.read(_FIRST)
    last, long, second = len(day.counts) * 3 // 4, day.steps(_MISHAP_SECONDS), day.steps(1)
    before, after, true = day.counts[last - long : last], day.counts[last:], day.kinematics[last:]
    alive = np.random.default_rng(0).permutation(after.shape[1]) >= _DEAD
    burst = before.copy()
    burst[-2 * second : -second] = 255
    # Each with what came before, whether tracking was held then, and what is scored.
    cases = {
        "None": (before, False, after),
        f"{_DEAD} channels die": (before, False, after * alive),
        "They have been dead for ten minutes": (before * alive, False, after * alive),
        "They come back after ten minutes": (before * alive, False, after),
        "A second of 255 spikes in every bin": (burst, False, after),
        "Ten minutes of rest": (day.part(0, last).rest(long), False, after),
        "That, with `bmi_hold`": (day.part(0, last).rest(long), True, after),
    }
    for name, (earlier, held, scored) in cases.items():
        decoded = []
        for model in (*plain, *tracked):
            decoder = edgebmi.StreamingDecoder(model)
            decoder.hold(held)
            decoder.push(earlier)
            decoder.hold(False)
            decoded.append(decoder.push(scored))
        row = [name]
        for part in (slice(day.steps(_SOON_SECONDS)), slice(None)):
            scores = [metrics.r2(true[part], rows[part]) for rows in decoded]
            row += [over_seeds(scores[: len(plain)]), over_seeds(scores[len(plain) :])]
        yield row


def _cycles() -> Iterator[list[str]]:
    subjects = make_subject("gru"), make_subject("gru", None, **dict(_TRACKED))
    for compiler in ("gcc", "zig"):
        without, tracking = (measure_cost(x.model, x.frames, compiler=compiler) for x in subjects)
        assert without.estimated_cycles_per_step and tracking.estimated_cycles_per_step
        cycles = without.estimated_cycles_per_step, tracking.estimated_cycles_per_step
        figures = *cycles, cycles[1] - cycles[0], tracking.ram_bytes - without.ram_bytes
        yield [compiler, *(f"{figure:,.0f}" for figure in figures)]


def _adapt_seconds(model: edgebmi.Model) -> float:
    day = Day.read(_LATER)
    start = time.process_time()
    edgebmi.adapt(model, day.part(0, day.steps(_CALIBRATION_SECONDS)).recording())
    return time.process_time() - start
