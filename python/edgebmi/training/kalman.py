"""Both Kalman filters, with their linear models fitted as in Wu et al. with optional ridge."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg

from edgebmi import metrics
from edgebmi.decoders.filters import Kalman, Unscented, tuning_terms
from edgebmi.metrics import Floats
from edgebmi.training.training_set import TrainingSet

# For each training step, on standardised states. The first is least squares but for rounding.
STRENGTHS = (1e-9, 1e-4, 1e-3, 0.01, 0.1)
_NOISE_FLOOR = 1e-6  # keeps a silent or repeated channel from making a covariance singular


Filter = TypeVar("Filter", Kalman, Unscented)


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


def fit_kalman(data: TrainingSet) -> Kalman:
    models = fit_models(data, kinematic_states(data, 3 if data.recipe.acceleration else 2))
    outputs = data.targets.shape[1]
    return best_on_validation(data, (steady_state(model, outputs) for model in models))


def fit_unscented(data: TrainingSet) -> Unscented:
    models = fit_models(data, kinematic_states(data, 2), tuning_terms)
    return best_on_validation(data, map(unscented, models))


def steady_state(model: StateSpace, outputs: int) -> Kalman:
    weighted = np.linalg.solve(model.input_noise, model.tuning).T
    information, identity = weighted @ model.tuning, np.eye(len(model.transition))
    # The Riccati equation sees the inputs only through `information`, so its root stands for them.
    values, vectors = np.linalg.eigh(information)
    root = vectors * np.sqrt(values.clip(0))
    predicted = linalg.solve_discrete_are(model.transition.T, root, model.process_noise, identity)
    updated = np.linalg.solve(identity + predicted @ information, predicted)
    gain = updated @ weighted
    carry = (identity - gain @ model.tuning) @ model.transition
    return Kalman(carry, gain, -gain @ model.offset, outputs)


def unscented(model: StateSpace) -> Unscented:
    whitening = np.linalg.inv(np.linalg.cholesky(model.input_noise))
    basis, tuning = np.linalg.qr(whitening @ model.tuning)
    projection = basis.T @ whitening
    return Unscented(model.transition, model.process_noise, tuning, projection, model.offset)


def kinematic_states(data: TrainingSet, parts: int) -> Floats:
    """[steps, parts * outputs], standardised; all is derived from the training part's velocity."""
    steps, velocity = data.parts.training, np.zeros_like(data.targets)
    velocity[steps] = np.where(data.known[steps, None], data.targets[steps], 0)
    derived = [
        data.timeline.each_segment(lambda v: v.cumsum(axis=0), velocity),
        data.timeline.each_segment(lambda v: np.diff(v, axis=0, prepend=v[:1]), velocity),
    ]
    states = [velocity]
    for values in derived[: parts - 1]:
        fitted = values[data.training]
        spread = fitted.std(axis=0)
        states.append((values - fitted.mean(axis=0)) / np.where(spread > 0, spread, 1))
    return np.hstack(states)


def fit_models(
    data: TrainingSet, states: Floats, terms: Callable[[Floats], Floats] = lambda states: states
) -> Iterator[StateSpace]:
    """One for each strength of the ridge that the recipe allows."""
    steps = data.training
    followed = steps[np.isin(steps - 1, steps) & (data.ages[steps] > 0)]
    x, regressors = data.inputs[steps + 1].astype(np.float64), terms(states[steps])
    mean_x, mean_terms = x.mean(axis=0), regressors.mean(axis=0)
    for strength in STRENGTHS if data.recipe.ridge else STRENGTHS[:1]:
        transition, process_noise = _regress(states[followed - 1], states[followed], strength)
        tuning, input_noise = _regress(regressors - mean_terms, x - mean_x, strength)
        offset = mean_x - tuning @ mean_terms
        yield StateSpace(transition, process_noise, tuning, offset, input_noise)


def best_on_validation(data: TrainingSet, filters: Iterator[Filter]) -> Filter:
    def score(candidate: Filter) -> float:
        decoded = np.zeros_like(data.targets)
        for run in data.timeline.runs(data.parts.validation):
            # The row before its first stands where decode expects that of silence.
            decoded[run] = candidate.decode(data.inputs[run.start : run.stop + 1])
        return metrics.r2(data.targets[data.validation], decoded[data.validation])

    return max(filters, key=score)


def _regress(x: Floats, y: Floats, strength: float) -> tuple[Floats, Floats]:
    """The matrix that takes x to y, and the covariance of what it leaves."""
    count = max(len(x), 1)
    matrix = np.linalg.solve(x.T @ x / count + strength * np.eye(x.shape[1]), x.T @ y / count).T
    rest = y - x @ matrix.T
    return matrix, rest.T @ rest / count + _NOISE_FLOOR * np.eye(y.shape[1])
