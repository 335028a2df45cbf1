"""Run compiled C beside the reference, and find the first value that differs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.program.program import Program
from edgebmi.program.reference import Reference
from edgebmi.runtime.hard_inputs import odd_chunks
from edgebmi.runtime.runners import EmulatedRunner, HostRunner, Runner
from edgebmi.runtime.sources import Sources
from edgebmi.targets.compilers import CrossCompiler

_STEPS_A_PUSH = 1024


@dataclass(frozen=True)
class Mismatch:
    """The first value that differs from the reference; `found` is None for a missing row."""

    backend: str
    input: str
    step: int
    tensor: str
    index: int
    expected: int | None
    found: int | None

    def __str__(self) -> str:
        return (
            f"{self.backend} differs from the reference on {self.input}, first at step {self.step} "
            f"in tensor {self.tensor}[{self.index}]: {self.found} instead of {self.expected}"
        )


@dataclass(frozen=True)
class Case:
    """A weight that is off by one may not reach the rows for long, so some cases are `traced`."""

    name: str
    frames: NDArray[Any]
    odd: bool = False  # pushed in odd chunks, off a word boundary
    traced: bool = False  # every stored tensor is compared, not the rows alone


class Comparison:
    """Rows come from the C as a user would compile it; inner tensors from a traced build."""

    def __init__(self, program: Program, sources: Sources, cross: CrossCompiler) -> None:
        self._program, self._sources = program, sources
        self._backends: dict[str, Callable[..., Runner]] = {
            "host C": cache(partial(HostRunner, sources)),
            f"the emulated {cross.core.title}": cache(partial(EmulatedRunner, sources, cross)),
        }

    def first_mismatch(self, case: Case) -> Mismatch | None:
        reference, output = Reference(self._program), self._program.output
        features = reference.features(case.frames)
        expected = {output: reference.rows(features)}
        for backend, build in self._backends.items():
            found = {output: np.concatenate(list(self._push(build(traced=False), case)))}
            mismatch = first_difference(backend, case.name, expected, found)
            if mismatch or case.traced:
                until = features[: mismatch.step + 1] if mismatch else features
                mismatch = self._in_tensors(backend, build(traced=True), case, until) or mismatch
            if mismatch:
                return mismatch
        return None

    def _push(self, runner: Runner, case: Case) -> Iterator[NDArray[np.int16]]:
        size = self._program.front_end.frames_for(_STEPS_A_PUSH)
        even = (case.frames[start : start + size] for start in range(0, len(case.frames), size))
        runner.reset()
        for chunk in odd_chunks(case.frames) if case.odd else even:
            yield runner.push(chunk, misaligned=case.odd)

    def _in_tensors(
        self, backend: str, traced: Runner, case: Case, features: NDArray[Any]
    ) -> Mismatch | None:
        widths = self._sources.traced_tensors()
        edges = np.cumsum(list(widths.values()))[:-1]
        reference, done = Reference(self._program), 0
        sums, update_steps = reference.sums(features), self._program.front_end.update_steps
        for _ in self._push(traced, case):
            log = traced.log[: len(sums) - done]
            found = dict(zip(widths, np.split(log, edges, axis=1), strict=False))
            expected = reference.trace(sums[done : done + len(log)])
            if mismatch := first_difference(backend, case.name, expected, found):
                return replace(mismatch, step=(done + mismatch.step + 1) * update_steps - 1)
            done += len(log)
        return None


def first_difference(
    backend: str,
    case: str,
    expected: Mapping[str, NDArray[Any]],
    found: Mapping[str, NDArray[Any]],
) -> Mismatch | None:
    """The earliest step, and in it the tensor that is computed first."""
    mismatches = []
    for name in (name for name in found if name in expected):
        wanted, given = expected[name], found[name]
        if wanted.shape[1] != given.shape[1]:  # the export of another network; its rows will tell
            continue
        shared = min(len(wanted), len(given))
        places = np.argwhere(wanted[:shared] != given[:shared]).tolist()
        if places or len(wanted) != len(given):
            step, index = places[0] if places else (shared, 0)
            values = (int(x[step, index]) if step < len(x) else None for x in (wanted, given))
            mismatches.append(Mismatch(backend, case, step, name, index, *values))
    return min(mismatches, key=lambda mismatch: mismatch.step, default=None)
