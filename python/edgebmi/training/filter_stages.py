"""A classical filter's two stages: solved for, and quantised if it can go on a chip."""

from collections.abc import Callable

from edgebmi.decoders.filters import UNSCENTED_BITS, Kalman, Unscented, Wiener
from edgebmi.program.ops import Slice
from edgebmi.quantisation.filters import lower_filter
from edgebmi.training.kalman import fit_kalman, fit_unscented
from edgebmi.training.training_set import AfterStage, Rows, Trained, TrainingSet, statistics
from edgebmi.training.wiener import fit_cascade, fit_wiener

_ON_CHIP: dict[str, Callable[[TrainingSet], Wiener | Kalman]] = {
    "wiener": fit_wiener,
    "wiener-cascade": fit_cascade,
    "kalman": fit_kalman,
}


def solve(data: TrainingSet, after_stage: AfterStage) -> Trained:
    if data.recipe.decoder not in _ON_CHIP:
        return _solve_unscented(data, after_stage)
    fitted = _ON_CHIP[data.recipe.decoder](data)
    after_stage("float", data.float_decoder(fitted.decode))
    # Silence is no part of the range: on raw signal it lies far from all that is ever seen.
    settled = data.inputs[data.training + 1]
    program, output_bits = lower_filter(fitted, data.stage, data.recipe.weight_bits, settled)
    return data.result(program, output_bits, fitted.arrays, after_stage)


def _solve_unscented(data: TrainingSet, after_stage: AfterStage) -> Trained:
    stage = data.stage
    weights = fit_unscented(data).arrays | statistics(stage, data.mean, data.spread)

    def on_host(prepared: Rows) -> Rows:
        return Unscented.stored(weights).rows(stage.standardised(prepared))

    program = stage.program(
        [Slice(name="prepared", source=stage.output, start=0, width=len(stage.gain))]
    )
    after_stage("float", data.integer_decoder(program, UNSCENTED_BITS, on_host))
    return Trained(program, UNSCENTED_BITS, weights, decodes_on_host=True)
