"""ONNX's GRU, LSTM and RNN as the cells of decoders/cells.py."""

from functools import partial

import numpy as np
import onnx

from edgebmi.decoders import cells
from edgebmi.decoders.graph import Step
from edgebmi.importer.graph_builder import Builder, Signal
from edgebmi.importer.operators import attributes, shown, title, unsupported
from edgebmi.metrics import Floats

_ACTIVATIONS = {
    "GRU": [["sigmoid", "tanh"]],
    "LSTM": [["sigmoid", "tanh", "tanh"]],
    "RNN": [["tanh"], ["relu"]],
}
# Where ONNX keeps each of our gates: it orders them z, r, h and i, o, f, c.
_GATE_ORDER = {"GRU": [1, 0, 2], "LSTM": [0, 2, 3, 1], "RNN": [0]}


def recurrent_layer(
    builder: Builder, node: onnx.NodeProto, x: Signal, w: Floats, r: Floats, b: Floats | None
) -> Signal:
    kind, given = node.op_type, attributes(node)
    activations = [shown(name).lower() for name in given.get("activations", [])]
    if activations and activations not in _ACTIVATIONS[kind]:
        raise unsupported(f"{title(node)} has the activations {', '.join(activations)}")
    if "clip" in given or given.get("input_forget"):
        raise unsupported(f"{title(node)} clips or couples its gates")

    units, order = r.shape[2], _GATE_ORDER[kind]
    biases = np.zeros((2, len(order) * units)) if b is None else b.reshape(2, -1)
    w, r, bias_w, bias_r = (
        each.reshape(len(order), units, *each.shape[1:])[order].reshape(each.shape)
        for each in (w[0], r[0], *biases)
    )
    zeros = np.zeros(len(r))
    cell: cells.Cell
    if kind == "GRU" and given.get("linear_before_reset"):
        cell, bias, others = cells.gru, bias_w, {"recurrent": (r, bias_r)}
    elif kind == "GRU":  # this cell's update gate renews where ONNX's keeps
        sign = np.repeat([1, -1, 1], units)
        cell, w, bias = cells.gru_reset_before, w * sign[:, None], (bias_w + bias_r) * sign
        gates, candidate = np.split(r * sign[:, None], [2 * units])
        others = {"recurrent": (gates, zeros[units:]), "candidate": (candidate, zeros[:units])}
    else:
        simple = partial(cells.srnn, function=activations[0] if activations else "tanh")
        cell = cells.lstm if kind == "LSTM" else simple
        bias, others = bias_w + bias_r, {"recurrent": (r, zeros)}
    drive = builder.linear(x, w[None], bias)
    return _add_cell(builder, kind.lower(), cell, drive, units, others)


def simple_layer(builder: Builder, function: str, drive: Signal, r: Floats, bias: Floats) -> Signal:
    """function(drive + r h + bias), from an RNN that was unrolled."""
    units = drive.width
    if r.shape != (units, units):
        raise ValueError("its weights do not fit its input")
    drive = drive.scaled(np.ones(units), bias)
    if drive.only_scales or len(drive.weights) > 1:
        drive = builder.linear(drive, np.eye(units)[None], np.zeros(units))
    cell = partial(cells.srnn, function=function)
    return _add_cell(builder, "rnn", cell, drive, units, {"recurrent": (r, np.zeros(units))})


def _add_cell(
    builder: Builder,
    kind: str,
    cell: cells.Cell,
    drive: Signal,
    units: int,
    others: dict[str, tuple[Floats, Floats]],
) -> Signal:
    scope = builder.scope(kind)
    for label, layer in {"input": (drive.weights[0], drive.bias), **others}.items():
        builder.set_layer(f"{scope}_{label}", *layer)
    return builder.ends(scope, cell(Step(builder.graph, scope), drive.source, units))
