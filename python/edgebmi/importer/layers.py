"""What each ONNX layer means for the signal that it reads."""

from collections.abc import Sequence

import numpy as np
import onnx

from edgebmi.errors import InputError
from edgebmi.importer import unrolled_rnn
from edgebmi.importer.graph_builder import Builder, Signal
from edgebmi.importer.onnx_file import check_values
from edgebmi.importer.operators import (
    ARITHMETIC,
    FUNCTIONS,
    RECURRENT,
    attributes,
    title,
    unsupported,
)
from edgebmi.importer.recurrent import recurrent_layer, simple_layer
from edgebmi.importer.tracer import INITIAL_STATE, PADDING, Labels, Traced, Tracer, Value, unit_axis
from edgebmi.metrics import Floats

Inputs = Sequence[Value | None]

_MOST_INPUTS = 8  # of an LSTM


class LayerReader:
    """For an input of `steps` steps, each of `width` features."""

    def __init__(self, width: int, steps: int) -> None:
        self.builder, self.tracer, self._steps = Builder(width), Tracer(), steps
        self._unrolled: dict[tuple[Signal, str], Signal] = {}

    def apply(self, node: onnx.NodeProto, given: Inputs) -> Sequence[Value]:
        inputs = [*given, *[None] * _MOST_INPUTS]
        if node.op_type in RECURRENT:
            return self._recurrent(node, inputs)
        readers = {
            **dict.fromkeys(FUNCTIONS, self._function),
            **dict.fromkeys(ARITHMETIC, self._arithmetic),
            **dict.fromkeys(("MatMul", "Gemm"), self._product),
            "BatchNormalization": self._batch_norm,
            "Conv": self._convolution,
            unrolled_rnn.STEP: self._unrolled_step,
        }
        if node.op_type not in readers:
            raise unsupported(f"the layer {title(node)} is not supported")
        return [readers[node.op_type](node, inputs)]

    def _function(self, node: onnx.NodeProto, inputs: Inputs) -> Traced:
        x, steps, axis = self._read_anywhere(node, inputs[0])
        return self.tracer.write(self.builder.function(node.op_type.lower(), x), steps, axis)

    def _arithmetic(self, node: onnx.NodeProto, inputs: Inputs) -> Traced:
        left, right = inputs[:2]
        signal_first = isinstance(left, Traced)
        traced, other = (left, right) if signal_first else (right, left)
        x, steps, axis = self._read_anywhere(node, traced)
        if isinstance(other, Traced) and node.op_type == "Add":
            y, other_steps = self.tracer.read(other, title(node), axis)
            if x.width != y.width or not np.array_equal(steps, other_steps):
                raise unsupported(f"{title(node)} adds layers of different steps or widths")
            return self.tracer.write(self.builder.add(x, y), steps, axis)
        if isinstance(other, Traced) or (node.op_type == "Div" and not signal_first):
            raise unsupported(f"{title(node)} does more to a signal than scale or shift it")

        assert isinstance(traced, Traced)
        spread = np.broadcast_to(_weights(node, other), traced.labels.shape)
        rows = np.moveaxis(spread, axis, -1).reshape(-1, x.width)
        if (rows != rows[0]).any():
            raise unsupported(f"{title(node)} has a constant that changes from step to step")
        constant, ones, zeros = rows[0], np.ones(x.width), np.zeros(x.width)
        scale, shift = {
            "Add": (ones, constant),
            "Sub": (ones, -constant) if signal_first else (-ones, constant),
            "Mul": (constant, zeros),
            "Div": (1 / constant, zeros),
        }[node.op_type]
        return self.tracer.write(x.scaled(scale, shift), steps, axis)

    def _batch_norm(self, node: onnx.NodeProto, inputs: Inputs) -> Traced:
        given = attributes(node)
        if given.get("training_mode") or len(node.output) > 1:
            raise InputError(f"{title(node)} is in training mode; export after calling eval()")
        x, steps = self._read(node, inputs[0], 1)
        gain, shift, mean, variance = (_weights(node, each) for each in inputs[1:5])
        scale = gain / np.sqrt(variance + given.get("epsilon", 1e-5))
        return self.tracer.write(x.scaled(scale, shift - mean * scale), steps, 1)

    def _product(self, node: onnx.NodeProto, inputs: Inputs) -> Traced:
        given, weight = attributes(node), _weights(node, inputs[1])
        if weight.ndim != 2:
            raise unsupported(f"{title(node)} multiplies by something other than a matrix")
        x, steps = self._read(node, inputs[0], 0 if given.get("transA") else -1)
        weight = (weight if given.get("transB") else weight.T) * given.get("alpha", 1)
        bias = np.zeros(len(weight))
        if inputs[2] is not None:
            bias += _weights(node, inputs[2]).ravel() * given.get("beta", 1)
        return self.tracer.write(self.builder.linear(x, weight[None], bias), steps)

    def _convolution(self, node: onnx.NodeProto, inputs: Inputs) -> Traced:
        given, weight, value = attributes(node), _weights(node, inputs[1]), inputs[0]
        if weight.ndim != 3 or given.get("strides", [1]) != [1]:
            raise unsupported(f"{title(node)} has a stride, or more than one dimension")
        assert isinstance(value, Traced)
        # Zeros may come from the layer's own padding, or from a Pad before it.
        filled = np.flatnonzero((value.labels != PADDING).any(axis=(0, 1)))
        x, steps = self._read(node, Traced(value.labels[..., filled[0] : filled[-1] + 1]), 1)
        (dilation,), (left, right) = given.get("dilations", [1]), given.get("pads", [0, 0])
        left, right = left + filled[0], right + value.labels.shape[2] - 1 - filled[-1]
        reach = (weight.shape[2] - 1) * dilation
        if left != reach or (
            reach and given.get("auto_pad", b"NOTSET") not in (b"NOTSET", b"VALID")
        ):
            raise unsupported(
                f"{title(node)} is a non-causal convolution: it needs {reach} zeros of padding on "
                "the left, and none left over on the right"
            )
        if reach or right:
            self._require_every_step(node, steps, 1)
            check_values(title(node), len(steps) * (self._steps + right))
            steps = np.tile(np.arange(self._steps + right), (len(steps), 1))
        bias = np.zeros(len(weight)) if inputs[2] is None else _weights(node, inputs[2])
        kernel = _ungrouped(weight, given.get("group", 1)).transpose(2, 0, 1)[::-1]
        return self.tracer.write(self.builder.linear(x, kernel, bias, dilation), steps, 1)

    def _recurrent(self, node: onnx.NodeProto, inputs: Inputs) -> list[Value]:
        value, w, r, b, lengths, hidden, memory, peepholes = inputs[:_MOST_INPUTS]
        if peepholes is not None and _weights(node, peepholes).any():
            raise unsupported(f"{title(node)} has peepholes")
        if lengths is not None and (isinstance(lengths, Traced) or (lengths != self._steps).any()):
            raise unsupported(f"{title(node)} takes packed sequences")
        if not all(map(_starts_at_zero, (hidden, memory))):
            raise unsupported(f"{title(node)} has an initial state that is not zero")
        time_axis = attributes(node).get("layout", 0)
        x, steps = self._read(node, value, -1)
        self._require_every_step(node, steps, time_axis)
        bias = None if b is None else _weights(node, b)
        y = recurrent_layer(self.builder, node, x, _weights(node, w), _weights(node, r), bias)
        every = self.tracer.write(y, np.expand_dims(steps, time_axis + 1))
        last = self.tracer.write(y, steps.take([-1], time_axis))
        # The LSTM's memory can leave the network as a state, but no layer may read it.
        return [every, last, Traced(np.full_like(last.labels, INITIAL_STATE - 1))]

    def _unrolled_step(self, node: onnx.NodeProto, inputs: Inputs) -> Traced:
        drive, steps = self._read(node, inputs[0], -1)
        if np.ptp(steps):
            raise unsupported(f"{title(node)} does not run along time")
        if (key := (drive, node.input[1])) not in self._unrolled:
            function, weight = attributes(node)["function"].decode(), _weights(node, inputs[1])
            bias = np.zeros(drive.width) if inputs[2] is None else _weights(node, inputs[2])
            self._unrolled[key] = simple_layer(self.builder, function, drive, weight.T, bias)
        return self.tracer.write(self._unrolled[key], steps.reshape(1, -1))

    def _read(self, node: onnx.NodeProto, value: Value | None, axis: int) -> tuple[Signal, Labels]:
        assert value is not None
        return self.tracer.read(value, title(node), axis)

    def _read_anywhere(
        self, node: onnx.NodeProto, value: Value | None
    ) -> tuple[Signal, Labels, int]:
        assert isinstance(value, Traced)
        axis = unit_axis(value)
        return *self._read(node, value, axis), axis

    def _require_every_step(self, node: onnx.NodeProto, steps: Labels, axis: int) -> None:
        if steps.max() >= self._steps:
            raise untrimmed(title(node))
        along = np.moveaxis(steps, axis, -1)
        if along.shape[-1] != self._steps or (along != np.arange(self._steps)).any():
            raise unsupported(f"{title(node)} does not read every step in order")


def untrimmed(reader: str) -> InputError:
    return unsupported(
        f"{reader} reads a non-causal convolution, whose padding on the right is not trimmed off"
    )


def _weights(node: onnx.NodeProto, value: Value | None) -> Floats:
    if not isinstance(value, np.ndarray):
        raise unsupported(f"{title(node)} has weights that are not constant")
    if not np.isfinite(weights := value.astype(np.float64)).all():
        raise InputError(f"{title(node)} has weights that are NaN or infinite; train it again")
    return weights


def _starts_at_zero(state: Value | None) -> bool:
    if isinstance(state, Traced):
        return bool((state.labels == INITIAL_STATE).all())
    return state is None or not state.any()


def _ungrouped(weight: Floats, groups: int) -> Floats:
    """[rows, columns, taps], with zeros between the groups."""
    rows, columns, taps = weight.shape
    check_values("a grouped convolution", weight.size * groups)
    whole = np.zeros((rows, groups, columns, taps))
    whole[np.arange(rows), np.arange(rows) * groups // rows] = weight
    return whole.reshape(rows, groups * columns, taps)
