"""From an ONNX model and the features of a recording to an integer program."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.decoders.architecture import READOUT
from edgebmi.decoders.scales import Array, on_new_input, with_new_output
from edgebmi.errors import InputError
from edgebmi.features.timeline import Timeline
from edgebmi.importer.cross_check import check_reading
from edgebmi.importer.onnx_graph import Reading, read_network
from edgebmi.quantisation import calibration
from edgebmi.quantisation.precision import Quantised, quantise
from edgebmi.training.input_statistics import Conditioning

_SILENT_WEIGHT_RATIO = 4  # to the largest weight of the other units


@dataclass(frozen=True)
class Features:
    """Each step twice: as the user's network reads it, and as the chip's front end gives it."""

    floats: NDArray[np.float64]
    integers: NDArray[Any]
    conditioning: Conditioning
    timeline: Timeline


def convert(model: onnx.ModelProto, features: Features) -> tuple[Quantised, dict[str, Array]]:
    """The program, and its float weights with the statistics of input and output."""
    conditioning, timeline = features.conditioning, features.timeline
    reading = read_network(model, features.floats.shape[1])
    graph = reading.graph
    if conditioning.sums_counts:
        conditioning = _with_silent_units(conditioning, reading)
    original = calibration.float_network(graph, reading.weights)
    check_reading(model, reading, original, features.floats)
    if graph.feedback and np.ptp(reading.output_steps) < reading.layout.steps - 1:
        progress.warn(
            f"the network gives one row for {reading.layout.steps} steps from a zero state; "
            "the model gives one each step and never resets, so score it with `edgebmi report`"
        )

    stretch = max(timeline.segments(), key=len)[: calibration.STRETCH_STEPS]
    settling = min(conditioning.settling_steps, len(stretch) // 2)
    own_rows = np.pad(features.floats[stretch.start : stretch.stop], ((1, 0), (0, 0)))
    tensors = calibration.trace(original, own_rows, range(len(stretch)))
    layers = {name: tensors[name][settling:] for name in reading.layer_outputs.values()}
    if not np.isfinite(layers[READOUT]).all():
        raise InputError("the network's state grows without bound when it is not reset; retrain it")
    mean = layers[READOUT].mean(axis=0, dtype=np.float64)
    deviation = layers[READOUT].std(axis=0, dtype=np.float64)
    # A power of two, so that a readout which only hands values on stays exact.
    spread = 2 ** np.rint(np.log2(np.where(deviation > 0, deviation, 1)))

    rows = conditioning.network_input(features.integers, timeline)
    settled = timeline.ages() >= conditioning.settling_steps
    scales: tuple[Array, Array] = features.floats[settled], rows[1:][settled]
    if conditioning.sums_counts:
        scales = _one_spike_apart(conditioning, *scales)
    weights = on_new_input(graph, reading.weights, *scales)
    weights = with_new_output(weights, mean, spread)
    peaks = calibration.find_peaks(calibration.float_network(graph, weights), rows, timeline)
    comparison = calibration.Comparison(
        features.integers[stretch.start : stretch.stop],
        {**layers, READOUT: (layers[READOUT] - mean) / spread},
        reading.layer_outputs,
    )
    weights |= {"input.mean": conditioning.mean, "input.gain": conditioning.gain}
    weights |= {"output.mean": mean, "output.spread": spread}
    return quantise(graph, weights, conditioning, peaks, comparison.agreement), weights


def _with_silent_units(conditioning: Conditioning, reading: Reading) -> Conditioning:
    """A unit that is silent here may fire later, so it stays.

    Not so where it was divided by a deviation of nearly zero: such weights would swamp the rest.
    """
    first = [name for name, shape in reading.graph.layers.items() if shape.reads_input]
    sizes = np.abs(np.concatenate([reading.weights[f"{name}.weight"] for name in first])).max(0)
    gain, live = conditioning.gain, conditioning.gain > 0
    stays = ~live & (sizes <= _SILENT_WEIGHT_RATIO * sizes[live].max())
    return replace(conditioning, gain=np.where(stays, gain.max(), gain))


def _one_spike_apart(conditioning: Conditioning, old: Array, new: Array) -> tuple[Array, Array]:
    """The mean and one spike more, on both scales. A spike is worth the same in every channel."""
    mean, gain, read = conditioning.mean, conditioning.gain, conditioning.gain > 0
    worth = old[:, read].sum() / (new[:, read] / gain[read] + mean[read]).sum()
    return np.stack([mean, mean + read]) * worth, np.stack([0 * gain, gain])
