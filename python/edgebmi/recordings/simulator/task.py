"""The reaching task, and neurons that are tuned to it."""

import math

import numpy as np
from numpy.typing import NDArray

TASK_HZ = 1000
_WORKSPACE_MM = 120.0
_TYPICAL_SPEED_MM_S = 100.0
_FASTEST_DRIVE = 2.5  # in typical speeds; firing does not grow beyond it
_LEAD_SECONDS = 0.1  # motor cortex fires before the hand moves

Floats = NDArray[np.float64]


class Reaches:
    """Minimum-jerk reaches from target to random target, with short holds between them."""

    def __init__(self, seconds: float, rng: np.random.Generator) -> None:
        needed = math.ceil((seconds + _LEAD_SECONDS) * TASK_HZ) + 1
        pieces: list[Floats] = []
        position, length = np.zeros(2), 0
        while length < needed:
            target = rng.uniform(-0.5, 0.5, 2) * _WORKSPACE_MM
            duration = rng.uniform(0.5, 0.9)
            phase = np.linspace(0, 1, round(duration * TASK_HZ))[:, None]
            reach = (target - position) / duration * 30 * phase**2 * (1 - phase) ** 2
            hold = np.zeros((round(rng.uniform(0.05, 0.25) * TASK_HZ), 2))
            pieces += [reach, hold]
            position, length = target, length + len(reach) + len(hold)
        self._velocity = np.concatenate(pieces)

    def velocity(self, times: Floats) -> Floats:
        """[times, 2] in mm/s."""
        return self._velocity[np.minimum(times * TASK_HZ, len(self._velocity) - 1).astype(int)]


class Neurons:
    """Cosine tuning to the direction of the coming movement, deeper as it gets faster."""

    def __init__(self, resting_hz: Floats, depth: float, rng: np.random.Generator) -> None:
        self.resting_hz, self.angles = resting_hz, rng.uniform(0, 2 * np.pi, len(resting_hz))
        self._depths = depth * rng.uniform(0.4, 1.6, len(resting_hz))

    def rates_hz(self, reaches: Reaches, times: Floats) -> Floats:
        """[times, neurons]."""
        drive = reaches.velocity(times + _LEAD_SECONDS) / _TYPICAL_SPEED_MM_S
        drive /= np.maximum(1, np.linalg.norm(drive, axis=1, keepdims=True) / _FASTEST_DRIVE)
        tuning = self._depths * np.stack([np.cos(self.angles), np.sin(self.angles)])
        return self.resting_hz * np.exp(drive @ tuning)


NEAR_NEURONS = 2  # for each electrode; neuron i sits at electrode i % channels


def near_neurons(channels: int, rng: np.random.Generator) -> Neurons:
    """Those whose spikes would cross a threshold: about 10 Hz a channel."""
    return Neurons(rng.uniform(1.0, 8.0, NEAR_NEURONS * channels), 0.55, rng)
