"""From an ONNX model and the features of a recording to an integer program."""

from dataclasses import replace

import numpy as np
import onnx

from edgebmi import progress
from edgebmi.decoders.architecture import READOUT
from edgebmi.decoders.scales import Weights, on_new_input, with_new_output
from edgebmi.errors import InputError
from edgebmi.importer.cross_check import check_reading
from edgebmi.importer.onnx_graph import Reading, read_network
from edgebmi.metrics import Floats
from edgebmi.program.input_stage import InputStage
from edgebmi.quantisation import calibration
from edgebmi.quantisation.precision import Quantised, quantise
from edgebmi.training.dataset import Dataset
from edgebmi.training.input_statistics import settling_of
from edgebmi.training.recipe import Recipe
from edgebmi.training.training_set import statistics

_SILENT_WEIGHT_RATIO = 4  # to the largest weight of the other units


def convert(
    model: onnx.ModelProto, recipe: Recipe, dataset: Dataset, stage: InputStage, floats: Floats
) -> tuple[Quantised, Weights]:
    """`floats` are the steps as the user's network reads them. The weights hold the statistics."""
    timeline, settling_steps = dataset.timeline, settling_of(recipe, dataset)
    sums_counts = recipe.sums_counts(dataset.front_end)
    reading = read_network(model, floats.shape[1])
    graph = reading.graph
    if sums_counts:
        stage = _with_silent_units(stage, reading)
    original = calibration.float_network(graph, reading.weights)
    check_reading(model, reading, original, floats)
    if graph.feedback and np.ptp(reading.output_steps) < reading.layout.steps - 1:
        progress.warn(
            f"the network gives one row for {reading.layout.steps} steps from a zero state; "
            "the model gives one each step and never resets, so score it with `edgebmi report`"
        )

    stretch = max(timeline.runs(dataset.parts.training), key=len)[: calibration.STRETCH_STEPS]
    settling = min(settling_steps, len(stretch) // 2)
    own_rows = np.pad(floats[stretch.start : stretch.stop], ((1, 0), (0, 0)))
    tensors = calibration.trace(original, own_rows, range(len(stretch)))
    layers = {name: tensors[name][settling:] for name in reading.layer_outputs.values()}
    if not np.isfinite(layers[READOUT]).all():
        raise InputError("the network's state grows without bound when it is not reset; retrain it")
    mean = layers[READOUT].mean(axis=0, dtype=np.float64)
    deviation = layers[READOUT].std(axis=0, dtype=np.float64)
    # A power of two, so that a readout which only hands values on stays exact.
    spread = 2 ** np.rint(np.log2(np.where(deviation > 0, deviation, 1)))

    rows = stage.decoder_input(timeline.split(dataset.features))
    settled = timeline.ages() >= settling_steps
    scales: tuple[Floats, Floats] = floats[settled], rows[1:][settled]
    if sums_counts:
        scales = _one_spike_apart(stage, *scales)
    weights = on_new_input(graph, reading.weights, *scales)
    weights = with_new_output(weights, mean, spread)
    peaks = calibration.find_peaks(calibration.float_network(graph, weights), rows, timeline)
    comparison = calibration.Comparison(
        dataset.features[stretch.start : stretch.stop],
        {**layers, READOUT: (layers[READOUT] - mean) / spread},
        reading.layer_outputs,
    )
    weights |= statistics(stage, mean, spread)
    return quantise(graph, weights, stage, peaks, comparison.agreement), weights


def _with_silent_units(stage: InputStage, reading: Reading) -> InputStage:
    """A unit that is silent here may fire later, so it stays.

    Not so where it was divided by a deviation of nearly zero: such weights would swamp the rest.
    """
    first = [name for name, shape in reading.graph.layers.items() if shape.reads_input]
    sizes = np.abs(np.concatenate([reading.weights[f"{name}.weight"] for name in first])).max(0)
    gain, live = stage.gain, stage.gain > 0
    stays = ~live & (sizes <= _SILENT_WEIGHT_RATIO * sizes[live].max())
    return replace(stage, gain=np.where(stays, gain.max(), gain))


def _one_spike_apart(stage: InputStage, old: Floats, new: Floats) -> tuple[Floats, Floats]:
    """The mean and one spike more, on both scales. A spike is worth the same in every channel."""
    mean, gain, read = stage.mean, stage.gain, stage.gain > 0
    worth = old[:, read].sum() / (new[:, read] / gain[read] + mean[read]).sum()
    return np.stack([mean, mean + read]) * worth, np.stack([0 * gain, gain])
