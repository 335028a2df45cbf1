"""The Wiener filter by ridge regression, and the cascade of it with a cubic."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy import linalg

from edgebmi.errors import InputError
from edgebmi.program import ops
from edgebmi.program.front_end import whole_steps
from edgebmi.quantisation.filters import Builder, fraction_bits
from edgebmi.training.training_set import Floats, Problem, Steps

# For each training step, on standardised inputs. The first is least squares but for rounding.
STRENGTHS = (1e-9, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
MAX_REGRESSORS = 8192

_ORDER = 3
_STEPS_AT_ONCE = 4096


@dataclass(frozen=True)
class Wiener:
    weights: Floats  # [taps, outputs, inputs], the newest tap first
    bias: Floats
    stride: int
    cubic: Floats | None = None  # [powers, outputs], from the constant up

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        cubic = {} if self.cubic is None else {"cubic": self.cubic}
        return {"taps.weight": self.weights, "taps.bias": self.bias} | cubic

    def decode(self, inputs: Floats) -> Floats:
        y = self._partial_sums(inputs)[-1][1:] + self.bias
        return y if self.cubic is None else polynomial.polyval(y, self.cubic, tensor=False)

    def lower(self, builder: Builder, inputs: Floats) -> int:
        """One layer on the newest window gives every tap's term; older terms are only delayed."""
        taps, outputs, columns = self.weights.shape
        sums = self._partial_sums(inputs)
        flat = self.weights.reshape(-1, columns)
        bias = np.pad(self.bias, (0, (taps - 1) * outputs))
        linear = sums[-1] + self.bias
        bits = fraction_bits(inputs @ flat.T + bias, linear, *sums)
        terms, total = builder.from_input("taps", flat, bias, bits), None
        for tap in reversed(range(taps)):
            part = ops.Slice(name=f"tap{tap}", source=terms, start=tap * outputs, width=outputs)
            term = builder.add(part)
            if total:
                older = builder.add(ops.Delay(name=f"older{tap}", source=total, steps=self.stride))
                term = builder.add(ops.Add(name=f"sum{tap}", left=term, right=older))
            total = term
        assert total
        return (
            bits if self.cubic is None else _lower_cubic(self.cubic, builder, total, bits, linear)
        )

    def _partial_sums(self, inputs: Floats) -> list[Floats]:
        """From the oldest tap alone to all of them; row 0 stays that of silence."""
        sums: list[Floats] = []
        earlier = (np.arange(len(inputs)) - self.stride).clip(0)
        for weights in self.weights[::-1]:
            sums.append(inputs @ weights.T + (sums[-1][earlier] if sums else 0))
        return sums


def fit_wiener(problem: Problem) -> Wiener:
    recipe, columns = problem.recipe, problem.inputs.shape[1]
    most = max(recipe.windows, 1)
    if most * columns > MAX_REGRESSORS:
        raise InputError(
            f"{most} taps of {columns} features are more than the {MAX_REGRESSORS} that a Wiener "
            "filter may have; lower windows"
        )
    stride = whole_steps(recipe.stride_seconds, problem.step_seconds)
    lags = [tap * stride for tap in range(most)]
    gram, moment = _products(problem, problem.training, lags)
    check_gram, check_moment = _products(problem, problem.validation, lags)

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


def fit_cascade(problem: Problem) -> Wiener:
    wiener, steps = fit_wiener(problem), problem.training
    lags = [tap * wiener.stride for tap in range(len(wiener.weights))]
    solution = np.vstack([wiener.bias, *wiener.weights.swapaxes(1, 2)])
    linear = np.concatenate([x @ solution for x, _ in _design(problem, steps, lags)])
    cubics = [
        np.linalg.lstsq(polynomial.polyvander(x, _ORDER), y)[0]
        for x, y in zip(linear.T, problem.targets[steps].T, strict=True)
    ]
    return replace(wiener, cubic=np.transpose(cubics))


def _design(problem: Problem, steps: Steps, lags: list[int]) -> Iterator[tuple[Floats, Floats]]:
    """A column of ones and the input at each lag, with the targets, some steps at a time."""
    for part in np.array_split(steps, len(steps) // _STEPS_AT_ONCE + 1):
        past = [problem.inputs[(part + 1 - lag) * (problem.ages[part] >= lag)] for lag in lags]
        yield np.hstack([np.ones((len(part), 1)), *past]), problem.targets[part]


def _products(problem: Problem, steps: Steps, lags: list[int]) -> tuple[Floats, Floats]:
    size = 1 + len(lags) * problem.inputs.shape[1]
    gram, moment = np.zeros((size, size)), np.zeros((size, problem.targets.shape[1]))
    for x, y in _design(problem, steps, lags):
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


def _lower_cubic(cubic: Floats, builder: Builder, y: str, y_bits: int, seen: Floats) -> int:
    """The powers are those of y as a Q15 share of its range, so they cannot overflow."""
    terms = [cubic[n] * seen**n + (cubic[0] if n == 1 else 0) for n in range(1, _ORDER + 1)]
    bits = fraction_bits(*terms, *np.cumsum(terms, axis=0))
    total = builder.dense("linear", y, np.diag(cubic[1]), cubic[0], (y_bits, bits))
    power, power_bits = y, y_bits
    for n in range(2, _ORDER + 1):
        power = builder.add(ops.Multiply(name=f"power{n}", left=power, right=y, shift=15))
        power_bits += y_bits - 15
        term = builder.dense(f"term{n}", power, np.diag(cubic[n]), 0, (power_bits, bits))
        total = builder.add(ops.Add(name=f"cubic{n}", left=total, right=term))
    return bits
