"""Write a simulated recording to a plain .npz file."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.files import PathLike
from edgebmi.program.front_end import MAX_CHANNELS, MAX_COUNT, MAX_RATE_HZ, MIN_RATE_HZ
from edgebmi.recordings.npz import write_npz
from edgebmi.recordings.replacing import check_name, check_replaceable
from edgebmi.recordings.simulator.broadband import VOLTS_PER_COUNT, Electrodes
from edgebmi.recordings.simulator.drift import Drift
from edgebmi.recordings.simulator.task import NEAR_NEURONS, Neurons, Reaches, near_neurons

_KINEMATICS_HZ = 250.0
_MAX_SECONDS = 24 * 3600
_MAX_DAY = 3650
_NOISE_CROSSINGS_HZ = 25.0  # when the noise has doubled
_BINS_A_CHUNK = 4096


def simulate(
    path: PathLike,
    *,
    kind: Literal["raw", "counts"] = "raw",
    seconds: float = 60.0,
    channels: int = 96,
    rate_hz: float = 24414.0625,
    bin_seconds: float = 0.004,
    seed: int = 0,
    day: int = 0,
    force: bool = False,
) -> None:
    """Write a simulated reaching session. `rate_hz` is for raw signal, `bin_seconds` for counts.

    `seed`, `channels` and `seconds` decide the array, and `day` how long it has drifted.
    Only with `force` does it replace a real recording.
    """
    if kind not in ("raw", "counts"):
        raise InputError(f"cannot simulate {kind!r}; choose raw or counts")
    for name, value, low, high in (
        ("seconds", seconds, bin_seconds if kind == "counts" else 1, _MAX_SECONDS),
        ("channels", channels, 1, MAX_CHANNELS),
        ("the sample rate", rate_hz, MIN_RATE_HZ, MAX_RATE_HZ),
        ("the bin width", bin_seconds, 0.001, 1),
        ("the seed", seed, 0, 2**32 - 1),
        ("the day", day, 0, _MAX_DAY),
    ):
        if not low <= value <= high:
            raise InputError(f"{name} cannot be {value}; choose a value from {low} to {high}")
    check_name(path, "a simulation", [".npz"])
    check_replaceable(path, force=force, derived=True)

    rng = array_rng = np.random.default_rng(seed)
    reaches, drift = Reaches(seconds, rng), Drift(channels, seed, day)
    if day:  # it has reaches and noise of its own
        rng = np.random.default_rng([seed, 2, day])
        reaches = Reaches(seconds, rng)
    others: dict[str, Any] = {"kinematics_unit": "mm/s", "simulated": True}
    chunks: Iterator[NDArray[Any]]
    if kind == "raw":
        frames, rows_hz = int(np.ceil(seconds * rate_hz)), _KINEMATICS_HZ
        chunks = Electrodes(channels, rate_hz, array_rng).record(reaches, frames, drift, rng)
        others |= {"rate_hz": rate_hz, "kinematics_hz": rows_hz, "volts_per_count": VOLTS_PER_COUNT}
        rows = round(seconds * rows_hz)
    else:
        frames = rows = round(seconds / bin_seconds)
        rows_hz = 1 / bin_seconds
        chunks = _counts(
            near_neurons(channels, array_rng), drift, reaches, frames, bin_seconds, rng
        )
        others["bin_seconds"] = bin_seconds
    others["kinematics"] = reaches.velocity((np.arange(rows) + 0.5) / rows_hz).astype(np.float32)
    write_npz(path, kind, (frames, channels), progress.frames("simulate", chunks, frames), others)


def _counts(
    neurons: Neurons,
    drift: Drift,
    reaches: Reaches,
    bins: int,
    bin_seconds: float,
    rng: np.random.Generator,
) -> Iterator[NDArray[np.uint8]]:
    drift.change(neurons)
    for start in range(0, bins, _BINS_A_CHUNK):
        times = (np.arange(start, min(start + _BINS_A_CHUNK, bins)) + 0.5) * bin_seconds
        rates = neurons.rates_hz(reaches, times).reshape(len(times), NEAR_NEURONS, -1).sum(axis=1)
        # A larger signal crosses the threshold more often, and so does more noise.
        rates = (rates * drift.gains + _NOISE_CROSSINGS_HZ * (drift.noise - 1)) * drift.alive
        yield np.minimum(rng.poisson(rates * bin_seconds), MAX_COUNT).astype(np.uint8)
