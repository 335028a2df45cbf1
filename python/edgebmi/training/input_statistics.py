"""Fit the input stage to a dataset: its integer operations, and the statistics of their output."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.decoders.architecture import Architecture
from edgebmi.features.rates import fixed_kernel
from edgebmi.program.arithmetic import INT16_MAX, round_shift
from edgebmi.program.front_end import FrontEnd, Raw, whole_steps
from edgebmi.program.input_stage import InputStage
from edgebmi.program.ops import INPUT, RESCALE_SHIFT, Lookup, Rescale, Table, WindowSum
from edgebmi.program.signals import DespikedEsa, Esa, Lmp, Sbp, ZeroPhaseEsa
from edgebmi.training.dataset import Dataset

_FRACTION_BITS = 11  # of equalised features, in deviations, and of log-softplus: both reach 16
FILTER_SETTLING_SECONDS = 0.3  # DC offsets ring through the filters after a reset
_QUARTILE_GAP_IN_DEVIATIONS = 1.349
_PEAK_IN_DEVIATIONS = 8
_LARGEST_TAP, _COUNT_TAP_SHIFT = 256, 3  # a spike then adds up to 32, and a thousand fit
# This share of the mean variance is added to each channel's. A channel that hardly fires would
# otherwise get huge folded weights and leave the others few of Q1.7's levels.
_VARIANCE_FLOOR = 0.25


def settling_of(shape: Architecture, dataset: Dataset) -> int:
    """The updates after a reset that tell nothing of the signal; at most half of a segment's."""
    step_seconds, steps = dataset.front_end.update_seconds, dataset.parts.training
    is_raw = isinstance(dataset.front_end, Raw)
    filters = whole_steps(FILTER_SETTLING_SECONDS, step_seconds) if is_raw else 0
    longest = int(dataset.timeline.ages()[steps[dataset.known[steps]]].max()) + 1
    return min(filters + whole_steps(shape.window_seconds, step_seconds) - 1, longest // 2)


def fit_input_stage(shape: Architecture, dataset: Dataset) -> InputStage:
    """From the training part alone, of a dataset by update."""
    training, front_end = dataset.only(dataset.parts.training), dataset.front_end
    window = whole_steps(shape.window_seconds, front_end.update_seconds)
    typical = training.known & (training.timeline.ages() >= settling_of(shape, training))

    stage = InputStage(front_end, (), np.zeros(front_end.width), np.ones(front_end.width))
    if not front_end.gives_counts:
        stage = stage.then(_equalise(front_end, training.features[typical]))
    if window > 1 and front_end.offline is None:
        stage = stage.then(_window(shape, front_end, stage.output, window))
    if shape.log_counts and shape.sums_counts(front_end):
        table = _log_softplus(
            int(training.timeline.each_segment(stage.run, training.features).max())
        )
        stage = stage.then(Lookup(name="log_counts", source=stage.output, table=table))

    values = training.timeline.each_segment(stage.run, training.features)[typical]
    variances = values.var(axis=0, dtype=np.float64).reshape(-1, front_end.channels)
    mean, gain = values.mean(axis=0, dtype=np.float64), np.concatenate([*map(_gain, variances)])
    return replace(stage, mean=mean, gain=gain)


def _gain(variance: NDArray[np.float64]) -> NDArray[np.float64]:
    """For the channels of one signal."""
    live, gain = variance > 0, np.zeros_like(variance)
    if live.any():
        gain[live] = (variance[live] + _VARIANCE_FLOOR * variance[live].mean()) ** -0.5
    return gain


def _window(shape: Architecture, front_end: FrontEnd, source: str, steps: int) -> WindowSum:
    """Counts are summed; what has been equalised is averaged, so that it stays in range."""
    taps, weight, shift = None, steps, 0
    if shape.window_kernel == "gaussian":
        kernel = fixed_kernel(steps, front_end.update_seconds)
        taps = np.rint(kernel / kernel.max() * _LARGEST_TAP).astype(np.int16)
        weight, shift = int(taps.sum()), _COUNT_TAP_SHIFT
    shift = shift if front_end.gives_counts else math.ceil(math.log2(weight))
    return WindowSum(name="window", source=source, steps=steps, shift=shift, taps=taps)


def _equalise(front_end: FrontEnd, sums: NDArray[Any]) -> Rescale:
    """Bring each column into 16 bits.

    Voltages go by their quartiles, so that artefacts do not count. Spikes are rare, and would lie
    far outside those, so what is made of them goes by its peak.
    """
    features = round_shift(sums, front_end.sum_shift)
    low, median, high = np.percentile(features, [25, 50, 75], axis=0)
    deviation = (high - low) / _QUARTILE_GAP_IN_DEVIATIONS
    for signal, columns in front_end.columns():
        if not isinstance(signal, Esa | ZeroPhaseEsa | DespikedEsa | Lmp | Sbp):
            peak = np.abs(features[:, columns] - median[columns]).max(axis=0)
            deviation[columns] = peak / _PEAK_IN_DEVIATIONS
    deviation = np.maximum(deviation, 1)
    gain = np.rint(2 ** (_FRACTION_BITS + RESCALE_SHIFT) / deviation).clip(1, INT16_MAX)
    scale = {"offset": np.rint(median).astype(np.int32), "gain": gain.astype(np.int16)}
    return Rescale(name="equalised", source=INPUT, shift=front_end.sum_shift, **scale)


def _log_softplus(largest_seen: int) -> Table:
    bits = min(max(8, (2 * largest_seen).bit_length()), 15)
    values = np.log(np.logaddexp(0, np.arange(2**bits))) * 2**_FRACTION_BITS
    return Table(
        name="log_softplus", values=np.rint(values).astype(np.int16), shift=0, signed=False
    )
