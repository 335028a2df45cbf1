"""Decoded against true movement."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from edgebmi import metrics
from edgebmi.files import PathLike, atomic_write
from edgebmi.program.model import Output
from edgebmi.progress import printable

_SHOWN_SECONDS = 20.0
_SHOWN_OUTPUTS = 8


def plot_decoding(
    path: PathLike,
    title: str,
    times: NDArray[np.float64],
    true: NDArray[np.float64],
    decoded: NDArray[np.float64],
    outputs: Sequence[Output],
) -> None:
    """The first seconds as traces, and beside them every step as a point."""
    outputs = outputs[:_SHOWN_OUTPUTS]
    figure = Figure(figsize=(11, 0.8 + 2.2 * len(outputs)), layout="constrained")
    rows = figure.subplots(len(outputs), 2, squeeze=False, width_ratios=(4, 1))
    shown = times < times[0] + _SHOWN_SECONDS
    gaps = 1 + np.flatnonzero(np.diff(times[shown]) > 1.5 * np.diff(times).min())

    def broken(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.insert(values[shown], gaps, np.nan)  # no line is drawn across a gap

    for output, (trace, cloud) in enumerate(rows):
        x, y = true[:, output], decoded[:, output]
        trace.plot(broken(times), broken(x), color="0.25", linewidth=1.2, label="true")
        trace.plot(broken(times), broken(y), color="tab:orange", linewidth=1.0, label="decoded")
        name, unit = printable(outputs[output].name) or f"output {output}", outputs[output].unit
        trace.set_ylabel(name + (f" ({unit})" if unit else ""), parse_math=False)
        trace.margins(x=0)
        cloud.plot(x, y, ".", color="tab:orange", markersize=1.5, alpha=0.3, rasterized=True)
        cloud.axline((x.mean(), x.mean()), slope=1, color="0.25", linewidth=0.8)
        cloud.set_title(f"R² {metrics.r2(x[:, None], y[:, None]):.3f}", fontsize=10)
        cloud.set_ylabel("decoded")
    rows[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    rows[-1, 0].set_xlabel("time (s)")
    rows[-1, 1].set_xlabel("true")
    figure.suptitle(title, parse_math=False)
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)
