"""The page of a study."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from edgebmi.reports.html import charts
from edgebmi.reports.html.page import Chart, Section, Table, counted, number, render
from edgebmi.reports.trace import Trace
from edgebmi.studies.html.experiment_section import ExperimentSection
from edgebmi.studies.html.words import heading, p_value
from edgebmi.studies.jobs import COSTS
from edgebmi.studies.plan import SWEEP, Row
from edgebmi.studies.study_file import Search
from edgebmi.studies.tables import SIGNAL_MEASURES, Findings, daily_means, grouped

_MOST_PROBLEMS = 20


def study_page(
    title: str,
    findings: Sequence[Findings],
    tables: Mapping[str, list[Row]],
    problems: Sequence[str],
    trace_of: Callable[[Row], Trace],
    search: Search | None,
) -> str:
    """`trace_of` takes a run of the `findings`, or the row of the search's winner."""
    sections = [ExperimentSection(each, trace_of).section() for each in findings]
    if search:
        sections.append(_search(search, tables["search"], trace_of))
    if tables["signals"]:
        sections.append(_signals(tables["signals"]))
    if tables["trends"]:
        sections.append(_trends(tables["trends"]))
    rows = [*tables["runs"], *tables["search"], *tables["signals"]]
    sizes = {
        "recording": len(grouped(rows, ["recording"])),
        "run": len(tables["runs"]),
        "search trial": len(tables["search"]),
    }
    subtitle = ", ".join(counted(size, noun) for noun, size in sizes.items() if size)
    warnings = list(problems[:_MOST_PROBLEMS])
    if len(problems) > _MOST_PROBLEMS:
        warnings.append(f"{len(problems) - _MOST_PROBLEMS:,} more are in the tables' error column.")
    return render(title, subtitle, any(row["simulated"] for row in rows), warnings, sections)


def _search(search: Search, trials: list[Row], trace_of: Callable[[Row], Trace]) -> Section:
    limits = {heading(cost): getattr(search, cost) for cost in COSTS}
    units = ("bytes of flash", "bytes of RAM", "instructions a step")
    budget = [f"{x:,} {unit}" for x, unit in zip(limits.values(), units, strict=True) if x]
    budget += [f"the board {search.board}"] if search.board else []
    lead = (
        f"{sum(row['fits'] for row in trials)} of {counted(len(trials), 'trial')} on "
        f"{trials[0]['recording']} fit {' and '.join(budget) or 'a chip of any size'}."
    )
    costed = [row for row in trials if None not in (row["instructions"], row["validation_r2"])]
    costed.sort(key=lambda row: -row["validation_r2"])
    blocks: list[Chart | Table] = []
    if costed:
        candidates = [
            charts.Candidate(
                row["decoder"],
                row["validation_r2"],
                [row[cost] for cost in COSTS],
                row["fits"],
                row["winner"],
            )
            for row in costed
        ]
        caption = (
            "Each trial's accuracy against its cost. Dashed lines are the budget, hollow marks "
            "do not fit, and the winner is ringed."
        )
        blocks.append(
            Chart(caption, charts.score_against_costs("Validation R²", limits, candidates))
        )
        front = [row for row in costed if row["pareto"] or row["winner"]]
        blocks.append(_trials(front, "The Pareto front: no trial is better at no higher cost."))
    figures = {}
    for winner in (row for row in trials if row["winner"]):
        lead += f" The best on validation, and the only one tested, is {_described(winner)}."
        figures = {heading(c): number(winner[c]) for c in ("validation_r2", "test_r2", *COSTS)}
        caption = "The winner, winner.ebmi, on the start of the test part."
        blocks.append(Chart(caption, charts.traces(trace_of(winner))))
    blocks.append(_trials(trials, "In the order drawn.", folded="All trials"))
    return Section("Search", lead, figures, blocks)


def _described(trial: Row) -> str:
    swept = (f"{heading(key)}={value}" for key, value in trial.items() if key.startswith(SWEEP))
    return ", ".join([f"{trial['decoder']} on {trial['signal'] or 'its own signal'}", *swept])


def _trials(trials: list[Row], caption: str, folded: str = "") -> Table:
    columns = ("validation_r2", *COSTS)
    rows = [
        [
            *(str(row["trial"]), _described(row), "yes" if row["fits"] else "no"),
            *(number(row[column]) for column in columns),
        ]
        for row in trials
    ]
    winner = next((place for place, row in enumerate(trials) if row["winner"]), None)
    header = ["Trial", "Decoder", "Fits", *map(heading, columns)]
    return Table(caption, header, rows, text_columns=3, marked=winner, folded=folded)


def _signals(signals: list[Row]) -> Section:
    measures = [each for each in SIGNAL_MEASURES if any(row[each] is not None for row in signals)]
    table = Table(
        "Over windows of 256 ms. The mean is in the signal's own units.",
        ["Recording", "Signal", *map(heading, measures)],
        [[row["recording"], row["signal"], *(number(row[m]) for m in measures)] for row in signals],
        text_columns=2,
        folded="Each recording" if len(signals) > 16 else "",
    )
    lead = "What the signals are like, apart from any decoder."
    return Section("Signals", lead, blocks=[*_signals_over_days(signals, measures), table])


def _signals_over_days(signals: list[Row], measures: list[str]) -> Iterator[Chart]:
    for (subject, signal), rows in grouped(signals, ["subject", "signal"]).items():
        panels = {
            heading(measure): {signal: [charts.Point(*day) for day in days.items()]}
            for measure in measures
            if len(days := daily_means(rows, measure)) > 1
        }
        if panels:
            caption = f"{signal} of {subject or 'the recordings'} over days."
            yield Chart(caption, charts.curves("day", panels, alike=False))


def _trends(trends: list[Row]) -> Section:
    rows = [
        [
            ": ".join(filter(None, (row["subject"], row["experiment"], row["of"]))),
            *(heading(row["measure"]), number(row["days"]), number(row["slope_per_day"])),
            p_value(row["falling_p"]),
        ]
        for row in trends
    ]
    table = Table(
        "The p-value is that of a one-sided t-test, without correction.",
        ["Of", "Measure", "Days", "Change a day", "Falling, p"],
        rows,
        text_columns=2,
        folded=f"All {len(rows)} trends" if len(rows) > 16 else "",
    )
    return Section(
        "Trends",
        "Huber regression over days, which outliers hardly move; p is from Kendall's test.",
        {},
        [table],
    )
