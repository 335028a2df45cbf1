"""The linear models under both Kalman filters, fitted as in Wu et al. with optional ridge."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from edgebmi import metrics
from edgebmi.training.training_set import Floats, Problem

# For each training step, on standardised states. The first is least squares but for rounding.
STRENGTHS = (1e-9, 1e-4, 1e-3, 0.01, 0.1)
_NOISE_FLOOR = 1e-6  # keeps a silent or repeated channel from making a covariance singular


class Filter(Protocol):
    def decode(self, inputs: Floats) -> Floats: ...


Chosen = TypeVar("Chosen", bound=Filter)


@dataclass(frozen=True)
class StateSpace:
    """state' = transition state + process noise; input = tuning terms(state) + offset + noise.

    The state is the velocity, which is the behaviour, then the position, then the acceleration.
    """

    transition: Floats
    process_noise: Floats
    tuning: Floats
    offset: Floats
    input_noise: Floats


def kinematic_states(problem: Problem, parts: int) -> Floats:
    """[training steps, parts * outputs], standardised; the rest is derived from the velocity."""
    training = problem.timeline.until(problem.training_steps)
    velocity = np.where(training.known[:, None], problem.targets[: problem.training_steps], 0)
    derived = [
        training.each_segment(lambda v: v.cumsum(axis=0), velocity),
        training.each_segment(lambda v: np.diff(v, axis=0, prepend=v[:1]), velocity),
    ]
    states = [velocity]
    for values in derived[: parts - 1]:
        fitted = values[problem.training]
        spread = fitted.std(axis=0)
        states.append((values - fitted.mean(axis=0)) / np.where(spread > 0, spread, 1))
    return np.hstack(states)


def fit_models(
    problem: Problem, states: Floats, terms: Callable[[Floats], Floats] = lambda states: states
) -> Iterator[StateSpace]:
    """One for each strength of the ridge that the recipe allows."""
    steps = problem.training
    followed = steps[np.isin(steps - 1, steps) & (problem.ages[steps] > 0)]
    x, regressors = problem.inputs[steps + 1].astype(np.float64), terms(states[steps])
    mean_x, mean_terms = x.mean(axis=0), regressors.mean(axis=0)
    for strength in STRENGTHS if problem.recipe.ridge else STRENGTHS[:1]:
        transition, process_noise = _regress(states[followed - 1], states[followed], strength)
        tuning, input_noise = _regress(regressors - mean_terms, x - mean_x, strength)
        offset = mean_x - tuning @ mean_terms
        yield StateSpace(transition, process_noise, tuning, offset, input_noise)


def best_on_validation(problem: Problem, filters: Iterator[Chosen]) -> Chosen:
    def score(candidate: Chosen) -> float:
        decoded = np.zeros_like(problem.targets)
        for steps in problem.timeline.segments():
            start = max(steps.start, problem.training_steps)
            if start < steps.stop:  # row `start` stands where decode expects that of silence
                decoded[start : steps.stop] = candidate.decode(
                    problem.inputs[start : steps.stop + 1]
                )
        return metrics.r2(problem.targets[problem.validation], decoded[problem.validation])

    return max(filters, key=score)


def _regress(x: Floats, y: Floats, strength: float) -> tuple[Floats, Floats]:
    """The matrix that takes x to y, and the covariance of what it leaves."""
    count = max(len(x), 1)
    matrix = np.linalg.solve(x.T @ x / count + strength * np.eye(x.shape[1]), x.T @ y / count).T
    rest = y - x @ matrix.T
    return matrix, rest.T @ rest / count + _NOISE_FLOOR * np.eye(y.shape[1])
