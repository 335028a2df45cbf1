"""Charts as SVG whose text stays text. The same numbers give the same bytes."""

import io
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from itertools import cycle
from typing import Any, NamedTuple, ParamSpec

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from edgebmi.progress import printable
from edgebmi.reports.html.page import number
from edgebmi.reports.trace import Trace

# Okabe and Ito's colours, which readers with any colour vision tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_MARKERS = "osD^vP"
_INK, _FAINT = "#1d2530", "#b9c0ca"
_WIDTH = 10.0  # inches
_LONGEST_LABEL = 48
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "edgebmi",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#98a2b0",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceef1",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}

_Arguments = ParamSpec("_Arguments")


class Point(NamedTuple):
    x: float | str
    y: float
    interval: float | None = None


class Candidate(NamedTuple):
    """A decoder in the chart of accuracy against cost."""

    group: str
    score: float
    costs: Sequence[float]
    fits: bool = True
    chosen: bool = False


def _as_svg(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, str]:
    @wraps(draw)
    def svg(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> str:
        text = io.StringIO()
        # The browser sets the text, so a glyph that matplotlib's font lacks is no loss.
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            draw(*arguments, **keywords).savefig(text, format="svg", metadata=unsigned)
        drawing = text.getvalue()
        drawing = re.sub(r"(?<=font-family: )'DejaVu Sans'[^;\"]*", "inherit", drawing)
        return re.sub(r'<g id="[^"]*"', "<g", drawing[drawing.index("<svg") :])

    return svg


@_as_svg
def traces(trace: Trace) -> Figure:
    figure = Figure((_WIDTH, 0.7 + 1.2 * len(trace.true)))
    rows = figure.subplots(len(trace.true), sharex=True, squeeze=False)[:, 0]
    for output, (axes, true, decoded) in enumerate(
        zip(rows, trace.true, trace.decoded, strict=True)
    ):
        times = np.arange(len(true)) * trace.point_seconds
        axes.plot(times, true, color=_INK, linewidth=1.2, label="true")
        axes.plot(times, decoded, color=_COLOURS[1], linewidth=1.1, label="decoded")
        name = _label(trace.names[output]) if trace.names else f"output {output}"
        axes.set_ylabel(name + (f"\n({_label(trace.unit)})" if trace.unit else ""))
        axes.margins(x=0)
    rows[-1].set_xlabel("seconds")
    _legend(figure, rows[0])
    return figure


@_as_svg
def boxes(labels: Sequence[str], panels: Mapping[str, Sequence[Sequence[float]]]) -> Figure:
    figure, columns = _panels(len(panels), 0.8 + 0.32 * len(labels), sharex=True, sharey=True)
    for axes, (title, groups) in zip(columns, panels.items(), strict=True):
        axes.boxplot(
            groups,
            orientation="horizontal",
            widths=0.6,
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": "#d7e8f5", "edgecolor": _COLOURS[0]},
            medianprops={"color": _INK},
            whiskerprops={"color": _COLOURS[0]},
            capprops={"color": _COLOURS[0]},
        )
        for place, values in enumerate(groups, 1):
            axes.plot(values, [place] * len(values), ".", color=_COLOURS[0], alpha=0.6, zorder=3)
        axes.set_xlabel(title)
    columns[0].set_yticks(range(1, len(labels) + 1), map(_label, labels))
    columns[0].set_ylim(len(labels) + 0.6, 0.4)
    return figure


@_as_svg
def curves(across: str, panels: Mapping[str, Mapping[str, Sequence[Point]]], alike: bool) -> Figure:
    """With `alike`, the panels have one scale."""
    figure, columns = _panels(len(panels), 3.0, sharey=alike)
    for axes, (title, lines) in zip(columns, panels.items(), strict=True):
        for (name, points), colour, marker in zip(
            lines.items(), cycle(_COLOURS), cycle(_MARKERS), strict=False
        ):
            x = [_label(point.x) if isinstance(point.x, str) else point.x for point in points]
            y = np.array([point.y for point in points])
            axes.plot(x, y, color=colour, marker=marker, markersize=4, label=_label(name))
            half = np.array([point.interval or 0 for point in points])
            axes.vlines(x, y - half, y + half, color=colour, alpha=0.35, linewidth=2)
        axes.set(xlabel=_label(across), ylabel=title)
    _legend(figure, columns[0])
    return figure


@_as_svg
def heat_maps(
    down: tuple[str, Sequence[object]],
    across: tuple[str, Sequence[object]],
    panels: Mapping[str, Sequence[Sequence[float | None]]],
    higher_is_better: bool,
) -> Figure:
    """Each axis is a name and its values. Darker is better."""
    figure, columns = _panels(len(panels), 1.0 + 0.36 * max(len(down[1]), 4))
    grids = np.array(list(panels.values()), float)
    shades = grids if higher_is_better else -grids
    shades = (shades - np.nanmin(shades)) / (np.nanmax(shades) - np.nanmin(shades) or 1)
    for axes, title, grid, shade in zip(columns, panels, grids, shades, strict=True):
        axes.pcolormesh(shade, cmap="Blues", vmin=-0.15, vmax=1.1, edgecolors="white")
        for (row, column), value in np.ndenumerate(grid) if len(across[1]) <= 10 else ():
            text = number(None if math.isnan(value) else float(value))
            colour = "white" if shade[row, column] > 0.55 else _INK
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour)
        for axis, (name, values) in ((axes.yaxis, down), (axes.xaxis, across)):
            axis.set_ticks(np.arange(len(values)) + 0.5, [_label(str(x)) for x in values])
            axis.set_label_text(_label(name).replace("+", " and\n"))
        axes.set_title(title)
        axes.grid(False)
    return figure


@_as_svg
def score_against_costs(
    score: str,
    limits: Mapping[str, float | None],
    candidates: Sequence[Candidate],
    higher_is_better: bool = True,
) -> Figure:
    """A panel for each cost in `limits`, with the front of that cost."""
    figure, columns = _panels(len(limits), 3.2, sharey=True)
    groups = list(dict.fromkeys(each.group for each in candidates))
    for place, (axes, (cost, limit)) in enumerate(zip(columns, limits.items(), strict=True)):
        x, y = np.array(sorted((each.costs[place], each.score) for each in candidates)).T
        front = (np.maximum if higher_is_better else np.minimum).accumulate(y)
        axes.step(x, front, where="post", color=_FAINT, label="Pareto front")
        for group, colour, marker in zip(groups, cycle(_COLOURS), cycle(_MARKERS), strict=False):
            axes.plot([], [], marker, color=colour, label=_label(group))
            for each in (each for each in candidates if each.group == group):
                spot = each.costs[place], each.score
                axes.plot(*spot, marker, color=colour, fillstyle="full" if each.fits else "none")
                if each.chosen:
                    axes.plot(*spot, "o", color=_INK, fillstyle="none", markersize=14)
        if limit:
            axes.axvline(limit, color=_INK, linestyle="--", linewidth=1)
        if x[-1] > 10 * x[0]:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if x[-1] < 300 * x[0] else (1,)))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.margins(0.08)
        axes.set_xlabel(cost)
    columns[0].set_ylabel(score)
    _legend(figure, columns[0])
    return figure


@_as_svg
def bars(across: str, values: Mapping[str, float]) -> Figure:
    figure, (axes,) = _panels(1, 0.7 + 0.26 * len(values))
    drawn = axes.barh(list(map(_label, values)), list(values.values()), color=_COLOURS[0])
    axes.bar_label(drawn, fmt="{:,.0f}", padding=3)
    axes.invert_yaxis()
    axes.set_xlabel(across)
    return figure


def _panels(count: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH, height))
    return figure, list(figure.subplots(1, count, squeeze=False, **sharing)[0])


def _legend(figure: Figure, axes: Axes) -> None:
    """Above the panels, which keep their height."""
    handles, labels = axes.get_legend_handles_labels()
    if len(labels) > 1:
        columns = max(1, 130 // (8 + max(map(len, labels))))
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / columns))
        figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def _label(text: str) -> str:
    text = printable(text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…")
    return f" {text}" if text.startswith("_") else text  # or a legend would leave it out
