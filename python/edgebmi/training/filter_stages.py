"""Solve for a classical decoder, and quantise it if it can go on a chip."""

from collections.abc import Callable

from edgebmi.decoders.classical.kalman import Kalman, fit_kalman
from edgebmi.decoders.classical.unscented import OUTPUT_BITS, fit_unscented, unscented_rows
from edgebmi.program.ops import Slice
from edgebmi.program.reference import Reference
from edgebmi.quantisation.filters import Builder
from edgebmi.training.input_statistics import output_of
from edgebmi.training.training_set import AfterStage, Problem, Trained
from edgebmi.training.wiener import Wiener, fit_cascade, fit_wiener

_ON_CHIP: dict[str, Callable[[Problem], Wiener | Kalman]] = {
    "wiener": fit_wiener,
    "wiener-cascade": fit_cascade,
    "kalman": fit_kalman,
}


def solve(problem: Problem, after_stage: AfterStage) -> Trained:
    builder = Builder(problem.conditioning, problem.recipe.weight_bits)
    if problem.recipe.decoder not in _ON_CHIP:
        return _solve_unscented(problem, builder, after_stage)
    fitted = _ON_CHIP[problem.recipe.decoder](problem)
    after_stage("float", problem.float_decoder(fitted.decode))
    # Silence is no part of the range: on raw signal it lies far from all that is ever seen.
    settled = problem.inputs[problem.training + 1]
    output_bits = fitted.lower(builder, settled)
    program = builder.program()
    after_stage("integer", problem.integer_decoder(program, output_bits))
    return problem.result(program, output_bits, fitted.arrays)


def _solve_unscented(problem: Problem, builder: Builder, after_stage: AfterStage) -> Trained:
    source, width = output_of(problem.conditioning.ops), problem.inputs.shape[1]
    builder.add(Slice(name="prepared", source=source, start=0, width=width))
    arrays = fit_unscented(problem).arrays
    trained = problem.result(builder.program(), OUTPUT_BITS, arrays, on_host=True)
    scale = problem.spread / 2**OUTPUT_BITS
    after_stage(
        "float",
        lambda features: (
            unscented_rows(trained.float_weights, Reference(trained.program).rows(features)) * scale
            + problem.mean
        ),
    )
    return trained
