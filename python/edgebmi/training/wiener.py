"""The Wiener filter by ridge regression, and the cascade of it with a cubic."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg

from edgebmi.decoders.filters import Wiener
from edgebmi.errors import InputError
from edgebmi.metrics import Floats
from edgebmi.program.front_end import whole_steps
from edgebmi.recordings.views import Steps
from edgebmi.training.training_set import TrainingSet

# For each training step, on standardised inputs. The first is least squares but for rounding.
STRENGTHS = (1e-9, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
MAX_REGRESSORS = 8192

_ORDER = 3
_STEPS_AT_ONCE = 4096


def fit_wiener(data: TrainingSet) -> Wiener:
    recipe, columns = data.recipe, data.inputs.shape[1]
    most = max(recipe.windows, 1)
    if most * columns > MAX_REGRESSORS:
        raise InputError(
            f"{most} taps of {columns} features are more than the {MAX_REGRESSORS} that a Wiener "
            "filter may have; lower windows"
        )
    stride = whole_steps(recipe.stride_seconds, data.step_seconds)
    lags = [tap * stride for tap in range(most)]
    gram, moment = _products(data, data.training, lags)
    check_gram, check_moment = _products(data, data.validation, lags)

    def validation_error(solution: Floats) -> float:
        """Less a constant."""
        size = len(solution)
        return float(
            np.sum(solution * (check_gram[:size, :size] @ solution - 2 * check_moment[:size]))
        )

    sizes = [1 + taps * columns for taps in range(1 if recipe.choose_taps else most, most + 1)]
    strengths = STRENGTHS if recipe.ridge else STRENGTHS[:1]
    best = min(_solutions(gram, moment, strengths, sizes), key=validation_error)
    return Wiener(best[1:].reshape(-1, columns, best.shape[1]).swapaxes(1, 2), best[0], stride)


def fit_cascade(data: TrainingSet) -> Wiener:
    wiener, steps = fit_wiener(data), data.training
    lags = [tap * wiener.stride for tap in range(len(wiener.weights))]
    solution = np.vstack([wiener.bias, *wiener.weights.swapaxes(1, 2)])
    linear = np.concatenate([x @ solution for x, _ in _design(data, steps, lags)])
    cubics = [
        np.linalg.lstsq(polynomial.polyvander(x, _ORDER), y)[0]
        for x, y in zip(linear.T, data.targets[steps].T, strict=True)
    ]
    return replace(wiener, cubic=np.transpose(cubics))


def _design(data: TrainingSet, steps: Steps, lags: list[int]) -> Iterator[tuple[Floats, Floats]]:
    """A column of ones and the input at each lag, with the targets, some steps at a time."""
    for part in np.array_split(steps, len(steps) // _STEPS_AT_ONCE + 1):
        past = [data.inputs[(part + 1 - lag) * (data.ages[part] >= lag)] for lag in lags]
        yield np.hstack([np.ones((len(part), 1)), *past]), data.targets[part]


def _products(data: TrainingSet, steps: Steps, lags: list[int]) -> tuple[Floats, Floats]:
    size = 1 + len(lags) * data.inputs.shape[1]
    gram, moment = np.zeros((size, size)), np.zeros((size, data.targets.shape[1]))
    for x, y in _design(data, steps, lags):
        gram += x.T @ x
        moment += x.T @ y
    return gram / len(steps), moment / len(steps)


def _solutions(
    gram: Floats, moment: Floats, strengths: tuple[float, ...], sizes: list[int]
) -> Iterator[Floats]:
    """The factor of a filter with fewer taps is a corner of the longest one's."""
    penalised = np.arange(len(gram)) > 0  # not the intercept
    for strength in strengths:
        factor = linalg.cholesky(gram + np.diag(strength * penalised), lower=True)
        for size in sizes:
            yield linalg.cho_solve((factor[:size, :size], True), moment[:size])
