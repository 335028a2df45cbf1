"""What the days do to an array: gains and noise wander, neurons change, and electrodes die."""

import numpy as np

from edgebmi.recordings.simulator.task import Floats, Neurons

_GAIN_WALK, _RATE_WALK, _NOISE_WALK = 0.04, 0.03, 0.03  # of their logarithms, in one day
_NEURON_DAYS, _ELECTRODE_DAYS = 150.0, 700.0  # mean lifetimes


class Drift:
    """Each day adds to the day before, and on day 0 nothing has changed."""

    def __init__(self, channels: int, seed: int, day: int) -> None:
        self.day, self._seeds = day, np.random.SeedSequence([seed, 1])
        self.gains = self._walk(channels, _GAIN_WALK)
        self.alive = self._rng().exponential(_ELECTRODE_DAYS, channels) >= day
        self.noise = np.exp(np.abs(np.log(self._walk(channels, _NOISE_WALK))))  # never below new

    def change(self, neurons: Neurons) -> None:
        """An electrode that loses a neuron finds another, with a direction of its own."""
        count = len(neurons.resting_hz)
        neurons.resting_hz = neurons.resting_hz * self._walk(count, _RATE_WALK)
        rng = self._rng()
        lost = rng.exponential(_NEURON_DAYS, count) < self.day
        neurons.angles = np.where(lost, rng.uniform(0, 2 * np.pi, count), neurons.angles)

    def _walk(self, count: int, deviation: float) -> Floats:
        return np.asarray(np.exp(self._rng().normal(0, deviation, (self.day, count)).sum(axis=0)))

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seeds.spawn(1)[0])
