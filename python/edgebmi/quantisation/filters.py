"""The Wiener and Kalman filters as integer programs."""

import numpy as np

from edgebmi.decoders.filters import Kalman, Wiener
from edgebmi.metrics import Floats
from edgebmi.program import ops
from edgebmi.program.input_stage import InputStage
from edgebmi.program.program import Program
from edgebmi.quantisation.formats import bits_for, finest_bits, integer_layer


def lower_filter(
    fitted: Wiener | Kalman, stage: InputStage, weight_bits: int, inputs: Floats
) -> tuple[Program, int]:
    """The program, and the fractional bits of its output. The `inputs` set the formats."""
    builder = _Builder(stage, weight_bits)
    if isinstance(fitted, Wiener):
        bits = _wiener(fitted, builder, inputs)
    else:
        bits = _kalman(fitted, builder, inputs)
    return stage.program(builder.made), bits


class _Builder:
    def __init__(self, stage: InputStage, weight_bits: int) -> None:
        self._stage, self._bits = stage, weight_bits
        self.made: list[ops.Op] = []

    def add(self, op: ops.Op) -> str:
        self.made.append(op)
        return op.name

    def from_input(self, name: str, weights: Floats, bias: Floats, bits: int) -> str:
        """A layer on the standardised input, with the standardising folded in."""
        stage = self._stage
        return self.dense(name, stage.output, weights * stage.gain, bias, (0, bits), stage.mean)

    def dense(
        self,
        name: str,
        source: str,
        weights: Floats,
        bias: Floats | float,
        formats: tuple[int, int],
        centre: Floats | None = None,
    ) -> str:
        longest_shift = 14 if self._bits == 8 else ops.SHIFTS[16][-1]  # so that the bias fits
        finest = finest_bits(weights, 2 ** (self._bits - 1) - 1)
        fraction = min(finest, longest_shift + formats[1] - formats[0])
        layer = integer_layer(
            name, weights, bias, centre, weight_bits=self._bits, fraction=fraction, formats=formats
        )
        return self.add(ops.Dense(name=name, source=source, layer=layer))


def _format(*values: Floats) -> int:
    return bits_for(max(float(np.abs(each).max()) for each in values), 23)


def _wiener(wiener: Wiener, builder: _Builder, inputs: Floats) -> int:
    """One layer on the newest window gives every tap's term; older terms are only delayed."""
    taps, outputs, columns = wiener.weights.shape
    sums, flat = wiener.partial_sums(inputs), wiener.weights.reshape(-1, columns)
    bias, linear = np.pad(wiener.bias, (0, (taps - 1) * outputs)), sums[-1] + wiener.bias
    bits = _format(inputs @ flat.T + bias, linear, *sums)
    terms, total = builder.from_input("taps", flat, bias, bits), ""
    for tap in reversed(range(taps)):
        part = ops.Slice(name=f"tap{tap}", source=terms, start=tap * outputs, width=outputs)
        term = builder.add(part)
        if total:
            older = builder.add(ops.Delay(name=f"older{tap}", source=total, steps=wiener.stride))
            term = builder.add(ops.Add(name=f"sum{tap}", left=term, right=older))
        total = term
    return bits if wiener.cubic is None else _cubic(wiener.cubic, builder, total, bits, linear)


def _cubic(cubic: Floats, builder: _Builder, y: str, y_bits: int, seen: Floats) -> int:
    """The powers are those of y as a Q15 share of its range, so they cannot overflow."""
    terms = [cubic[n] * seen**n + (cubic[0] if n == 1 else 0) for n in range(1, len(cubic))]
    bits = _format(*terms, *np.cumsum(terms, axis=0))
    total = builder.dense("linear", y, np.diag(cubic[1]), cubic[0], (y_bits, bits))
    power, power_bits = y, y_bits
    for n in range(2, len(cubic)):
        power = builder.add(ops.Multiply(name=f"power{n}", left=power, right=y, shift=15))
        power_bits += y_bits - 15
        term = builder.dense(f"term{n}", power, np.diag(cubic[n]), 0, (power_bits, bits))
        total = builder.add(ops.Add(name=f"cubic{n}", left=total, right=term))
    return bits


def _kalman(kalman: Kalman, builder: _Builder, inputs: Floats) -> int:
    """The change of a step is summed in a finer format, so that a slow state does not stick."""
    size, states = len(kalman.carry), kalman.states(inputs)
    decay = kalman.carry - np.eye(size)
    pushed, pulled = inputs @ kalman.gain.T + kalman.bias, states @ decay.T
    finest = _format(pushed, pulled, pushed[2:] + pulled[:-1])
    bits = min(_format(states), finest)
    fine = min(finest, bits + 14)
    gain = builder.from_input("gain", kalman.gain, kalman.bias, fine)
    ones = builder.add(ops.Constant(name="ones", values=np.ones(size, np.int16)))
    before = builder.add(ops.State(name="before", feedback="state", width=size))
    pull = builder.dense("decay", before, decay, 0, (bits, fine))
    change = builder.add(ops.Add(name="change", left=gain, right=pull))
    step = builder.add(ops.Multiply(name="step", left=change, right=ones, shift=fine - bits))
    state = builder.add(ops.Add(name="state", left=before, right=step))
    builder.add(ops.Slice(name="velocity", source=state, start=0, width=kalman.outputs))
    return bits
