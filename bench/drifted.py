"""Days of an array that drifts: the simulator's, and real units with simulated drift."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

import edgebmi
from bench.pages import BUILD
from bench.training import path_of

DAYS = (0, 7, 15, 30, 60, 90)

_CHANNELS = 96
_GAIN_WALK, _BASELINE_WALK = 0.05, 0.03  # in one day: of the logarithm, and in mean rates
_UNIT_DAYS, _ELECTRODE_DAYS = 200, 600  # mean lifetimes
_STILL_SECONDS, _STILL_SHARE = 0.5, 0.1


@dataclass(frozen=True)
class Day:
    counts: NDArray[Any]
    kinematics: NDArray[Any]
    bin_seconds: float

    @classmethod
    def read(cls, name: str) -> Self:
        arrays = np.load(path_of(name))
        return cls(arrays["counts"], arrays["kinematics"], float(arrays["bin_seconds"]))

    def steps(self, seconds: float) -> int:
        return round(seconds / self.bin_seconds)

    def part(self, start: int, stop: int) -> Self:
        return replace(self, counts=self.counts[start:stop], kinematics=self.kinematics[start:stop])

    def recording(self) -> edgebmi.Recording:
        return edgebmi.load_recording(vars(self))

    def rest(self, steps: int) -> NDArray[Any]:
        """Counts from the moments whose behaviour lies nearest to its median, over and over."""
        length = self.steps(_STILL_SECONDS)
        moments = np.arange(len(self.counts) // length * length).reshape(-1, length)
        effort = np.linalg.norm(self.kinematics - np.median(self.kinematics, axis=0), axis=1)
        still = effort[moments].max(axis=1).argsort()[: round(_STILL_SHARE * len(moments))]
        return np.asarray(self.counts[np.resize(moments[still], steps)])


def write_days() -> None:
    source = Day.read("stevenson_m1")
    for day in DAYS:
        path = BUILD / f"simulated-array-{day}.npz"
        edgebmi.simulate(path, kind="counts", seconds=600, bin_seconds=0.02, day=day)
        np.savez(BUILD / f"simulated-stevenson-{day}.npz", **vars(_drifted(source, day)))


def _drifted(source: Day, day: int) -> Day:
    """Each day adds to the day before."""
    rng, noise = np.random.default_rng(0), np.random.default_rng([1, day])
    own, spare = np.split(rng.permutation(source.counts.shape[1]), [_CHANNELS])
    lifetimes = rng.exponential(_UNIT_DAYS, _CHANNELS)
    successors = np.resize(spare, _CHANNELS)[lifetimes.argsort().argsort()]
    counts = source.counts[:, np.where(lifetimes < day, successors, own)].astype(np.int64)
    alive = rng.exponential(_ELECTRODE_DAYS, _CHANNELS) >= day
    gain, baseline = rng.standard_normal((2, max(DAYS), _CHANNELS))[:, :day].sum(axis=1)
    whole, part = np.divmod(np.exp(_GAIN_WALK * gain), 1)
    added = noise.poisson(np.abs(_BASELINE_WALK * baseline) * counts.mean(axis=0), counts.shape)
    counts = (whole * counts + noise.binomial(counts, part) + added) * alive
    return replace(source, counts=counts.clip(0, 255).astype(np.uint8))
