"""Turn float matrices into the layers of an integer program."""

import math

import numpy as np

from edgebmi.errors import InputError
from edgebmi.program import ops
from edgebmi.program.program import Program
from edgebmi.training.input_statistics import Conditioning, output_of
from edgebmi.training.training_set import Floats

_HEADROOM = 2.0  # over the largest value seen in training


def fraction_bits(*values: Floats) -> int:
    """The most with which 16 bits hold these values, and room to spare."""
    peak = max(float(np.abs(each).max()) for each in values)
    return 15 - math.ceil(math.log2(max(_HEADROOM * peak, 2.0**-8)))


class Builder:
    def __init__(self, conditioning: Conditioning, weight_bits: int) -> None:
        self._conditioning, self._wide = conditioning, weight_bits == 16
        self._ops = list(conditioning.ops)

    def add(self, op: ops.Op) -> str:
        self._ops.append(op)
        return op.name

    def from_input(self, name: str, weights: Floats, bias: Floats, bits: int) -> str:
        """A layer on the standardised input, with the standardising folded in."""
        source, gain = output_of(self._conditioning.ops), self._conditioning.gain
        return self.dense(name, source, weights * gain, bias, (0, bits), self._conditioning.mean)

    def dense(
        self,
        name: str,
        source: str,
        weights: Floats,
        bias: Floats | float,
        bits: tuple[int, int],
        centre: Floats | float = 0,
    ) -> str:
        """weights (source - centre) + bias; `bits` are the fractional bits in and out."""
        weight_type, sum_type = (np.int16, np.int64) if self._wide else (np.int8, np.int32)
        shifts, gained = (ops.WIDE_SHIFTS if self._wide else range(-15, 15)), bits[0] - bits[1]
        largest = max(float(np.abs(weights).max()), 2.0**-60)
        exponent = min(
            math.floor(math.log2(np.iinfo(weight_type).max / largest)), shifts[-1] - gained
        )
        rounded = np.rint(weights * 2.0**exponent)
        total = bias * 2.0 ** (exponent + bits[0]) - (rounded * centre).sum(axis=1)
        if exponent + gained < shifts[0] or not np.abs(total).max() < np.iinfo(sum_type).max / 4:
            raise InputError(f"the weights of {name} are too large to quantise; set ridge=true")
        layer = ops.Layer(
            name=name,
            weights=rounded.astype(weight_type),
            bias=np.rint(total).astype(sum_type),
            shift=exponent + gained,
        )
        return self.add(ops.Dense(name=name, source=source, layer=layer))

    def program(self) -> Program:
        return Program(front_end=self._conditioning.front_end, ops=tuple(self._ops))
