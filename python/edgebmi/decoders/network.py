"""The graph interpreted in torch, on tensors [steps, batch, width]."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from edgebmi.decoders.graph import Graph, Node
from edgebmi.decoders.linear import Linear
from edgebmi.program.schedule import stages

FUNCTIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "relu": torch.relu,
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
}
_MEMORY_SECONDS = (0.03, 0.6)  # the time constants at which memory gates start

Tap = Callable[[int], Tensor]  # the input as it was so many steps ago
Perturb = Callable[[Node, Mapping[str, Tensor]], Tensor]  # a training-time stand-in for a tensor
_Layers = Mapping[str, Callable[[Tensor], Tensor]]


class Network(nn.Module):
    def __init__(self, graph: Graph, input_gain: Tensor, step_seconds: float) -> None:
        super().__init__()
        self.graph = graph
        self._stages = stages(graph.nodes, graph.feedback)
        self.layers: dict[str, Linear] = {}
        for name, shape in graph.layers.items():
            layer = Linear(shape.columns, shape.rows, input_gain if shape.reads_input else None)
            for rows, sign in ((shape.keeping_rows, 1), (shape.renewing_rows, -1)):
                if rows:
                    seconds = torch.tensor(np.geomspace(*_MEMORY_SECONDS, num=len(rows)))
                    kept = (-step_seconds / seconds).exp()
                    layer.bias.data[rows.start : rows.stop] = sign * kept.logit(0.002)
            if not shape.has_bias:
                layer.bias.requires_grad_(False).zero_()
            self.layers[name] = layer
            self.add_module(name, layer)

    def forward(self, tap: Tap, perturb: Perturb | None = None) -> Tensor:
        return self.trace(tap, perturb)[self.graph.nodes[-1].name]

    def trace(
        self, tap: Tap, perturb: Perturb | None = None, inner: bool = False
    ) -> dict[str, Tensor]:
        """The tensors by name; those that stay inside a recurrent loop only if `inner`."""
        layers = {name: layer.bound() for name, layer in self.layers.items()}
        tensors = {node.name: tap(node.offset) for node in self.graph.nodes if node.kind == "tap"}
        like = next(iter(tensors.values()))
        for stage in self._stages:
            if stage.recurrent:
                tensors |= self._loop(stage.nodes, tensors, layers, like, inner)
                continue
            (node,) = stage.nodes
            if node.kind != "tap":
                tensors[node.name] = _apply(node, tensors, layers, like)
            if perturb:
                tensors[node.name] = perturb(node, tensors)
        return tensors

    def _loop(
        self,
        nodes: Sequence[Node],
        tensors: Mapping[str, Tensor],
        layers: _Layers,
        like: Tensor,
        inner: bool,
    ) -> dict[str, Tensor]:
        read = sorted({source for node in nodes for source in node.sources if source in tensors})
        outside = {name: tensors[name].unbind() for name in read}
        read_later = {
            name for node in self.graph.nodes if node not in nodes for name in node.sources
        }
        wanted: dict[str, list[Tensor]]
        wanted = {node.name: [] for node in nodes if inner or node.name in read_later}
        states = [node for node in nodes if node.kind == "state"]
        computed = [node for node in nodes if node.kind != "state"]
        now = {node.name: like.new_zeros(like.shape[1], node.width) for node in states}
        for step in range(len(like)):
            now |= {name: steps[step] for name, steps in outside.items()}
            for node in computed:
                now[node.name] = _apply(node, now, layers, like)
            for name, steps in wanted.items():
                steps.append(now[name])
            now = {node.name: now[self.graph.feedback[node.name]] for node in states}
        return {name: torch.stack(steps) for name, steps in wanted.items()}


def _apply(node: Node, tensors: Mapping[str, Tensor], layers: _Layers, like: Tensor) -> Tensor:
    x = [tensors[source] for source in node.sources]
    match node.kind:
        case "slice":
            return x[0].narrow(-1, node.offset, node.width)
        case "function":
            return FUNCTIONS[node.uses](x[0])
        case "add":
            return x[0] + x[1]
        case "multiply":
            return x[0] * x[1]
        case "blend":
            return torch.lerp(x[2], x[1], x[0])
        case "dense":
            return layers[node.uses](x[0])
        case "previous":
            return torch.cat([torch.zeros_like(x[0][:1]), x[0][:-1]])
        case "zeros":
            return like.new_zeros(*like.shape[:-1], node.width)
    raise AssertionError(f"a {node.kind} is not computed from other tensors")
