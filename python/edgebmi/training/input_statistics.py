"""Fit the input stage to a dataset: its integer operations, and the statistics of their output."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.decoders.architecture import Architecture
from edgebmi.features.rates import fixed_kernel
from edgebmi.features.timeline import Timeline
from edgebmi.program.arithmetic import INT16_MAX, round_shift
from edgebmi.program.front_end import FrontEnd, Raw, RealValued, whole_steps
from edgebmi.program.input_stage import InputStage
from edgebmi.program.ops import (
    INPUT,
    RESCALE_SHIFT,
    TRACK_FINE_BITS,
    TRACK_LIMIT,
    Lookup,
    Rescale,
    Table,
    Track,
    WindowSum,
)
from edgebmi.program.signals import DespikedEsa, Esa, Lmp, Sbp, ZeroPhaseEsa
from edgebmi.quantisation.formats import finest_bits
from edgebmi.recordings.views import Steps
from edgebmi.training.dataset import Dataset
from edgebmi.training.recipe import Recipe

_FRACTION_BITS = 11  # of equalised features, in deviations, and of log-softplus: both reach 16
FILTER_SETTLING_SECONDS = 0.3  # DC offsets ring through the filters after a reset
_QUARTILE_GAP_IN_DEVIATIONS = 1.349
_PEAK_IN_DEVIATIONS = 8
_LARGEST_TAP, _COUNT_TAP_SHIFT = 256, 3  # a spike then adds up to 32, and a thousand fit
# This share of the mean variance is added to each channel's. A channel that hardly fires would
# otherwise get huge folded weights and leave the others few of Q1.7's levels.
_VARIANCE_FLOOR = 0.25
_RARE_QUANTILE, _RARE_IN_DEVIATIONS = 0.999, 3.3  # the same, for a normal distribution


def settling_of(shape: Architecture, dataset: Dataset) -> int:
    """The updates after a reset that tell nothing of the signal; at most half of a segment's."""
    step_seconds, steps = dataset.front_end.update_seconds, dataset.parts.training
    is_raw = isinstance(dataset.front_end, Raw)
    filters = whole_steps(FILTER_SETTLING_SECONDS, step_seconds) if is_raw else 0
    longest = int(dataset.timeline.ages()[steps[dataset.known[steps]]].max()) + 1
    return min(filters + whole_steps(shape.window_seconds, step_seconds) - 1, longest // 2)


def fit_input_stage(shape: Recipe, dataset: Dataset) -> InputStage:
    """From the training part alone, of a dataset by update."""
    training, front_end = dataset.only(dataset.parts.training), dataset.front_end
    window = whole_steps(shape.window_seconds, front_end.update_seconds)
    settling = settling_of(shape, training)
    typical = training.known & (training.timeline.ages() >= settling)
    segments = training.timeline.split(training.features)

    stage = InputStage(front_end, (), np.zeros(front_end.width), np.ones(front_end.width))
    if not front_end.gives_counts:
        stage = stage.then(_equalise(front_end, training.features[typical]))
    if window > 1 and front_end.offline is None:
        stage = stage.then(_window(shape, front_end, stage.output, window))
    if shape.log_counts and shape.sums_counts(front_end):
        table = _log_softplus(int(stage.run(segments).max()))
        stage = stage.then(Lookup(name="log_counts", source=stage.output, table=table))

    values = stage.run(segments)[typical]
    variances = values.var(axis=0, dtype=np.float64).reshape(-1, front_end.channels)
    mean, gain = values.mean(axis=0, dtype=np.float64), np.concatenate([*map(_gain, variances)])
    stage = replace(stage, mean=mean, gain=gain)
    if not shape.track_seconds:
        return stage
    return stage.tracked_by(_track(stage, values, shape.track_seconds, settling))


def settled_updates(
    shape: Architecture, dataset: Dataset
) -> tuple[Timeline, list[NDArray[Any]], Steps]:
    """The chip's updates on a dataset by step, their sums by segment, and which have settled."""
    front_end = dataset.front_end
    timeline = dataset.timeline.updates(front_end.update_steps)[1]
    segments = [*map(front_end.sums, dataset.timeline.split(dataset.features))]
    settling = settling_of(shape, dataset.by_update())
    return timeline, segments, np.flatnonzero(timeline.ages() >= settling)


def settled_values(shape: Architecture, stage: InputStage, dataset: Dataset) -> NDArray[Any]:
    """Of those updates, before any tracking."""
    _, segments, settled = settled_updates(shape, dataset)
    return stage.untracked.run(segments)[settled]


def _track(stage: InputStage, values: NDArray[Any], seconds: float, settling: int) -> Track:
    """Each column is scaled so that tracking's limit cuts off next to nothing of training's."""
    sizes = np.abs(values - stage.mean.astype(np.float32))
    deviation = 1 / np.where(stage.gain > 0, stage.gain, 1)
    rare = np.maximum(np.quantile(sizes, _RARE_QUANTILE, axis=0), _RARE_IN_DEVIATIONS * deviation)
    scale = np.minimum(TRACK_LIMIT / rare, INT16_MAX)
    scale = np.minimum(scale, 2**28 / np.maximum(np.abs(stage.mean), 1))
    shift = min(finest_bits(scale, INT16_MAX), finest_bits(scale * stage.mean, 2**28), 15)
    scale = np.maximum(np.rint(scale * 2**shift), 1)
    spread = np.minimum(sizes * (scale / 2**shift), TRACK_LIMIT - 1).mean(axis=0)
    rate = min(stage.front_end.update_seconds / seconds, 0.5) * 2**TRACK_FINE_BITS
    rate_shift = min(finest_bits(np.array(rate), INT16_MAX), 24)
    return Track(
        name="tracked",
        source=stage.output,
        scale=scale.astype(np.int16),
        offset=np.rint(stage.mean * scale).astype(np.int32),
        shift=shift,
        spread=np.rint(spread).astype(np.int16),
        rate=round(rate * 2**rate_shift),
        rate_shift=rate_shift,
        settling_steps=settling,
    )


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
    if isinstance(front_end, RealValued):  # they may be of either sort
        peak = np.abs(features - median).max(axis=0)
        deviation = np.maximum(features.std(axis=0), peak / _PEAK_IN_DEVIATIONS)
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
