"""What the electrodes pick up: near and far spikes, field potential, noise, hum and offsets."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgebmi.program.arithmetic import INT16_MAX, INT16_MIN
from edgebmi.recordings.simulator.drift import Drift
from edgebmi.recordings.simulator.task import (
    NEAR_NEURONS,
    TASK_HZ,
    Floats,
    Neurons,
    Reaches,
    near_neurons,
)

VOLTS_PER_COUNT = 0.25e-6

# Amplitudes in microvolts.
_NEAR_SPIKE = (50.0, 160.0)
_FAR_SPIKE = (6.0, 18.0)
_THERMAL_NOISE = 6.0
_COMMON_NOISE = 10.0
_FIELD_POTENTIAL = 60.0
_MOTOR_POTENTIAL = 0.3  # for each mm/s
_HUM = 30.0
_OFFSET = 1500.0

_FAR_SPIKES_HZ = 500.0  # of all the far neurons around one electrode
_FIELD_SOURCES = 4
_FIELD_CORNER_HZ = 20.0
_MAINS_HZ = 60.0
_SPIKE_SECONDS = 0.0016
_CHUNK_VALUES = 2**20


class Electrodes:
    def __init__(self, channels: int, rate_hz: float, rng: np.random.Generator) -> None:
        self._channels, self._rate_hz, self._rng = channels, rate_hz, rng
        self._near = near_neurons(channels, rng)
        self._near_shapes = self._spike_shapes(rng.uniform(*_NEAR_SPIKE, NEAR_NEURONS * channels))
        self._far = Neurons(np.full(channels, _FAR_SPIKES_HZ), 0.2, rng)
        self._far_shapes = self._spike_shapes(rng.uniform(*_FAR_SPIKE, channels))
        # Rows: the field's sources, the velocity, common noise, hum, and a one for the offsets.
        field = rng.uniform(0.3, 1.0, (_FIELD_SOURCES, channels)) * _FIELD_POTENTIAL
        motor = rng.normal(0, _MOTOR_POTENTIAL, (2, channels))
        shared = rng.normal(1, 0.05, (2, channels)) * [[_COMMON_NOISE], [_HUM]]
        offsets = rng.uniform(-_OFFSET, _OFFSET, channels)
        self._pickup = np.vstack([field, motor, shared, offsets]).astype(np.float32)
        self._field_state = np.zeros((2, _FIELD_SOURCES))

    def record(
        self, reaches: Reaches, samples: int, drift: Drift, rng: np.random.Generator
    ) -> Iterator[NDArray[np.int16]]:
        """The signal [samples, channels] of one day, in chunks. A dead electrode gives zeros."""
        self._rng, gains = rng, (drift.gains * drift.alive).astype(np.float32)
        self._thermal_noise = (_THERMAL_NOISE * drift.noise).astype(np.float32)
        drift.change(self._near)
        drift.change(self._far)
        size = math.ceil(_CHUNK_VALUES / self._channels)
        overhang = np.zeros((self._near_shapes.shape[1], self._channels), np.float32)
        for start in range(0, samples, size):
            count = min(size, samples - start)
            microvolts = np.concatenate(
                [self._background(reaches, start, count), np.zeros_like(overhang)]
            )
            microvolts[: len(overhang)] += overhang
            for neurons, shapes in ((self._near, self._near_shapes), (self._far, self._far_shapes)):
                self._add_spikes(microvolts, neurons, shapes, reaches, start, count)
            overhang = microvolts[count:]
            counts = np.rint(microvolts[:count] * gains * (1e-6 / VOLTS_PER_COUNT))
            yield counts.clip(INT16_MIN, INT16_MAX).astype(np.int16)

    def _spike_shapes(self, amplitudes: Floats) -> NDArray[np.float32]:
        """The extracellular shape: a small rise, a sharp trough, then a slow positive wave."""
        ms = 1000 * np.arange(round(_SPIKE_SECONDS * self._rate_hz)) / self._rate_hz - 0.4
        time = ms / self._rng.uniform(0.7, 1.2, (len(amplitudes), 1))
        phases = ((0.12, -0.2, 0.07), (-1.0, 0.0, 0.09), (0.38, 0.4, 0.21))  # height, centre, width
        shape = sum(
            height * np.exp(-0.5 * ((time - at) / wide) ** 2) for height, at, wide in phases
        )
        return (amplitudes[:, None] * shape).astype(np.float32)

    def _background(self, reaches: Reaches, start: int, count: int) -> NDArray[np.float32]:
        from scipy.signal import lfilter  # its import takes a second, which --help need not wait

        pole = math.exp(-2 * math.pi * _FIELD_CORNER_HZ / self._rate_hz)
        unit_variance = 2 * (1 - pole) ** 1.5
        field, self._field_state = lfilter(
            [unit_variance],
            np.poly([pole, pole]),
            self._rng.standard_normal((count, _FIELD_SOURCES)),
            axis=0,
            zi=self._field_state,
        )
        times = (start + np.arange(count)) / self._rate_hz
        mains = 2 * np.pi * _MAINS_HZ * times
        hum = np.sin(mains) + 0.2 * np.sin(3 * mains)
        common = self._rng.standard_normal(count)
        sources = np.column_stack([field, reaches.velocity(times), common, hum, np.ones(count)])
        thermal = self._rng.standard_normal((count, self._channels), np.float32)
        return self._thermal_noise * thermal + sources.astype(np.float32) @ self._pickup

    def _add_spikes(
        self,
        microvolts: NDArray[np.float32],
        neurons: Neurons,
        shapes: NDArray[np.float32],
        reaches: Reaches,
        start: int,
        count: int,
    ) -> None:
        periods = math.ceil(count / self._rate_hz * TASK_HZ)
        period = count / periods  # in samples; the rate is constant within one
        times = (start + (np.arange(periods) + 0.5) * period) / self._rate_hz
        fired = self._rng.poisson(neurons.rates_hz(reaches, times) * period / self._rate_hz)
        when, neuron = np.divmod(np.repeat(np.arange(fired.size), fired.ravel()), len(shapes))
        onset = ((when + self._rng.random(len(when))) * period).astype(int)
        frames = onset[:, None] + np.arange(shapes.shape[1])
        places = frames * self._channels + (neuron % self._channels)[:, None]
        np.add.at(microvolts.reshape(-1), places.ravel(), shapes[neuron].ravel())
