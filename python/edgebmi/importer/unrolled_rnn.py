"""Find the steps of an RNN that torch's dynamo exporter has unrolled.

It writes function(h @ weight + bias + drive[t]) for each step, and folds the first one's h.
"""

from collections.abc import Mapping, Sequence

import onnx

STEP = "UnrolledRNN"  # inputs: drive[t], weight, bias; attribute: function

_Makers = Mapping[str, onnx.NodeProto]


def mark_steps(
    nodes: Sequence[onnx.NodeProto], features: str, states: set[str]
) -> list[onnx.NodeProto]:
    """The nodes, with a STEP in the place of each step's function."""
    makers = {name: node for node in nodes for name in node.output}
    varying, from_state = _downstream(nodes, {features}), _downstream(nodes, states)
    found: dict[str, list[str]] = {}
    for node in reversed(nodes):
        if node.output[0] in found and found[node.output[0]][0] == "":
            found[node.output[0]][0] = _drive(node, makers, varying)
        if not (step := _step(node, makers, varying)):
            continue
        drive, before, *layer = step
        if before in makers and makers[before].op_type == node.op_type:
            found[before] = ["", *layer]
        elif before in varying or before not in from_state:
            continue
        found[node.output[0]] = [drive, *layer]
    return [
        onnx.helper.make_node(
            STEP, found[node.output[0]], node.output, node.name, function=node.op_type.lower()
        )
        if node.output[0] in found
        else node
        for node in nodes
    ]


def _downstream(nodes: Sequence[onnx.NodeProto], names: set[str]) -> set[str]:
    reached = set(names)
    for node in nodes:
        if node.op_type != "Shape" and reached.intersection(node.input):
            reached.update(node.output)
    return reached


def _made_by(name: str, makers: _Makers, *kinds: str) -> onnx.NodeProto | None:
    return makers[name] if name in makers and makers[name].op_type in kinds else None


def _step(node: onnx.NodeProto, makers: _Makers, varying: set[str]) -> tuple[str, ...] | None:
    """The names of drive[t], h, weight and bias."""
    total = node.op_type in ("Relu", "Tanh") and _made_by(node.input[0], makers, "Add")
    if not total or not _made_by(total.input[1], makers, "Squeeze", "Gather"):
        return None
    biased = _made_by(total.input[0], makers, "Add")
    name, bias = biased.input if biased else (total.input[0], "")
    product = _made_by(name, makers, "MatMul")
    if not product or varying.intersection([product.input[1], bias]):
        return None
    return total.input[1], *product.input, bias


def _drive(first: onnx.NodeProto, makers: _Makers, varying: set[str]) -> str:
    total = _made_by(first.input[0], makers, "Add")
    return total.input[1] if total and total.input[0] not in varying else first.input[0]
