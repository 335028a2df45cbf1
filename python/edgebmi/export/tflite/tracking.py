"""Tracking in TFLite. Errors would add up, so it takes exact 32-bit operators."""

from functools import partial

import numpy as np

from edgebmi.export.onnx_and_tflite import LOW_BITS, Tracked
from edgebmi.export.tflite.arithmetic import Arithmetic
from edgebmi.export.tflite.flatbuffer import Tensor
from edgebmi.program import ops
from edgebmi.program.arithmetic import INT16_MAX, INT16_MIN, half

_LIFT = 2**30  # DIV truncates, so it is given nothing below zero


def track(
    graph: Arithmetic, op: ops.Track, x: Tensor, state: Tensor, parts: Tracked
) -> tuple[Tensor, list[Tensor]]:
    """The tensor, and the next values of `parts`."""
    add, multiply = partial(graph.in_32_bits, "ADD"), partial(graph.in_32_bits, "MUL")

    def read(part: slice) -> Tensor:
        return graph.wide(graph.part(state, part))

    def subtract(left: Tensor, right: Tensor) -> Tensor:
        return add(left, multiply(right, -1))

    def within(x: Tensor, low: int, high: int) -> Tensor:
        return graph.in_32_bits("MINIMUM", graph.in_32_bits("MAXIMUM", x, low), high)

    def floor_shift(x: Tensor, shift: int) -> Tensor:
        return add(graph.in_32_bits("DIV", add(x, _LIFT), 1 << shift), -(_LIFT >> shift))

    def round_shift(x: Tensor, shift: int) -> Tensor:
        return floor_shift(add(x, half(shift)), shift)

    def moved(halves: tuple[slice, slice], error: Tensor) -> Tensor:
        change = round_shift(multiply(error, rate), op.rate_shift)
        return add(add(multiply(read(halves[0]), 1 << LOW_BITS), read(halves[1])), change)

    def split(x: Tensor) -> list[Tensor]:
        high = floor_shift(x, LOW_BITS)
        return [high, add(x, multiply(high, -(1 << LOW_BITS)))]

    def narrow(x: Tensor) -> Tensor:
        return graph.operator("CAST", [x], 1)

    held, age = read(parts.held), read(parts.age)
    settled = within(add(age, 1 - op.settling_steps), 0, 1)
    rate = multiply(multiply(settled, add(held, -1)), -op.rate)

    scaled = add(multiply(graph.wide(x), op.scale), half(op.shift) - op.offset.astype(np.int64))
    scaled = within(scaled, INT16_MIN << op.shift, INT16_MAX << op.shift)
    deviation = subtract(floor_shift(scaled, op.shift), read(parts.mean[0]))
    gain = add(read(parts.gain[0]), 1 << ops.TRACK_UNIT_BITS)
    result = round_shift(multiply(deviation, gain), ops.TRACK_UNIT_BITS)

    limit, one = ops.TRACK_LIMIT, 1 << ops.TRACK_UNIT_BITS + LOW_BITS
    size = within(graph.in_32_bits("MAXIMUM", result, multiply(result, -1)), 0, limit - 1)
    mean = moved(parts.mean, within(deviation, -limit, limit - 1))
    gain = moved(parts.gain, add(multiply(size, -1), op.spread))
    gain = within(gain, -one, ops.TRACK_MAX_GAIN - one)
    following = [held, *split(mean), *split(gain), subtract(add(age, 1), settled)]
    return narrow(within(result, INT16_MIN, INT16_MAX)), [*map(narrow, following)]
