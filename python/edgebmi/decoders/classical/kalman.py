"""The Kalman filter with its steady-state gain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from edgebmi.program import ops
from edgebmi.quantisation.filters import Builder, fraction_bits
from edgebmi.training.kalman import StateSpace, best_on_validation, fit_models, kinematic_states
from edgebmi.training.training_set import Floats, Problem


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
        return self._states(inputs)[:, : self.outputs]

    def lower(self, builder: Builder, inputs: Floats) -> int:
        """The change of a step is summed in a finer format, so that a slow state does not stick."""
        size, states = len(self.carry), self._states(inputs)
        decay = self.carry - np.eye(size)
        pushed, pulled = inputs @ self.gain.T + self.bias, states @ decay.T
        finest = fraction_bits(pushed, pulled, pushed[2:] + pulled[:-1])
        bits = min(fraction_bits(states), finest)
        fine = min(finest, bits + 14)
        gain = builder.from_input("gain", self.gain, self.bias, fine)
        ones = builder.add(ops.Constant(name="ones", values=np.ones(size, np.int16)))
        before = builder.add(ops.State(name="before", feedback="state", width=size))
        pull = builder.dense("decay", before, decay, 0, (bits, fine))
        change = builder.add(ops.Add(name="change", left=gain, right=pull))
        step = builder.add(ops.Multiply(name="step", left=change, right=ones, shift=fine - bits))
        state = builder.add(ops.Add(name="state", left=before, right=step))
        builder.add(ops.Slice(name="velocity", source=state, start=0, width=self.outputs))
        return bits

    def _states(self, inputs: Floats) -> Floats:
        states = inputs[1:] @ self.gain.T + self.bias
        for step in range(1, len(states)):
            states[step] += self.carry @ states[step - 1]
        return states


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


def fit_kalman(problem: Problem) -> Kalman:
    models = fit_models(problem, kinematic_states(problem, 3 if problem.recipe.acceleration else 2))
    outputs = problem.targets.shape[1]
    return best_on_validation(problem, (steady_state(model, outputs) for model in models))
