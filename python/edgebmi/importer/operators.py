"""The ONNX operators that can be imported, and how the others are refused."""

from typing import Any

import onnx

from edgebmi.errors import InputError
from edgebmi.progress import printable

SUPPORTED = (
    "one-way GRU, LSTM and RNN, Linear, causal Conv1d, batch normalisation, ReLU, tanh and sigmoid"
)

RECURRENT = {"GRU", "LSTM", "RNN"}
FUNCTIONS = {"Relu", "Sigmoid", "Tanh"}
ARITHMETIC = {"Add", "Sub", "Mul", "Div"}
LAYERS = RECURRENT | FUNCTIONS | ARITHMETIC | {"MatMul", "Gemm", "Conv", "BatchNormalization"}
# These only rearrange their first input; Concat rearranges all.
MOVES = {"Concat", "Expand", "Flatten", "Gather", "Identity", "Pad", "Reshape", "Slice", "Split"}
MOVES |= {"Squeeze", "Transpose", "Unsqueeze"}
# With these the exporters work out shapes and fold constants.
BOOKKEEPING = {"Cast", "Constant", "ConstantOfShape", "Equal", "Neg", "Shape", "Sqrt", "Where"}

_LONGEST_NAME = 60


def unsupported(what: str) -> InputError:
    return InputError(f"{what}; edgebmi imports {SUPPORTED}")


def shown(name: str | bytes) -> str:
    """protobuf hands over a name that is not UTF-8 as bytes."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else name
    return printable(text[:_LONGEST_NAME])


def title(node: onnx.NodeProto) -> str:
    return f"{shown(node.op_type)} '{shown(node.name or next(iter(node.output), ''))}'"


def attributes(node: onnx.NodeProto) -> dict[str, Any]:
    return {each.name: onnx.helper.get_attribute_value(each) for each in node.attribute}


def refuse_unknown_layers(graph: onnx.GraphProto) -> None:
    known = LAYERS | MOVES | BOOKKEEPING
    unknown = [n for n in graph.node if n.op_type not in known or n.domain not in ("", "ai.onnx")]
    if unknown:
        raise unsupported(f"the layer {title(unknown[0])} is not supported")
    for node in graph.node:
        direction = attributes(node).get("direction", b"forward")
        if node.op_type in RECURRENT and direction != b"forward":
            raise unsupported(f"{title(node)} is {shown(direction)}, so it reads the future")
