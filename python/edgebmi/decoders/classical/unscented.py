"""The unscented Kalman filter with Li et al.'s quadratic tuning model, one tap and kappa 1."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgebmi.training.kalman import StateSpace, best_on_validation, fit_models, kinematic_states
from edgebmi.training.training_set import Floats, Problem

OUTPUT_BITS = 11  # its rows are int16 like any other's, and reach 16 deviations
KAPPA = 1.0


def tuning_terms(states: Floats) -> Floats:
    """Velocity and position, then speed and distance."""
    parts = states.reshape(*states.shape[:-1], 2, -1)
    return np.concatenate([states, np.sqrt(np.square(parts).sum(axis=-1))], axis=-1)


@dataclass(frozen=True)
class Unscented:
    """`projection` keeps all that the input says of the tuning terms, with white noise."""

    transition: Floats
    process_noise: Floats
    tuning: Floats
    projection: Floats
    offset: Floats

    @classmethod
    def of(cls, model: StateSpace) -> Self:
        whitening = np.linalg.inv(np.linalg.cholesky(model.input_noise))
        basis, tuning = np.linalg.qr(whitening @ model.tuning)
        return cls(model.transition, model.process_noise, tuning, basis.T @ whitening, model.offset)

    @classmethod
    def from_arrays(cls, arrays: dict[str, NDArray[Any]]) -> Self:
        return cls(*(arrays[field.name].astype(np.float64) for field in fields(cls)))

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return asdict(self)

    def decode(self, inputs: Floats) -> Floats:
        size = len(self.transition)
        shares = np.array([KAPPA] + [0.5] * 2 * size) / (size + KAPPA)
        directions = (
            np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]) * (size + KAPPA) ** 0.5
        )
        noise = np.eye(len(self.tuning))
        state, covariance = np.zeros(size), np.eye(size)
        decoded = np.empty((len(inputs) - 1, size // 2))
        for step, seen in enumerate((inputs[1:] - self.offset) @ self.projection.T):
            state = self.transition @ state
            covariance = self.transition @ covariance @ self.transition.T + self.process_noise
            spread = directions @ np.linalg.cholesky(covariance).T
            expected = tuning_terms(state + spread) @ self.tuning.T
            mean = shares @ expected
            weighted = (expected - mean).T * shares
            cross = weighted @ spread
            gain = np.linalg.solve(weighted @ (expected - mean) + noise, cross).T
            state, covariance = state + gain @ (seen - mean), covariance - gain @ cross
            decoded[step] = state[: size // 2]
        return decoded


def fit_unscented(problem: Problem) -> Unscented:
    models = fit_models(problem, kinematic_states(problem, 2), tuning_terms)
    return best_on_validation(problem, map(Unscented.of, models))


def unscented_rows(weights: dict[str, NDArray[Any]], prepared: NDArray[Any]) -> NDArray[np.int16]:
    """From a reset; `prepared` is the output of the model's program."""
    inputs = (prepared - weights["input.mean"]) * weights["input.gain"]
    decoded = Unscented.from_arrays(weights).decode(np.vstack([inputs[:1], inputs]))
    limits = np.iinfo(np.int16)
    return np.rint(decoded * 2**OUTPUT_BITS).clip(limits.min, limits.max).astype(np.int16)
