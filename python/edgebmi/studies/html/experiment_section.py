"""The part of a study's page that shows one experiment."""

from collections.abc import Callable, Iterator
from statistics import fmean
from typing import Any

from edgebmi.reports.html import charts
from edgebmi.reports.html.page import Chart, Section, Table, counted, number
from edgebmi.reports.trace import Trace
from edgebmi.studies.html.words import heading, p_value
from edgebmi.studies.jobs import COSTS, METRICS
from edgebmi.studies.plan import SWEEP, Row
from edgebmi.studies.statistics import TESTS, half_interval
from edgebmi.studies.tables import PARTS, Findings, daily_means, grouped, mean_of

Variant = tuple[Any, ...]

_OPEN_ROWS = 16  # a longer table is folded
_MOST_BOXES = 40
_MOST_COMPARISONS = 60
_MOST_HEAT_MAPS = 8
_SPLITS = {
    "contiguous": "split in time",
    "trials": "split by trial",
    "neurobench": "split as in NeuroBench",
    "blocks": "in rotating blocks",
    "k-fold": "cross-validated",
}


class ExperimentSection:
    def __init__(self, findings: Findings, trace_of: Callable[[Row], Trace]) -> None:
        self._findings, self._trace_of = findings, trace_of
        self._metric = metric = findings.experiment.metric
        self._columns = [f"{part}_{metric}" for part in PARTS]
        self._validation, self._test = self._columns
        self._summary = dict(zip(findings.variants, findings.summary, strict=True))
        self._scored = [
            variant
            for variant, row in self._summary.items()
            if all(row[column] is not None for column in self._columns)
        ]
        # A variant whose hard runs failed would win on its easy ones.
        sign = 1 if metric == "rmse" else -1
        self._ranked = sorted(
            self._scored,
            key=lambda v: (self._summary[v]["failed"], sign * self._summary[v][self._validation]),
        )

    def section(self) -> Section:
        findings, name = self._findings, self._findings.experiment.name
        if not self._ranked:
            return Section(name, "No run gave a score.")
        best = self._summary[self._ranked[0]]
        sizes = (
            counted(count, level)
            for level in ("recording", "fold", "seed")
            if (count := len(grouped(findings.runs, [level]))) > 1 or level == "recording"
        )
        lead = (
            f"{counted(len(self._summary), 'variant')} on {', '.join(sizes)}; "
            f"{_SPLITS[findings.experiment.split]}. Best on validation: {best['variant']}."
        )
        other = "test_cc" if self._metric == "r2" else "test_r2"
        shown = [*self._columns, *(COSTS if best["instructions"] else [other])]
        figures = {heading(column): number(best[column]) for column in shown}
        blocks: list[Chart | Table] = [
            *self._sweeps(),
            self._ranking(),
            *self._boxes(),
            *self._days(),
            *self._costs(),
            *self._movement(),
            *self._by_recording(),
            *self._comparisons(),
        ]
        return Section(name, lead, figures, blocks)

    def _ranking(self) -> Table:
        rows = [self._summary[variant] for variant in self._ranked]
        others = [f"test_{metric}" for metric in METRICS if metric != self._metric]
        others += [cost for cost in COSTS if any(row[cost] is not None for row in rows)]
        cells = [
            [
                row["variant"] + (f" ({row['failed']} failed)" if row["failed"] else ""),
                *(number(row[column], row[f"{column}_ci"]) for column in self._columns),
                *(number(row[column]) for column in others),
            ]
            for row in rows
        ]
        caption = "In order of validation score."
        if (count := rows[0]["n"]) > 1:
            caption += (
                f" Means over {counted(count, self._findings.sample)}, ± their 95% confidence "
                "interval."
            )
        header = ["Variant", *map(heading, [*self._columns, *others])]
        folded = f"All {len(rows)} variants" if len(rows) > _OPEN_ROWS or self._swept() else ""
        return Table(caption, header, cells, marked=0, folded=folded)

    def _boxes(self) -> Iterator[Chart]:
        findings, ranked = self._findings, self._ranked[:_MOST_BOXES]
        if self._swept() or max(self._summary[variant]["n"] for variant in ranked) < 2:
            return
        panels = {
            heading(column): [
                list(findings.samples(findings.variants[variant], column).values())
                for variant in ranked
            ]
            for column in self._columns
        }
        yield Chart(
            f"A dot is one {findings.sample}; a box spans the quartiles, around the median.",
            charts.boxes([findings.label(variant) for variant in ranked], panels),
        )

    def _days(self) -> Iterator[Chart]:
        findings = self._findings
        for (subject,), runs in grouped(findings.runs, ["subject"]).items():
            if len(daily_means(runs, self._test)) < 2 or self._swept():
                continue
            lines = {
                findings.label(variant): self._over_days(own)
                for variant, own in grouped(runs, findings.factors).items()
            }
            caption = f"{subject or 'The recordings'} over days."
            if any(point.interval for points in lines.values() for point in points):
                caption += " Bars are 95% confidence intervals over a day's folds, or its seeds."
            yield Chart(caption, charts.curves("day", {heading(self._test): lines}, alike=True))

    def _over_days(self, runs: list[Row]) -> list[charts.Point]:
        level = "fold" if len(grouped(runs, ["fold"])) > 1 else "seed"
        points = []
        for day, mean in daily_means(runs, self._test).items():
            groups = grouped((run for run in runs if run["day"] == day), [level]).values()
            means = [x for own in groups if (x := mean_of(own, self._test)) is not None]
            points.append(charts.Point(day, mean, half_interval(means)))
        return points

    def _swept(self) -> list[str]:
        """The two swept keys with the most values."""
        sweep = self._findings.experiment.sweep
        keys = sorted((key for key in sweep if len(sweep[key]) > 1), key=lambda k: -len(sweep[k]))
        return [SWEEP + key for key in keys[:2]]

    def _sweeps(self) -> Iterator[Chart]:
        axes, sweep = self._swept(), self._findings.experiment.sweep
        others: dict[str, list[Row]] = {}
        for variant in self._scored:
            label = self._findings.label(variant, without=axes)
            others.setdefault(label, []).append(self._summary[variant])
        if len(axes) == 1:
            yield self._sweep_curves(axes[0], others)
        if len(axes) < 2:
            return
        across, down = ((heading(axis), sweep[axis.removeprefix(SWEEP)]) for axis in axes)
        for label, rows in list(others.items())[:_MOST_HEAT_MAPS]:
            cells = {place: row for place, (row,) in grouped(rows, axes).items()}
            panels = {
                heading(column): [
                    [cells.get((x, y), {}).get(column) for x in across[1]] for y in down[1]
                ]
                for column in self._columns
            }
            svg = charts.heat_maps(down, across, panels, self._metric != "rmse")
            yield Chart(f"The sweep of {label}. Darker is better.", svg)

    def _sweep_curves(self, axis: str, lines: dict[str, list[Row]]) -> Chart:
        values = self._findings.experiment.sweep[axis.removeprefix(SWEEP)]
        numeric = all(type(value) in (int, float) for value in values)

        def points(rows: list[Row], column: str) -> list[charts.Point]:
            each = [
                charts.Point(
                    row[axis] if numeric else str(row[axis]), row[column], row[f"{column}_ci"]
                )
                for row in rows
            ]
            return sorted(each) if numeric else each

        panels = {
            heading(column): {label: points(rows, column) for label, rows in lines.items()}
            for column in self._columns
        }
        caption = f"The sweep of {heading(axis)}."
        if any(row["n"] > 1 for row in self._summary.values()):
            caption += f" Bars are 95% confidence intervals over {self._findings.sample}s."
        return Chart(caption, charts.curves(heading(axis), panels, alike=True))

    def _costs(self) -> Iterator[Chart]:
        candidates = [
            charts.Candidate(
                self._findings.label(variant, without=self._swept()),
                row[self._validation],
                [row[cost] for cost in COSTS],
                chosen=variant == self._ranked[0],
            )
            for variant in self._scored
            if (row := self._summary[variant])["instructions"] is not None
        ]
        if len(candidates) > 1:
            limits = dict.fromkeys(map(heading, COSTS))
            yield Chart(
                "Accuracy against the highest cost among a variant's runs. RAM includes the stack, "
                "and instructions are those of the worst step. The best variant is ringed.",
                charts.score_against_costs(
                    heading(self._validation), limits, candidates, self._metric != "rmse"
                ),
            )

    def _movement(self) -> Iterator[Chart]:
        """Of a typical run, not of the one that looks best."""
        runs = self._findings.variants[self._ranked[0]]
        runs = [run for run in runs if run[self._test] is not None]
        mean = fmean(run[self._test] for run in runs)
        run = min(runs, key=lambda run: abs(run[self._test] - mean))
        yield Chart(
            f"The best variant on the start of a test part of {run['recording']}, in the run "
            "that lies nearest to its mean score "
            f"({heading(self._test)} {number(run[self._test])}).",
            charts.traces(self._trace_of(run)),
        )

    def _by_recording(self) -> Iterator[Table]:
        findings = self._findings
        if findings.sample != "recording":
            return
        names = [name for (name,) in grouped(findings.runs, ["recording"])]
        rows = []
        for variant in self._ranked:
            both = [findings.samples(findings.variants[variant], each) for each in self._columns]
            cells = (" / ".join(number(part.get(name)) for part in both) for name in names)
            rows.append([findings.label(variant), *cells])
        caption = " / ".join(map(heading, self._columns)) + "."
        yield Table(caption, ["Variant", *names], rows, folded="Each recording")

    def _comparisons(self) -> Iterator[Table]:
        every = [row for row in self._findings.comparisons if row["score"] == self._test]
        every.sort(key=lambda row: 1 if row["t_p"] is None else row["t_p"])
        rows = [
            [
                *(row["first"], row["second"], number(row["n"])),
                number(row["difference"], row["difference_ci"]),
                *(p_value(row[f"{test}_holm_p"]) for test in TESTS),
            ]
            for row in every[:_MOST_COMPARISONS]
        ]
        if rows:
            yield Table(
                f"{heading(self._test)} of the first less the second, paired by "
                f"{self._findings.sample}. Two-sided p-values after Holm's correction for "
                f"{counted(len(every), 'comparison')}; comparisons.csv has them all.",
                ["First", "Second", "Pairs", "Difference", "Wilcoxon", "Paired t", "Sign"],
                rows,
                text_columns=2,
                folded="Paired tests",
            )
