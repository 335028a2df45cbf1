"""Follow every value of the input through the reshaping around the layers.

A traced tensor holds a label in place of each value: its signal, its step and its unit. ONNX's own
reference moves the labels, so a layer sees what it reads however the exporter arranged it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from edgebmi.errors import InputError
from edgebmi.importer.graph_builder import Signal
from edgebmi.importer.onnx_file import MAX_VALUES, check_values
from edgebmi.importer.operators import attributes, title, unsupported

Labels = NDArray[np.int64]

PADDING, INITIAL_STATE = 0, -1  # labels of no signal

_STEP_SHIFT = MAX_VALUES.bit_length() - 1
_SIGNAL_SHIFT = 2 * _STEP_SHIFT
_LONGEST_SHAPE = 64  # a constant this small may be a shape, which inference needs to see


@dataclass(frozen=True, eq=False)
class Traced:
    labels: Labels


Value = Traced | NDArray[Any]  # or a constant


class Tracer:
    def __init__(self) -> None:
        self._signals: list[Signal] = []

    def write(self, signal: Signal, steps: Labels, axis: int = -1) -> Traced:
        """The signal at these steps, with its units along a new axis."""
        check_values("a tensor of the network", steps.size * signal.width)
        if signal not in self._signals:
            self._signals.append(signal)
        first = ((self._signals.index(signal) + 1) << _SIGNAL_SHIFT) + (steps << _STEP_SHIFT)
        return Traced(np.moveaxis(first[..., None] + np.arange(signal.width), -1, axis))

    def read(self, value: Value, reader: str, axis: int = -1) -> tuple[Signal, Labels]:
        """The reverse of `write`."""
        if not isinstance(value, Traced) or not value.labels.size or value.labels.min() <= PADDING:
            raise unsupported(f"{reader} reads padding, a constant or a state input as its signal")
        signal = self._signals[(int(value.labels.flat[0]) >> _SIGNAL_SHIFT) - 1]
        steps = (np.moveaxis(value.labels, axis, -1)[..., 0] >> _STEP_SHIFT) % MAX_VALUES
        if (width := value.labels.shape[axis]) != signal.width and signal is self._signals[0]:
            raise InputError(
                f"{reader} reads {width} values a step, but the recording has {signal.width} "
                "features; give it all of the features that it was trained on, and no others"
            )
        if width != signal.width or not np.array_equal(
            self.write(signal, steps, axis).labels, value.labels
        ):
            raise unsupported(
                f"{reader} reads part of a layer, or several layers or steps at once, as after "
                "torch.cat or in a cell such as GRUCell (use the whole layer, such as nn.GRU)"
            )
        return signal, steps


def unit_axis(value: Traced) -> int:
    """The axis along which the units lie; the last of length one if there is just one unit."""
    units = value.labels % MAX_VALUES
    axes = range(units.ndim)[::-1]
    changing = (axis for axis in axes if np.diff(units, axis=axis).any())
    return next(changing, next((axis for axis in axes if units.shape[axis] == 1), -1))


def move(node: onnx.NodeProto, inputs: Sequence[Value | None], opset: int) -> list[Value]:
    """Run an operator that rearranges a traced tensor."""
    moved = len(inputs) if node.op_type == "Concat" else 1
    if any(isinstance(value, Traced) for value in inputs[moved:]):
        raise unsupported(f"{title(node)} takes its positions from the signal")
    fill = [value for value in inputs[:moved] if isinstance(value, np.ndarray)]
    if node.op_type == "Pad":
        given = attributes(node)
        fill += [value for value in inputs[2:3] if isinstance(value, np.ndarray)]
        fill += [np.array([given.get("value", 0), given.get("mode", b"constant") != b"constant"])]
    if any(value.any() for value in fill):
        raise unsupported(f"{title(node)} pads with something other than zeros")
    arrays = [value.labels if isinstance(value, Traced) else _whole(value) for value in inputs]
    return [Traced(labels) for labels in evaluate(node, arrays, opset)]


def _whole(constant: NDArray[Any] | None) -> Labels | None:
    return None if constant is None else constant.astype(np.int64)


def evaluate(
    node: onnx.NodeProto, inputs: Sequence[NDArray[Any] | None], opset: int
) -> list[NDArray[Any]]:
    feeds = {name: x for name, x in zip(node.input, inputs, strict=True) if x is not None}
    check_values(title(node), _output_size(node, feeds, opset))
    with np.errstate(all="ignore"):
        results = ReferenceEvaluator(node, opsets={"": opset}).run(None, feeds)
    return [np.asarray(result) for result in results]


def _output_size(node: onnx.NodeProto, feeds: Mapping[str, NDArray[Any]], opset: int) -> int:
    """A few bytes of a file can ask for any amount of memory."""
    types = {
        name: helper.make_tensor_type_proto(helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
        for name, x in feeds.items()
    }
    shapes = {
        name: numpy_helper.from_array(x) for name, x in feeds.items() if x.size <= _LONGEST_SHAPE
    }
    schema = onnx.defs.get_schema(node.op_type, opset)
    inferred = onnx.shape_inference.infer_node_outputs(
        schema, node, types, shapes, opset_imports=[helper.make_opsetid("", opset)]
    )
    return sum(
        math.prod(dim.dim_value for dim in each.tensor_type.shape.dim) for each in inferred.values()
    )
