"""A closed loop on the streaming decoder: a simulated user steers a cursor to targets.

python examples/closed_loop.py
"""

import tempfile
from pathlib import Path

import numpy as np

import edgebmi

BIN_SECONDS, CHANNELS = 0.02, 64
SPEED_MM_S, TARGET_RADIUS_MM, TIME_LIMIT_SECONDS = 100.0, 8.0, 3.0

rng = np.random.default_rng(0)
tuning = rng.normal(0, 0.5, (2, CHANNELS))


def read_spike_counts(intended_velocity):
    """Stands in for the amplifier: neurons that are tuned to what the user intends."""
    rates_hz = 20 * np.exp(intended_velocity / SPEED_MM_S @ tuning)
    return rng.poisson(rates_hz * BIN_SECONDS)


def calibrate(folder):
    """Open loop: train on two minutes in which the user follows a cursor that moves by itself."""
    velocity = np.repeat(rng.uniform(-SPEED_MM_S, SPEED_MM_S, (240, 2)), 25, axis=0)
    recording, path = folder / "calibration.npz", folder / "model.ebmi"
    counts = read_spike_counts(velocity)
    np.savez(recording, counts=counts, bin_seconds=BIN_SECONDS, kinematics=velocity)
    edgebmi.save_model(edgebmi.train(recording, settings={"batches": 100}), path)
    return path


def reach(decoder, target):
    """Closed loop: the user sees the cursor and corrects. The seconds taken, or None."""
    decoder.reset()
    cursor = np.zeros(2)
    for step in range(round(TIME_LIMIT_SECONDS / decoder.step_seconds)):
        distance = np.linalg.norm(target - cursor)
        if distance < TARGET_RADIUS_MM:
            return step * decoder.step_seconds
        counts = read_spike_counts(SPEED_MM_S * (target - cursor) / distance)
        for velocity in decoder.push(counts):
            cursor += velocity * decoder.step_seconds
    return None


with tempfile.TemporaryDirectory() as folder:
    decoder = edgebmi.StreamingDecoder(calibrate(Path(folder)))

angles = np.arange(8) * np.pi / 4
times = [reach(decoder, 80 * np.array([np.cos(angle), np.sin(angle)])) for angle in angles]
hits = [seconds for seconds in times if seconds is not None]
print(f"Hit {len(hits)} of {len(times)} targets, in {np.mean(hits):.2f} s on average (simulated)")
