"""Build a graph and its float weights, folding what scales a layer into the layer."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from edgebmi.decoders.architecture import READOUT
from edgebmi.decoders.graph import Graph, Node, Step
from edgebmi.decoders.scales import Weights
from edgebmi.errors import InputError
from edgebmi.importer.onnx_file import check_values
from edgebmi.metrics import Floats
from edgebmi.program.ops import MAX_HISTORY_STEPS

_MAX_NODES = 2048


@dataclass(frozen=True, eq=False)
class Signal:
    """An affine function of a node, which stays out of the graph until something reads it.

    `weights` is a scale for each unit, or a kernel [taps, rows, columns] whose first tap is now.
    """

    source: Node
    weights: Floats
    bias: Floats
    dilation: int = 1

    @classmethod
    def of(cls, node: Node) -> "Signal":
        return cls(node, np.ones(node.width), np.zeros(node.width))

    @property
    def width(self) -> int:
        return len(self.bias)

    @property
    def only_scales(self) -> bool:
        return self.weights.ndim == 1

    def scaled(self, scale: Floats, shift: Floats) -> "Signal":
        weights = self.weights * (scale if self.only_scales else scale[:, None])
        return replace(self, weights=weights, bias=self.bias * scale + shift)


class Builder:
    """The names are its own, so nothing from the user's file can reach the C."""

    def __init__(self, width: int) -> None:
        self.graph = Graph(own_formats=True)
        self.weights: Weights = {}
        self.layer_outputs: dict[str, str] = {}  # the user's layers, and the node that ends each
        self._counts: Counter[str] = Counter()
        self._made: dict[Signal, Node] = {}
        self._window = Step(self.graph, "window")
        self._taps = {0: self._window.tap(width, 0)}
        self.input = Signal.of(self._taps[0])

    def linear(self, x: Signal, kernel: Floats, bias: Floats, dilation: int = 1) -> Signal:
        if kernel.shape[2] != x.width or bias.shape != kernel.shape[1:2]:
            raise ValueError("its weights do not fit its input")
        # Padding is zero after a shift, so the shift cannot move into a convolution's bias.
        if not x.only_scales or (len(kernel) > 1 and x.bias.any()):
            x = Signal.of(self.node(x))
        return Signal(x.source, kernel * x.weights, bias + kernel[0] @ x.bias, dilation)

    def function(self, name: str, x: Signal) -> Signal:
        source = self.node(x)
        scope = self.scope(name)
        return self.ends(scope, Step(self.graph, scope).function(name, source))

    def add(self, left: Signal, right: Signal) -> Signal:
        terms = self.node(left), self.node(right)
        scope = self.scope("add")
        return self.ends(scope, Step(self.graph, scope).add(*terms))

    def finish(self, x: Signal) -> None:
        """A dense layer always comes last, since it carries the scale of each output."""
        if x.only_scales or len(x.weights) > 1:
            check_values("the output", x.width**2)
            x = self.linear(x, np.eye(x.width)[None], np.zeros(x.width))
        self.set_layer(READOUT, x.weights[0], x.bias)
        self.ends(READOUT, Step(self.graph, "").dense(READOUT, x.source, x.width))

    def node(self, x: Signal) -> Node:
        """Only a dense layer may read the input, which training standardises."""
        if x.only_scales and x.source.kind != "tap" and (x.weights == 1).all() and not x.bias.any():
            return x.source
        if x not in self._made:
            self._made[x] = self._layer(x)
        return self._made[x]

    def scope(self, kind: str) -> str:
        self._check_room(0)
        self._counts[kind] += 1
        return f"{kind}{self._counts[kind]}"

    def ends(self, scope: str, node: Node) -> Signal:
        self.layer_outputs[scope] = node.name
        return Signal.of(node)

    def set_layer(self, name: str, weight: Floats, bias: Floats) -> None:
        check_values("the network", weight.size + sum(x.size for x in self.weights.values()))
        self.weights |= {f"{name}.weight": weight, f"{name}.bias": bias}

    def _layer(self, x: Signal) -> Node:
        check_values("the network", x.width**2 if x.only_scales else 0)
        kernel = np.diag(x.weights)[None] if x.only_scales else x.weights
        self._check_room(3 * len(kernel))
        scope = self.scope("scale" if x.only_scales else "conv" if len(kernel) > 1 else "linear")
        step, terms = Step(self.graph, scope), []
        for tap, weight in enumerate(kernel):
            source = self._delayed(step, x.source, tap * x.dilation)
            terms.append(step.dense(f"tap{tap}" if len(kernel) > 1 else "dense", source, x.width))
            self.set_layer(terms[-1].uses, weight, x.bias * (tap == 0))
        return self.ends(scope, reduce(step.add, terms)).source

    def _delayed(self, step: Step, node: Node, steps: int) -> Node:
        if steps > MAX_HISTORY_STEPS:
            raise InputError(
                f"a convolution looks over {MAX_HISTORY_STEPS:,} steps back; lower its dilation"
            )
        if node.kind != "tap":
            return step.delay(node, steps) if steps else node
        if steps not in self._taps:
            self._taps[steps] = self._window.tap(node.width, steps)
        return self._taps[steps]

    def _check_room(self, nodes: int) -> None:
        if len(self.graph.nodes) + nodes > _MAX_NODES:
            raise InputError(
                f"the network is too large: a step takes over {_MAX_NODES:,} operations; "
                "use fewer layers or shorter kernels"
            )
