"""Check the graph that was read against onnxruntime running the file itself."""

import math

import numpy as np
import onnx
import onnxruntime
import torch
from numpy.typing import NDArray

from edgebmi.decoders.network import Network
from edgebmi.errors import InputError
from edgebmi.importer.onnx_file import first_line
from edgebmi.importer.onnx_graph import Reading, inputs_of, state_shape
from edgebmi.importer.operators import unsupported
from edgebmi.metrics import Floats

_CHECKED_STEPS, _MOST_CALLS = 1024, 32
_TOLERANCE = 1e-3  # of each output's spread
_ROUNDING = 1e-5  # of its magnitude: both sides work in float32


def check_reading(
    model: onnx.ModelProto, reading: Reading, network: Network, features: Floats
) -> None:
    """On pieces from all over `features`, of the file's own length, each from a zero state."""
    layout = reading.layout
    batch = math.prod(layout.shape) // (layout.steps * features.shape[1])
    calls = min(math.ceil(_CHECKED_STEPS / (layout.steps * batch)), _MOST_CALLS)
    starts = np.linspace(0, max(len(features) - layout.steps, 0), calls * batch).astype(int)
    pieces = features[(np.arange(layout.steps)[:, None] + starts) % len(features)]
    theirs = _original_rows(model, reading, np.split(pieces, calls, axis=1))

    x = torch.from_numpy(pieces).float()
    with torch.no_grad():
        rows = network(
            lambda ago: torch.cat([x.new_zeros(min(ago, len(x)), *x.shape[1:]), x])[: len(x)]
        )
    ours = rows.numpy()[np.unique(reading.output_steps)]
    if not np.isfinite(theirs).all():
        raise InputError("the network gives NaN or infinity on this recording; check its weights")
    allowed = _TOLERANCE * theirs.std(axis=(0, 1)) + _ROUNDING * np.abs(theirs).max(axis=(0, 1))
    if theirs.shape != ours.shape or not (np.abs(ours - theirs) <= allowed).all():
        raise unsupported(
            "the layers as edgebmi reads them do not give what onnxruntime gives, so the network "
            "is wired in an unknown way, or so chaotic that float rounding changes its output"
        )


def _original_rows(
    model: onnx.ModelProto, reading: Reading, calls: list[Floats]
) -> NDArray[np.float64]:
    """Each call and the result are [steps, batch, width]."""
    layout, (features, *states) = reading.layout, inputs_of(model)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    order = np.argsort(reading.output_steps, axis=None, kind="stable")
    steps, rows = len(np.unique(reading.output_steps)), []
    try:
        session = onnxruntime.InferenceSession(
            model.SerializeToString(), options, providers=["CPUExecutionProvider"]
        )
        zeros = {each.name: np.zeros(state_shape(each), _type_of(each)) for each in states}
        for call in calls:
            x = call if len(layout.shape) == 3 else call[:, 0]
            x = np.moveaxis(x, (0, -1), (layout.time_axis, layout.feature_axis))
            feeds = {features.name: np.ascontiguousarray(x, _type_of(features))} | zeros
            (y,) = session.run([reading.output], feeds)
            y = y[..., None] if y.ndim == reading.output_steps.ndim else y
            y = np.moveaxis(y, reading.output_axis, -1)
            rows.append(y.reshape(-1, y.shape[-1])[order].reshape(steps, -1, y.shape[-1]))
    except Exception as error:  # onnxruntime's errors share no base
        raise InputError(
            f"onnxruntime cannot run the network: {first_line(error)}; export it again in float32"
        ) from error
    return np.concatenate(rows, axis=1, dtype=np.float64)


def _type_of(value: onnx.ValueInfoProto) -> np.dtype[np.generic]:
    return onnx.helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type)
