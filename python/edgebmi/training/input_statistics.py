"""The integer operations between the front end and the first layer, and their statistics."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.features.rates import fixed_kernel
from edgebmi.features.timeline import Timeline
from edgebmi.program.arithmetic import INT16_MAX
from edgebmi.program.front_end import FrontEnd, Raw, whole_steps
from edgebmi.program.ops import INPUT, RESCALE_SHIFT, Lookup, Op, Rescale, Table, WindowSum
from edgebmi.program.program import Program
from edgebmi.program.reference import Reference
from edgebmi.program.signals import DespikedEsa, Esa, Lmp, ZeroPhaseEsa
from edgebmi.training.recipe import Recipe

_FRACTION_BITS = 11  # of equalised features, in deviations, and of log-softplus: both reach 16
_FILTER_SETTLING_SECONDS = 0.3  # DC offsets ring through the filters after a reset
_QUARTILE_GAP_IN_DEVIATIONS = 1.349
_PEAK_IN_DEVIATIONS = 8
_LARGEST_TAP, _COUNT_TAP_SHIFT = 256, 3  # a spike then adds up to 32, and a thousand fit
# This share of the mean variance is added to each channel's. A channel that hardly fires would
# otherwise get huge folded weights and leave the others few of Q1.7's levels.
_VARIANCE_FLOOR = 0.25


@dataclass(frozen=True)
class Conditioning:
    """The network reads (the output of `ops` - mean) * gain; the first layer folds that in."""

    front_end: FrontEnd
    window_ops: tuple[Op, ...]
    log_ops: tuple[Op, ...]
    mean: NDArray[np.float64]
    gain: NDArray[np.float64]  # zero for a channel that was silent in training
    settling_steps: int
    sums_counts: bool  # whether the windows hold whole numbers of spikes

    @property
    def ops(self) -> tuple[Op, ...]:
        return self.window_ops + self.log_ops

    def network_input(self, features: NDArray[Any], timeline: Timeline) -> NDArray[np.float32]:
        """Row 0 is what silence gives; row n + 1 belongs to step n."""
        values = _after_silence(self.front_end, self.ops, features, timeline)
        return (values - self.mean.astype(np.float32)) * self.gain.astype(np.float32)

    def window_sums(self, features: NDArray[Any], timeline: Timeline) -> NDArray[np.float32]:
        """The windows before any logarithm, in the rows of `network_input`."""
        sums = _after_silence(self.front_end, self.window_ops, features, timeline)
        return sums.astype(np.float32)


def fit_conditioning(
    recipe: Recipe, front_end: FrontEnd, training: NDArray[Any], timeline: Timeline
) -> Conditioning:
    """`training` holds the front end's integer output over the training part."""
    window = whole_steps(recipe.window_seconds, front_end.step_seconds)
    is_raw = isinstance(front_end, Raw)
    filters = whole_steps(_FILTER_SETTLING_SECONDS, front_end.step_seconds) if is_raw else 0
    ages = timeline.ages()
    settling = min(filters + window - 1, int(ages[timeline.known].max() + 1) // 2)
    typical = timeline.known & (ages >= settling)

    def run(ops: tuple[Op, ...]) -> NDArray[Any]:
        return timeline.each_segment(partial(_run, front_end, ops), training)

    window_ops: tuple[Op, ...] = ()
    if front_end.is_wide:
        window_ops += (_equalise(front_end, training[typical]),)
    if window > 1 and front_end.offline is None:
        window_ops += (_window(recipe, front_end, output_of(window_ops), window),)
    sums_counts = not front_end.is_wide and recipe.window_kernel == "box"
    log_ops: tuple[Op, ...] = ()
    if recipe.log_counts and sums_counts:
        table = _log_softplus(int(run(window_ops).max()))
        log_ops = (Lookup(name="log_counts", source=output_of(window_ops), table=table),)

    values = run(window_ops + log_ops)[typical]
    variances = values.var(axis=0, dtype=np.float64).reshape(-1, front_end.channels)
    mean, gain = values.mean(axis=0, dtype=np.float64), np.concatenate([*map(_gain, variances)])
    return Conditioning(front_end, window_ops, log_ops, mean, gain, settling, sums_counts)


def output_of(ops: tuple[Op, ...]) -> str:
    return ops[-1].name if ops else INPUT


def _gain(variance: NDArray[np.float64]) -> NDArray[np.float64]:
    """For the channels of one signal."""
    live, gain = variance > 0, np.zeros_like(variance)
    if live.any():
        gain[live] = (variance[live] + _VARIANCE_FLOOR * variance[live].mean()) ** -0.5
    return gain


def _window(recipe: Recipe, front_end: FrontEnd, source: str, steps: int) -> WindowSum:
    """Counts are summed; what has been equalised is averaged, so that it stays in range."""
    taps, weight, shift = None, steps, 0
    if recipe.window_kernel == "gaussian":
        kernel = fixed_kernel(steps, front_end.step_seconds)
        taps = np.rint(kernel / kernel.max() * _LARGEST_TAP).astype(np.int16)
        weight, shift = int(taps.sum()), _COUNT_TAP_SHIFT
    shift = math.ceil(math.log2(weight)) if front_end.is_wide else shift
    return WindowSum(name="window", source=source, steps=steps, shift=shift, taps=taps)


def _equalise(front_end: FrontEnd, features: NDArray[Any]) -> Rescale:
    """Bring each column into 16 bits.

    Voltages go by their quartiles, so that artefacts do not count. Spikes are rare, and would lie
    far outside those, so what is made of them goes by its peak.
    """
    low, median, high = np.percentile(features, [25, 50, 75], axis=0)
    deviation = (high - low) / _QUARTILE_GAP_IN_DEVIATIONS
    for signal, columns in front_end.columns():
        if not isinstance(signal, Esa | ZeroPhaseEsa | DespikedEsa | Lmp):
            peak = np.abs(features[:, columns] - median[columns]).max(axis=0)
            deviation[columns] = peak / _PEAK_IN_DEVIATIONS
    deviation = np.maximum(deviation, 1)
    gain = np.clip(np.rint(2 ** (_FRACTION_BITS + RESCALE_SHIFT) / deviation), 1, INT16_MAX)
    offset = np.rint(median).astype(np.int32)
    return Rescale(name="equalised", source=INPUT, offset=offset, gain=gain.astype(np.int16))


def _log_softplus(largest_seen: int) -> Table:
    bits = min(max(8, (2 * largest_seen).bit_length()), 15)
    values = np.log(np.logaddexp(0, np.arange(2**bits))) * 2**_FRACTION_BITS
    return Table(
        name="log_softplus", values=np.rint(values).astype(np.int16), shift=0, signed=False
    )


def _after_silence(
    front_end: FrontEnd, ops: tuple[Op, ...], features: NDArray[Any], timeline: Timeline
) -> NDArray[Any]:
    run = partial(_run, front_end, ops)
    return np.concatenate([run(np.zeros_like(features[:1])), timeline.each_segment(run, features)])


def _run(front_end: FrontEnd, ops: tuple[Op, ...], features: NDArray[Any]) -> NDArray[Any]:
    return Reference(Program(front_end=front_end, ops=ops)).rows(features) if ops else features
