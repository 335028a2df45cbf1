"""What lies between the front end and the first layers, with each channel's statistics."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgebmi.program.front_end import FrontEnd
from edgebmi.program.ops import INPUT, Lookup, Op, Rescale, Track, WindowSum
from edgebmi.program.program import Program
from edgebmi.program.reference import Reference

_MEAN, _GAIN = "input.mean", "input.gain"  # their names among a model's float weights


@dataclass(frozen=True, eq=False)
class InputStage:
    """A decoder reads (the output of `ops` - mean) * gain; its first layers fold that in.

    The gain is one over a column's spread, and zero where it is masked or was silent in training.
    """

    front_end: FrontEnd  # it holds the mask
    ops: tuple[Op, ...]  # the program's first; they keep the channels apart
    mean: NDArray[np.floating]
    gain: NDArray[np.floating]

    @classmethod
    def stored(cls, program: Program, weights: Mapping[str, NDArray[np.floating]]) -> Self:
        kinds = Rescale | WindowSum | Lookup | Track
        ops = takewhile(lambda op: isinstance(op, kinds), program.ops)
        return cls(program.front_end, tuple(ops), weights[_MEAN], weights[_GAIN])

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return {_MEAN: self.mean, _GAIN: self.gain}

    @property
    def output(self) -> str:
        return self.ops[-1].name if self.ops else INPUT

    @property
    def window_updates(self) -> int:
        if self.front_end.offline:
            return math.ceil(self.front_end.offline.window_steps / self.front_end.update_steps)
        return next((op.steps for op in self.ops if isinstance(op, WindowSum)), 1)

    @property
    def untracked(self) -> Self:
        """With the statistics that tracking starts from."""
        if not self.ops or not isinstance(track := self.ops[-1], Track):
            return self
        gain = self.gain * track.scale / 2**track.shift
        return replace(self, ops=self.ops[:-1], mean=track.offset / track.scale, gain=gain)

    def tracked_by(self, track: Track) -> Self:
        gain = self.gain / track.scale * 2**track.shift
        return replace(self, ops=(*self.ops, track), mean=np.zeros_like(self.mean), gain=gain)

    def then(self, op: Op) -> Self:
        return replace(self, ops=(*self.ops, op))

    def with_mask(self, channels: Iterable[int]) -> Self:
        front_end = self.front_end.model_copy(update={"masked": tuple(sorted(channels))})
        gain = self.gain * front_end.by_column(front_end.unmasked)
        return replace(self, front_end=front_end, gain=gain)

    def program(self, later: Iterable[Op] = ()) -> Program:
        return Program(front_end=self.front_end, ops=(*self.ops, *later))

    def run(self, segments: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The output of `ops` for each update's sums, with a restart before each segment."""
        if not self.ops:
            return np.concatenate(segments)
        reference, outputs = Reference(self.program()), []
        for sums in segments:
            reference.restart()
            outputs.append(reference.outputs(sums))
        return np.concatenate(outputs)

    def after_silence(self, segments: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """As `run`. Row 0 is what silence gives; row n + 1 belongs to update n."""
        return np.concatenate([self.run([np.zeros_like(segments[0][:1])]), self.run(segments)])

    def standardised(self, values: NDArray[Any]) -> NDArray[np.float32]:
        return (values - self.mean.astype(np.float32)) * self.gain.astype(np.float32)

    def decoder_input(self, segments: Sequence[NDArray[Any]]) -> NDArray[np.float32]:
        return self.standardised(self.after_silence(segments))
