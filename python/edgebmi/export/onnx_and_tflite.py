"""What the ONNX and TFLite exports share: one step on one state vector, and its description."""

import json
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from edgebmi.export import passes
from edgebmi.export.options import Optimize
from edgebmi.program.front_end import Raw, RealValued
from edgebmi.program.model import Model, require_chip
from edgebmi.program.ops import Delay, State, WindowSum
from edgebmi.program.program import Program
from edgebmi.program.ranges import prove_ranges
from edgebmi.program.reference import Reference

FEATURES, STATE, ROW, NEXT_STATE = "features", "state", "row", "next_state"
LOW_BITS = 15  # a sum of 32-bit features is kept as two values: high * 2**LOW_BITS + low


@dataclass
class _History:
    """The last values of a tensor, the newest first."""

    source: str
    steps: int = 0
    start: int = 0


@dataclass(frozen=True)
class BetweenUpdates:
    """Parts of the state: the features' sums, the rows still to come, and the steps so far."""

    sums: tuple[slice, ...]  # of counts one; else the high and the low
    rows: slice
    phase: slice


@dataclass(frozen=True)
class Tracked:
    """The parts of the state that outlast a restart. They come first; `gain` is less one."""

    held: slice
    mean: tuple[slice, slice]  # the high and the low
    gain: tuple[slice, slice]
    age: slice  # the first part that does not outlast it


class Step:
    """A program with all its memory laid out in one int16 vector, which is zero after a reset.

    A delay or a window may start from silence that is not zero. So the vector ends in a flag that
    each step sets to one, and a step that finds it clear adds `initial` first.

    Neither format can skip work. So each step computes an update, and keeps it only if one is due.
    """

    def __init__(self, model: Model, optimize: Optimize) -> None:
        require_chip(model)
        self.bounds = prove_ranges(model.program)
        self.program = passes.optimized(model.program, optimize)
        self.widths = self.program.widths()
        self.past: dict[str, slice] = {}  # the part of the state that each operation reads
        self.carried: list[str | slice] = []  # the program's next memory: tensors, and old parts
        self.tracked = _lay_out_tracked(self.program)
        initial = self._lay_out()
        self.memory = slice(0, len(initial))
        self.between = self._lay_out_between(len(initial))
        flag = self.between.phase.stop if self.between else len(initial)
        self.initial = np.pad(initial, (0, flag + 1 - len(initial)))

    @property
    def size(self) -> int:
        return len(self.initial)

    @property
    def flag(self) -> slice:
        return slice(self.size - 1, self.size)

    def _lay_out(self) -> NDArray[np.int16]:
        silent = Reference(self.program).silent
        histories: dict[tuple[str, tuple[int, ...]], _History] = {}
        readers = []
        for op in self.program.ops:
            match op:
                case State():
                    source, before, ages = op.feedback, silent[op.name], range(1)
                case Delay():
                    source, before, ages = op.source, silent[op.name], range(op.steps)[-1:]
                case WindowSum() if op.steps > 1:
                    source, before, ages = op.source, silent[op.source], range(op.steps - 1)
                case _:
                    continue
            history = histories.setdefault((source, tuple(before[0])), _History(source))
            history.steps = max(history.steps, ages.stop)
            readers.append((op.name, history, ages))

        initial = [0] * (self.tracked.age.stop if self.tracked else 0)
        for (source, values), history in histories.items():
            history.start = len(initial)
            initial += values * history.steps
            self.carried.append(source)
            if history.steps > 1:
                self.carried.append(slice(history.start, len(initial) - len(values)))
        for name, history, ages in readers:
            start, width = history.start, self.widths[name]
            self.past[name] = slice(start + ages.start * width, start + ages.stop * width)
        return np.array(initial, np.int16)

    def _lay_out_between(self, start: int) -> BetweenUpdates | None:
        front_end = self.program.front_end
        if front_end.update_steps == 1:
            return None
        widths = [front_end.width] * (1 if front_end.gives_counts else 2)
        widths += [(front_end.update_steps - 1) * self.program.outputs, 1]
        *sums, rows, phase = _side_by_side(widths, start)
        return BetweenUpdates(tuple(sums), rows, phase)


def _lay_out_tracked(program: Program) -> Tracked | None:
    if not program.track:
        return None
    held, *halves, age = _side_by_side([1, *[len(program.track.scale)] * 4, 1], 0)
    return Tracked(held, (halves[0], halves[1]), (halves[2], halves[3]), age)


def _side_by_side(widths: list[int], start: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(widths, initial=start))]


def lasting_values(program: Program) -> int:
    """How many of the state's first values a restart leaves alone. The very first is the hold."""
    tracked = _lay_out_tracked(program)
    return tracked.age.start if tracked else 0


def metadata(model: Model) -> dict[str, str]:
    return {key: json.dumps(value) for key, value in describe_interface(model).items()}


def describe_interface(model: Model) -> dict[str, object]:
    """All that a caller must know; docs/interchange.md lists the keys."""
    front_end = model.program.front_end
    return {
        "input": _describe_input(model),
        "features": front_end.features,
        "starts_after_front_end": isinstance(front_end, Raw),
        "channels": model.channels,
        "input_scale": front_end.scales if isinstance(front_end, RealValued) else None,
        "step_seconds": front_end.step_seconds,
        "update_seconds": front_end.update_seconds,
        "initial_state": f"all zeros; then each step's {NEXT_STATE} is the next one's {STATE}",
        "lasting_values": lasting_values(model.program),
        "output": f"behaviour = {ROW} * output_scale + output_offset, in output_unit",
        "output_names": [output.name for output in model.outputs],
        "output_scale": [output.scale for output in model.outputs],
        "output_offset": [output.offset for output in model.outputs],
        "output_unit": [output.unit for output in model.outputs],
    }


def _describe_input(model: Model) -> str:
    front_end = model.program.front_end
    step = f"{1000 * front_end.step_seconds:g} ms"
    if isinstance(front_end, Raw):
        return (
            "The model starts after the front end: it takes not raw signal, but the "
            f"{front_end.width} integer {front_end.features} features of each {step}."
        )
    if isinstance(front_end, RealValued):
        return (
            f"The model takes the {front_end.width} features of each {step}, each over its "
            "input_scale and rounded to int16."
        )
    return f"The model takes the {front_end.width} spike counts of each {step}."
