"""The start of a decoded movement, small enough to keep for every run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edgebmi.metrics import Floats
from edgebmi.program.model import Model

_SECONDS = 20.0
_MOST_POINTS = 500
_MOST_OUTPUTS = 4


@dataclass(frozen=True)
class Trace:
    """`true` and `decoded` are [outputs, points]. The steps that are scored follow each other."""

    point_seconds: float
    unit: str
    true: list[list[float]]
    decoded: list[list[float]]
    names: Sequence[str] = ()  # of the outputs, where they have any

    @classmethod
    def of(cls, true: Floats, decoded: Floats, model: Model) -> "Trace":
        step_seconds, unit = model.program.front_end.step_seconds, model.outputs[0].unit
        steps = min(len(true), max(round(_SECONDS / step_seconds), 2))
        stride = math.ceil(steps / _MOST_POINTS)

        def points(values: Floats) -> list[list[float]]:
            shown = values[:steps:stride, :_MOST_OUTPUTS].T
            return [[float(f"{value:.5g}") for value in output] for output in shown]

        names = [*filter(None, model.output_names[:_MOST_OUTPUTS])]
        return cls(stride * step_seconds, unit, points(true), points(decoded), names)
