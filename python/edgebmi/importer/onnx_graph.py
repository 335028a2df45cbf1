"""From an ONNX model to a graph with float weights."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import onnx
from onnx import numpy_helper

from edgebmi.decoders.graph import Graph
from edgebmi.decoders.scales import Weights
from edgebmi.errors import InputError
from edgebmi.importer import unrolled_rnn
from edgebmi.importer.layers import LayerReader, untrimmed
from edgebmi.importer.onnx_file import MAX_VALUES, check_values, first_line
from edgebmi.importer.operators import MOVES, RECURRENT, shown, title, unsupported
from edgebmi.importer.tracer import INITIAL_STATE, Labels, Traced, Value, evaluate, move, unit_axis

FREE_STEPS = 64  # taken where the file leaves the length open

_HELD_VALUES = 4 * MAX_VALUES
_LIBRARY_ERRORS = (onnx.shape_inference.InferenceError, onnx.checker.ValidationError, RuntimeError)
_MISFITS = (ValueError, IndexError, TypeError, KeyError, *_LIBRARY_ERRORS)


@dataclass(frozen=True)
class Layout:
    """Of the input. A third axis is the batch."""

    shape: tuple[int, ...]
    time_axis: int
    feature_axis: int

    @property
    def steps(self) -> int:
        return self.shape[self.time_axis]


@dataclass(frozen=True)
class Reading:
    """The file's `output` has its units along `output_axis`, and gives `output_steps`."""

    graph: Graph
    weights: Weights
    layer_outputs: dict[str, str]
    layout: Layout
    output: str
    output_axis: int
    output_steps: Labels


def read_network(model: onnx.ModelProto, width: int) -> Reading:
    """The first input takes `width` features a step; any others are initial states."""
    if not (inputs := inputs_of(model)):
        raise InputError("the network has no input; export it with one for the features")
    states = {each.name for each in inputs[1:]}
    nodes = unrolled_rnn.mark_steps(model.graph.node, inputs[0].name, states)
    output = _decoded_output(model, nodes)
    needed, failures = _needed(nodes, output), []
    # A file does not say which axis is time. Its layers do: they fit just one.
    for layout in _layouts(inputs[0], width):
        attempt = _Attempt(model, layout)
        try:
            return attempt.read(needed, output)
        except InputError as error:
            failures.append((attempt.nodes_read, error, layout))
    _, failure, layout = max(failures, key=lambda each: each[0])
    if layout.feature_axis == len(layout.shape) - 1:
        raise failure
    raise InputError(  # a length or a batch may match the wrong recording by chance
        f"{failure} (the recording has {width} features, taken as axis {layout.feature_axis} "
        f"of the input {list(layout.shape)})"
    ) from failure


def inputs_of(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    weights = {each.name for each in model.graph.initializer}
    return [each for each in model.graph.input if each.name not in weights]


def state_shape(state: onnx.ValueInfoProto) -> list[int]:
    shape = [size or 1 for size in _declared_shape(state)]
    check_values(f"the input '{shown(state.name)}'", math.prod(shape))
    return shape


def _declared_shape(value: onnx.ValueInfoProto) -> list[int]:
    """Zero where the size is left open."""
    return [max(dim.dim_value, 0) for dim in value.type.tensor_type.shape.dim]


def _layouts(features: onnx.ValueInfoProto, width: int) -> list[Layout]:
    declared = _declared_shape(features)
    if len(declared) not in (2, 3):
        raise InputError(
            f"the network's first input has {len(declared)} axes; export it with one for time, "
            "one for the features and, if you like, one for the batch"
        )
    layouts = []
    for feature_axis, time_axis in permutations(range(len(declared))[::-1], 2):
        if declared[feature_axis] == width or not any(declared):
            shape = [size or 1 for size in declared]
            shape[feature_axis], shape[time_axis] = width, declared[time_axis] or FREE_STEPS
            check_values("the network's input", math.prod(shape))
            layouts.append(Layout(tuple(shape), time_axis, feature_axis))
    if not layouts:
        sizes = ", ".join(str(size or "any") for size in declared)
        raise InputError(
            f"the network takes an input of shape [{sizes}], but the recording has {width} "
            "features a step; use the channels and features that it was trained on"
        )
    return sorted(layouts, key=lambda layout: layout.steps == 1)


def _decoded_output(model: onnx.ModelProto, nodes: Sequence[onnx.NodeProto]) -> str:
    """The one output that is not a state; a bare recurrent layer's first."""
    states: set[str] = set()
    for node in nodes:
        if node.op_type in (*RECURRENT, unrolled_rnn.STEP) or (
            node.op_type in MOVES and states.intersection(node.input)
        ):
            states.update(node.output)
    names = [each.name for each in model.graph.output]
    decoded = [name for name in names if name not in states] or names[:1]
    if len(decoded) > 1:
        raise InputError(
            f"the network has the outputs '{shown(decoded[0])}' and '{shown(decoded[1])}'; "
            "export it with one, beside its recurrent state"
        )
    return decoded[0]


def _needed(nodes: Sequence[onnx.NodeProto], output: str) -> list[onnx.NodeProto]:
    wanted, needed = {output}, []
    for node in reversed(nodes):
        if wanted.intersection(node.output):
            wanted.update(filter(None, node.input))
            needed.append(node)
    return needed[::-1]


class _Attempt:
    def __init__(self, model: onnx.ModelProto, layout: Layout) -> None:
        self._model, self._layout, self.nodes_read = model, layout, 0
        self._opset = max(
            each.version for each in model.opset_import if each.domain in ("", "ai.onnx")
        )
        self._layers = LayerReader(layout.shape[layout.feature_axis], layout.steps)

    def read(self, nodes: Sequence[onnx.NodeProto], output: str) -> Reading:
        place, held = "a weight", 0
        try:
            values = dict(self._given_values())
            for node in nodes:
                place = title(node)
                with np.errstate(all="ignore"):  # weights that end up infinite are refused later
                    results = self._run(node, [values[x] if x else None for x in node.input])
                values.update(zip(node.output, results, strict=False))
                held += sum((x.labels if isinstance(x, Traced) else x).size for x in results)
                check_values("the network", held * MAX_VALUES // _HELD_VALUES)
                self.nodes_read += 1
            return self._finish(output, values[output])
        except _MISFITS as error:
            raise InputError(
                f"{place} cannot be read: {first_line(error)}; export the network again"
            ) from error

    def _given_values(self) -> Iterator[tuple[str, Value]]:
        for tensor in self._model.graph.initializer:
            yield tensor.name, numpy_helper.to_array(tensor)
        features, *states = inputs_of(self._model)
        for state in states:
            yield state.name, Traced(np.full(state_shape(state), INITIAL_STATE))
        layout, layers = self._layout, self._layers
        steps = np.indices(layout.shape, sparse=True)[layout.time_axis]
        steps = np.broadcast_to(steps, layout.shape).take([0], layout.feature_axis)
        steps = steps.squeeze(layout.feature_axis)
        yield features.name, layers.tracer.write(layers.builder.input, steps, layout.feature_axis)

    def _run(self, node: onnx.NodeProto, inputs: list[Value | None]) -> Sequence[Value]:
        if node.op_type == "Shape" or not any(isinstance(x, Traced) for x in inputs):
            if node.op_type in (*RECURRENT, "Conv", unrolled_rnn.STEP):
                raise unsupported(f"{title(node)} does not read the features")
            return evaluate(
                node, [x.labels if isinstance(x, Traced) else x for x in inputs], self._opset
            )
        if node.op_type in MOVES:
            return move(node, inputs, self._opset)
        if node.op_type == "Cast" and node.attribute[0].i in (
            onnx.TensorProto.FLOAT,
            onnx.TensorProto.DOUBLE,
        ):
            return [x for x in inputs if x is not None]
        return self._layers.apply(node, inputs)

    def _finish(self, output: str, value: Value) -> Reading:
        if isinstance(value, Traced) and not (value.labels % MAX_VALUES).any():
            value = Traced(value.labels[..., None])  # a single output may have lost its axis
        axis = unit_axis(value) if isinstance(value, Traced) else -1
        signal, steps = self._layers.tracer.read(value, "the output", axis)
        last, given = self._layout.steps - 1, np.unique(steps)
        if given[-1] > last:
            raise untrimmed("the output")
        if given[-1] < last or len(given) not in (1, last + 1):
            raise unsupported("the output holds neither every step nor just the last one")
        builder = self._layers.builder
        builder.finish(signal)
        return Reading(
            builder.graph, builder.weights, builder.layer_outputs, self._layout, output, axis, steps
        )
