"""Round a float network without training it, at the least precision that still follows it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from edgebmi.decoders.graph import TABLE_ENTRIES, Graph
from edgebmi.decoders.scales import Array
from edgebmi.errors import InputError
from edgebmi.program.program import Program
from edgebmi.program.ranges import prove_ranges
from edgebmi.quantisation.lowering import Rounded, fraction_bits, lower_rounded
from edgebmi.training.input_statistics import Conditioning

GOOD_R2 = 0.995

_FINE_ENTRIES = 4096
# The bits of a weight and the entries of a table, cheapest first.
_PRECISIONS = ((8, TABLE_ENTRIES), (8, _FINE_ENTRIES), (16, TABLE_ENTRIES), (16, _FINE_ENTRIES))
_LARGEST_SHIFT = {8: 30, 16: 46}
_LARGEST_BIAS = {8: 2**29, 16: 2**60}

Measure = Callable[[Program, Mapping[str, int]], dict[str, float]]  # the output's R² comes last


@dataclass(frozen=True)
class Quantised:
    graph: Graph
    program: Program
    output_bits: int
    agreement: dict[str, float]

    @property
    def r2(self) -> float:
        return list(self.agreement.values())[-1]


def quantise(
    graph: Graph,
    weights: Mapping[str, Array],
    conditioning: Conditioning,
    peaks: Mapping[str, float],
    measure: Measure,
) -> Quantised:
    """The first precision that reaches GOOD_R2, or else the best."""
    bits, tried = fraction_bits(graph, peaks), []
    for weight_bits, entries in _PRECISIONS:
        tabled = replace(graph, table_entries=entries)
        layers = _rounded_layers(graph, weights, conditioning, bits, weight_bits)
        try:
            program = lower_rounded(tabled, layers, conditioning, bits)
            prove_ranges(program)
        except InputError:
            if weight_bits == 8:  # the wider weights come with a wider accumulator
                continue
            raise
        tried.append(Quantised(tabled, program, bits[program.output], measure(program, bits)))
        if tried[-1].r2 >= GOOD_R2:
            break
    return max(tried, key=lambda each: each.r2)


def _rounded_layers(
    graph: Graph,
    weights: Mapping[str, Array],
    conditioning: Conditioning,
    bits: Mapping[str, int],
    weight_bits: int,
) -> dict[str, Rounded]:
    """Each layer gets the finest power of two at which none of its weights is clipped."""
    layers, largest = {}, 2 ** (weight_bits - 1) - 1
    for node in (node for node in graph.nodes if node.kind == "dense"):
        weight, bias = weights[f"{node.uses}.weight"], weights[f"{node.uses}.bias"]
        if graph.layers[node.uses].reads_input:
            weight = weight * conditioning.gain
        given, made = bits[node.sources[0]], bits[node.name]
        fraction = min(
            _room(weight, largest),
            _room(bias, _LARGEST_BIAS[weight_bits]) - given,
            _LARGEST_SHIFT[weight_bits] + made - given,
        )
        whole = np.rint(weight * 2.0**fraction).astype(f"int{weight_bits}")
        layers[node.uses] = Rounded(whole, fraction, bias.astype(np.float64))
    return layers


def _room(values: Array, largest: int) -> int:
    """The most fractional bits with which the values stay within `largest`."""
    return math.floor(math.log2(largest / max(float(np.abs(values).max()), 2.0**-64)))
