"""Round a float network without training it, at the least precision that still follows it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from edgebmi.decoders.graph import TABLE_ENTRIES, Graph
from edgebmi.decoders.scales import Weights
from edgebmi.errors import InputError
from edgebmi.program.input_stage import InputStage
from edgebmi.program.program import Program
from edgebmi.program.ranges import prove_ranges
from edgebmi.quantisation.formats import tensor_formats
from edgebmi.quantisation.lowering import lower

GOOD_R2 = 0.995

_FINE_ENTRIES = 4096
# The bits of a weight and the entries of a table, cheapest first.
_PRECISIONS = ((8, TABLE_ENTRIES), (8, _FINE_ENTRIES), (16, TABLE_ENTRIES), (16, _FINE_ENTRIES))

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
    weights: Weights,
    stage: InputStage,
    peaks: Mapping[str, float],
    measure: Measure,
) -> Quantised:
    """The first precision that reaches GOOD_R2, or else the best."""
    bits, tried = tensor_formats(graph, peaks), []
    for weight_bits, entries in _PRECISIONS:
        tabled = replace(graph, table_entries=entries)
        try:
            program = lower(tabled, weights, stage, bits, weight_bits)
            prove_ranges(program)
        except InputError:
            if weight_bits == 8:  # int16 weights come with a 64-bit accumulator
                continue
            raise
        tried.append(Quantised(tabled, program, bits[program.output], measure(program, bits)))
        if tried[-1].r2 >= GOOD_R2:
            break
    return max(tried, key=lambda each: each.r2)
