"""Look-ups: by TFLite's own sigmoid or tanh where a table holds one, else entry by entry."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from edgebmi.export.tflite.arithmetic import Arithmetic
from edgebmi.export.tflite.flatbuffer import Tensor
from edgebmi.program.arithmetic import GATE_FRACTION_BITS
from edgebmi.program.ops import Table

Q15 = 2.0**-GATE_FRACTION_BITS

_FUNCTIONS: dict[str, Callable[[NDArray[np.float64]], NDArray[np.float64]]] = {
    "LOGISTIC": lambda x: (1 + np.tanh(x / 2)) / 2,
    "TANH": np.tanh,
}
_FLAT = 1e-3  # how much a function may still change beyond the table's ends
_CELL_BITS, _OUTPUT_BITS = range(3, 13), range(5, 16)


@dataclass(frozen=True)
class Builtin:
    operator: str
    input_scale: float
    output_scale: float


def as_builtin(table: Table) -> Builtin | None:
    """Judged by the entries, since the program states no scales."""
    middles = np.arange(len(table.values)) + table.first + 0.5
    for (operator, function), cell_bits in product(_FUNCTIONS.items(), _CELL_BITS):
        exact = function(middles / 2**cell_bits)
        if np.abs(exact[[0, -1]] - function(np.array([-np.inf, np.inf]))).max() < _FLAT:
            for bits in _OUTPUT_BITS:
                if np.abs(exact * 2**bits - table.values).max() <= 1:
                    return Builtin(operator, 2.0 ** -(cell_bits + table.shift), 2.0**-bits)
    return None


def apply_builtin(graph: Arithmetic, builtin: Builtin, table: Table, x: Tensor) -> Tensor:
    """At the middle of the cell, as in the table: between cells TFLite would interpolate."""
    cell = _cell(graph, table, graph.relabel(x, builtin.input_scale))
    reach = cell.scale * len(table.values) / 2  # int16 then saturates where the table ends
    middle = graph.add(cell, graph.constant([1], cell.scale / 2), reach * Q15)
    return graph.requantise(graph.operator(builtin.operator, [middle], Q15), builtin.output_scale)


def gather(graph: Arithmetic, table: Table, x: Tensor, scale: float) -> Tensor:
    """Exact. TFLite Micro gathers no int16, so the two bytes of an entry are fetched apart."""
    x = _cell(graph, table, x)
    if table.first:
        x = graph.add(x, graph.constant([-table.first], x.scale))
    x = graph.limit("MINIMUM", graph.limit("MAXIMUM", x, 0), len(table.values) - 1)
    index = graph.operator("CAST", [x], 0, dtype=np.int32)

    def fetch(values: NDArray[np.int16], unit: float) -> Tensor:
        entries = graph.constant(values, unit, np.int8)
        fetched = graph.operator("GATHER", [entries, index], unit, shape=x.shape, dtype=np.int8)
        return graph.operator("CAST", [fetched], unit)

    high = fetch(table.values >> 8, scale * 256)
    low = fetch((table.values & 255) - 128, scale)
    return graph.add(graph.add(low, graph.constant([128], scale)), high)


def _cell(graph: Arithmetic, table: Table, x: Tensor) -> Tensor:
    """x >> shift, rounded down: less half a cell's span, the nearest integer is the floor."""
    if not table.shift:
        return x
    half_span = graph.constant([1 - 2**table.shift], x.scale / 2)
    return graph.add(x, half_span, x.scale * 2**table.shift)
