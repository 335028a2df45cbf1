"""Build a peer in each of its configurations, and keep the one with the fewest cycles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.targets.compilers import cross_compiler
from edgebmi.targets.emulator import Emulator
from edgebmi.targets.image import build_image
from edgebmi.targets.profiler import profiled

HERE = Path(__file__).parent

# -fbuiltin undoes -ffreestanding, under which CMSIS's word loads would be calls of memcpy.
_COMMON = ("-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-fbuiltin", "-fsingle-precision-constant")
_LEVELS = ("-O2 -ffast-math", "-Ofast", "-Ofast -funroll-loops", "-Ofast -funroll-loops -flto")
_NO_LIBC_CALLS = ("-fno-tree-loop-distribute-patterns", "-ffp-contract=fast")


@dataclass(frozen=True, order=True)
class Work:
    """For one step or call; the cycles are estimated."""

    cycles: float
    instructions: float

    def __add__(self, other: "Work") -> "Work":
        return Work(self.cycles + other.cycles, self.instructions + other.instructions)

    def per(self, count: float) -> "Work":
        return Work(self.cycles / count, self.instructions / count)


def builds(sources: Sequence[Path], flags: Sequence[str], entry: str) -> Iterator[Emulator]:
    for level in _LEVELS:
        chosen = [*_COMMON, *level.split(), *_NO_LIBC_CALLS, f"-I{HERE}", *flags]
        yield Emulator(build_image(cross_compiler("gcc"), sources, chosen, entry))


def measure(emulator: Emulator, calls: int, call: Callable[[int], object]) -> Work:
    with profiled(emulator) as tally:
        for index in range(calls):
            call(index)
    return Work(tally.cycles.total(), tally.instructions.total()).per(calls)


def run_steps(emulator: Emulator, steps: NDArray[Any], width: int) -> tuple[Work, NDArray[Any]]:
    """Call peer_step(input, float *output) on each of `steps`."""
    outputs = np.zeros((len(steps), width), np.float32)

    def call(index: int) -> None:
        address = emulator.put("output", outputs[index])
        emulator.call("peer_step", emulator.put("input", steps[index]), address)
        outputs[index] = emulator.get(address, outputs[index])

    return measure(emulator, len(steps), call), outputs


def check_follows(name: str, peer: NDArray[Any], ours: NDArray[Any], tolerance: float) -> None:
    """A peer that does not do the job has no place in the table."""
    error = np.sqrt(np.mean((peer - ours) ** 2) / np.mean(np.square(ours, dtype=float)))
    if not error <= tolerance:
        raise RuntimeError(f"{name} is {error:.1%} away from edgebmi's result")
