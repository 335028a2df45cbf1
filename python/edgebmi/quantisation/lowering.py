"""The quantised network as an integer program; quant/README.md gives the formats."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from edgebmi.decoders.graph import Graph, Node
from edgebmi.decoders.network import FUNCTIONS, Network
from edgebmi.errors import InputError
from edgebmi.program import ops
from edgebmi.program.arithmetic import (
    GATE_FRACTION_BITS,
    INT16_MAX,
    INT32_MAX,
    WEIGHT_FRACTION_BITS,
)
from edgebmi.program.program import Program
from edgebmi.training.input_statistics import Conditioning, output_of

_TABLE_REACH_BITS = {"sigmoid": 3, "tanh": 2}  # sigmoid's table reaches to 8, tanh's to 4
_HEADROOM = 2.0  # over the largest value seen in training
_WIDE_FRACTION_BITS = (5, 11)  # the fewest that the tables can take, and the most ever needed


@dataclass(frozen=True)
class Rounded:
    """A layer's weights as whole numbers of 2**-fraction_bits, with the input's gain folded in."""

    weights: NDArray[np.int8 | np.int16]
    fraction_bits: int
    bias: NDArray[np.float64]


@torch.no_grad()
def lower(
    network: Network, conditioning: Conditioning, peaks: Mapping[str, float]
) -> tuple[Program, int]:
    """The program, and the fractional bits of its output."""
    layers = {}
    for name, linear in network.layers.items():
        assert linear.exponent is not None
        weights = (linear.q1_7() * 2**WEIGHT_FRACTION_BITS).numpy().astype(np.int8)
        fraction = WEIGHT_FRACTION_BITS - linear.exponent
        layers[name] = Rounded(weights, fraction, linear.bias.double().numpy())
    bits = fraction_bits(network.graph, peaks)
    program = lower_rounded(network.graph, layers, conditioning, bits)
    return program, bits[program.output]


def lower_rounded(
    graph: Graph, layers: Mapping[str, Rounded], conditioning: Conditioning, bits: Mapping[str, int]
) -> Program:
    source = output_of(conditioning.ops)
    now = {node.name for node in graph.nodes if node.kind == "tap" and node.offset == 0}
    lowered = list(conditioning.ops)
    for node in graph.nodes:
        x = [source if name in now else name for name in node.sources]
        if node.kind == "dense":
            mean = conditioning.mean if graph.layers[node.uses].reads_input else None
            layer = _layer(node, layers[node.uses], mean, bits)
            lowered.append(ops.Dense(name=node.name, source=x[0], layer=layer))
        elif node.name not in now:
            lowered.append(_lower(node, x or [source], graph, bits))
    return Program(front_end=conditioning.front_end, ops=tuple(lowered))


def fraction_bits(graph: Graph, peaks: Mapping[str, float]) -> dict[str, int]:
    """Sums and all that they mix with get a wide format; the rest stay within one, in Q15."""
    wide = {node.name for node in graph.nodes if node.kind in ("dense", "add")}
    alike = [{state, tensor} for state, tensor in graph.feedback.items()]
    for node in graph.nodes:
        if node.kind in ("add", "slice", "previous", "delay", "blend") or _is_relu(node):
            alike.append({node.name, *node.sources[node.kind == "blend" :]})  # not a blend's gate
    products = [node for node in graph.nodes if node.kind == "multiply"]
    while True:
        grown = wide.union(*(group for group in alike if group & wide))
        grown |= {node.name for node in products if wide.intersection(node.sources)}
        if grown == wide:
            break
        wide = grown

    bits = {node.name: 0 if node.kind == "tap" else GATE_FRACTION_BITS for node in graph.nodes}
    if not graph.own_formats:
        return bits | dict.fromkeys(wide, _shared_bits(max(peaks[name] for name in wide)))
    groups = {name: {name} for name in wide}
    for names in (names for names in alike if names & wide):
        joined = set().union(*(groups[name] for name in names))
        groups |= dict.fromkeys(joined, joined)
    return bits | {name: _own_bits(groups[name], peaks) for name in wide}


def _is_relu(node: Node) -> bool:
    return node.kind == "function" and node.uses == "relu"


def _bits_for(peak: float) -> int:
    return 15 - math.ceil(math.log2(max(_HEADROOM * peak, 1)))


def _shared_bits(peak: float) -> int:
    fewest, most = _WIDE_FRACTION_BITS
    if not _HEADROOM * peak <= 2 ** (15 - fewest):
        raise InputError(f"training diverged: activations reach {peak:g}; lower learning_rate")
    return min(most, _bits_for(peak))


def _own_bits(names: set[str], peaks: Mapping[str, float]) -> int:
    for name in sorted(names):
        if not _HEADROOM * peaks[name] <= 2**15:
            raise InputError(
                f"{name} reaches {peaks[name]:g}, too much for 16 bits; check that the network "
                "was trained on these features, and that its state stays bounded"
            )
    return _bits_for(max(peaks[name] for name in names))


def _lower(node: Node, x: list[str], graph: Graph, bits: Mapping[str, int]) -> ops.Op:
    name = node.name
    given = [bits[source] for source in node.sources]
    match node.kind:
        case "tap":
            return ops.Delay(name=name, source=x[0], steps=node.offset)
        case "previous":
            return ops.Delay(name=name, source=x[0], steps=1)
        case "delay":
            return ops.Delay(name=name, source=x[0], steps=node.offset, from_zero=True)
        case "zeros":
            return ops.Constant(name=name, values=np.zeros(node.width, np.int16))
        case "state":
            return ops.State(name=name, feedback=graph.feedback[name], width=node.width)
        case "slice":
            return ops.Slice(name=name, source=x[0], start=node.offset, width=node.width)
        case "add":
            return ops.Add(name=name, left=x[0], right=x[1])
        case "multiply":
            return ops.Multiply(name=name, left=x[0], right=x[1], shift=sum(given) - bits[name])
        case "blend":
            assert given[0] == GATE_FRACTION_BITS, "a gate must not also be a term of a sum"
            return ops.Blend(name=name, gate=x[0], kept=x[1], new=x[2])
        case "function" if _is_relu(node):
            return ops.Relu(name=name, source=x[0])
        case "function":
            table = _table(node.uses, graph.table_entries, given[0], bits[name])
            return ops.Lookup(name=name, source=x[0], table=table)
    raise AssertionError(f"a {node.kind} needs weights")


def _table(function: str, entries: int, input_bits: int, output_bits: int) -> ops.Table:
    """Each entry holds the function at the middle of its cell."""
    reach = _TABLE_REACH_BITS[function]
    cell_bits = min(entries.bit_length() - 2 - reach, input_bits)  # no finer than the input
    cells = torch.arange(-(2 ** (cell_bits + reach)), 2 ** (cell_bits + reach), dtype=torch.float64)
    # A cell that holds a single value of the input has that value as its middle.
    middle = 0.0 if cell_bits == input_bits else 0.5
    values = FUNCTIONS[function]((cells + middle) / 2**cell_bits) * 2**output_bits
    whole = values.round().clamp(-INT16_MAX, INT16_MAX).numpy().astype(np.int16)
    return ops.Table(name=function, values=whole, shift=input_bits - cell_bits, signed=True)


def _layer(
    node: Node, rounded: Rounded, input_mean: NDArray[np.float64] | None, bits: Mapping[str, int]
) -> ops.Layer:
    name, weights = node.uses, rounded.weights
    accumulator_bits = rounded.fraction_bits + bits[node.sources[0]]
    bias = rounded.bias * 2.0**accumulator_bits
    if input_mean is not None:
        bias -= weights @ input_mean
    is_wide, shift = weights.dtype == np.int16, accumulator_bits - bits[node.name]
    if not is_wide and np.abs(bias).max() > INT32_MAX:
        raise InputError(f"training diverged: a bias of {name} is too large; lower learning_rate")
    if shift not in (ops.WIDE_SHIFTS if is_wide else ops.SHIFTS):
        raise InputError(f"the weights of {name} are out of all scale with its output; retrain it")
    whole = np.rint(bias).astype(np.int64) if is_wide else np.rint(bias).astype(np.int32)
    return ops.Layer(name=name, weights=weights, bias=whole, shift=shift)
