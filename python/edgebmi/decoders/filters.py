"""The classical filters. Each decodes standardised input whose first row is that of silence."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from edgebmi.metrics import Floats
from edgebmi.program.arithmetic import INT16_MAX, INT16_MIN

UNSCENTED_BITS = 11  # its rows are int16 like any other's, and reach 16 deviations
KAPPA = 1.0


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
        y = self.partial_sums(inputs)[-1][1:] + self.bias
        return y if self.cubic is None else polynomial.polyval(y, self.cubic, tensor=False)

    def partial_sums(self, inputs: Floats) -> list[Floats]:
        """From the oldest tap alone to all of them; row 0 stays that of silence."""
        sums: list[Floats] = []
        earlier = (np.arange(len(inputs)) - self.stride).clip(0)
        for weights in self.weights[::-1]:
            sums.append(inputs @ weights.T + (sums[-1][earlier] if sums else 0))
        return sums


@dataclass(frozen=True)
class Kalman:
    """state' = carry state + gain input + bias; the state starts with the outputs."""

    carry: Floats
    gain: Floats
    bias: Floats
    outputs: int

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"carry.weight": self.carry, "gain.weight": self.gain, "gain.bias": self.bias}

    def decode(self, inputs: Floats) -> Floats:
        return self.states(inputs)[:, : self.outputs]

    def states(self, inputs: Floats) -> Floats:
        states = inputs[1:] @ self.gain.T + self.bias
        for step in range(1, len(states)):
            states[step] += self.carry @ states[step - 1]
        return states


def tuning_terms(states: Floats) -> Floats:
    """Velocity and position, then speed and distance."""
    parts = states.reshape(*states.shape[:-1], 2, -1)
    return np.concatenate([states, np.sqrt(np.square(parts).sum(axis=-1))], axis=-1)


@dataclass(frozen=True)
class Unscented:
    """A Kalman filter with Li et al.'s quadratic tuning model, one tap and kappa 1.

    `projection` keeps all that the input says of the tuning terms, with white noise.
    """

    transition: Floats
    process_noise: Floats
    tuning: Floats
    projection: Floats
    offset: Floats

    @classmethod
    def stored(cls, weights: Mapping[str, Floats]) -> Self:
        """With the precision that a model keeps."""
        return cls(*(weights[x.name].astype(np.float32).astype(np.float64) for x in fields(cls)))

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

    def rows(self, inputs: Floats) -> NDArray[np.int16]:
        """From a reset, and from input without the row of silence."""
        decoded = self.decode(np.vstack([inputs[:1], inputs])) * 2**UNSCENTED_BITS
        return np.rint(decoded).clip(INT16_MIN, INT16_MAX).astype(np.int16)
