"""The study of the shared recordings."""

import os
from collections.abc import Iterator
from pathlib import Path

import edgebmi
from bench.pages import BUILD, ROOT, processor, table, write_page
from edgebmi.reports.html.page import number
from edgebmi.studies.html.words import heading
from edgebmi.studies.jobs import COSTS
from edgebmi.studies.plan import SWEEP, Row
from edgebmi.studies.tables import grouped, mean_of

STUDY = ROOT / "bench" / "studies" / "shared.toml"

_SCORES = ("validation_r2", "test_r2")


def run(study: Path = STUDY) -> None:
    jobs = int(os.environ["JOBS"]) if "JOBS" in os.environ else None
    with edgebmi.show_progress():
        result = edgebmi.run_study(study, BUILD / "study", jobs=jobs)
    if result.problems:
        raise edgebmi.CheckError(f"the study is incomplete: {result.problems[0]}")
    write_page(
        "study",
        "A study of real recordings",
        f"""It runs `edgebmi study bench/studies/{study.name}` on
        [the four real recordings](accuracy.md) ({processor()}), and leaves the full
        [report](../studies.md) in `build/bench/study/`. Scores are the R² of the integer models.
        Each part starts from a reset, so they differ a little from those of `edgebmi train`. Costs
        are those of the [emulated Cortex-M4](chip.md#method): RAM with the stack, the instructions
        of the worst step, and the highest among the recordings.
        `gru-every-step` has its reconstruction loss only where that is swept.""",
        *_experiments(result.tables),
        *_search(result.tables["search"]),
    )


def _experiments(tables: dict[str, list[Row]]) -> Iterator[str]:
    runs = grouped(tables["runs"], ["experiment"])
    for (name,), summary in grouped(tables["summary"], ["experiment"]).items():
        recordings = [recording for (recording,) in grouped(runs[name,], ["recording"])]
        costs = [cost for cost in COSTS if any(row[cost] for row in summary)]
        rows = [
            [
                row["variant"],
                *(_both_scores(runs[name,], row, recording) for recording in recordings),
                *(number(row[cost]) for cost in costs),
            ]
            for row in summary
        ]
        repeats = summary[0]["runs"] // len(recordings)
        yield f"## {name}"
        yield (
            f"Validation / test R² of {', '.join(dict.fromkeys(row['decoder'] for row in summary))}"
            + (f"; means over {repeats} folds or seeds." if repeats > 1 else ".")
        )
        yield table(["Variant", *(f"`{each}`" for each in recordings), *map(heading, costs)], rows)


def _both_scores(runs: list[Row], variant: Row, recording: str) -> str:
    factors = [column for column in variant if column.startswith(("decoder", "scheme", SWEEP))]
    own = [
        run
        for run in runs
        if run["recording"] == recording
        and run["signal"] in variant["signal"].split(", ")
        and all(run[factor] == variant[factor] for factor in factors)
    ]
    return " / ".join(number(mean_of(own, score)) for score in _SCORES)


def _search(trials: list[Row]) -> Iterator[str]:
    if not trials:
        return
    swept = [column for column in trials[0] if column.startswith(SWEEP)]
    front = [row for row in trials if row["pareto"] or row["winner"]]
    yield "## Search"
    yield (
        f"The Pareto front of {len(trials)} trials on `{trials[0]['recording']}`. Only the best "
        "that fits the budget is tested."
    )
    yield table(
        ["Decoder", "Fits", *map(heading, [*swept, *_SCORES, *COSTS])],
        (
            [
                *(row["decoder"], "yes" if row["fits"] else "no"),
                *(row[column] for column in swept),
                *(number(row[column]) for column in (*_SCORES, *COSTS)),
            ]
            for row in sorted(front, key=lambda row: -row["validation_r2"])
        ),
        text_columns=2,
    )
