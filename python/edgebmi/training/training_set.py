"""What every decoder learns from: the training and validation parts, never the test part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.features.timeline import Timeline
from edgebmi.program.front_end import FrontEnd
from edgebmi.program.model import Output
from edgebmi.program.program import Program
from edgebmi.program.reference import Reference
from edgebmi.training.input_statistics import Conditioning, fit_conditioning
from edgebmi.training.recipe import Recipe

Floats = NDArray[np.floating]
Steps = NDArray[np.int64]
Weights = dict[str, NDArray[np.float32]]
Decoder = Callable[[NDArray[Any]], Floats]  # features -> behaviour, from a reset
AfterStage = Callable[[str, Decoder], None]


@dataclass(frozen=True)
class Trained:
    """With `decodes_on_host`, the program only prepares the input of a float decoder."""

    program: Program
    outputs: tuple[Output, ...]
    float_weights: Weights
    decodes_on_host: bool = False


class Problem:
    """The steps past `training_steps` are the validation part. Targets are standardised."""

    def __init__(
        self,
        recipe: Recipe,
        front_end: FrontEnd,
        features: NDArray[Any],
        behaviour: NDArray[np.float64],
        timeline: Timeline,
        training_steps: int,
    ) -> None:
        self.recipe, self.features, self.timeline = recipe, features, timeline
        self.training_steps, self.step_seconds = training_steps, front_end.step_seconds
        training = timeline.until(training_steps)
        self.conditioning: Conditioning = fit_conditioning(
            recipe, front_end, features[:training_steps], training
        )
        if not self.conditioning.gain.any():
            raise InputError("every channel is silent in the training part; check the recording")
        known = behaviour[:training_steps]
        known = known if training.known.all() else known[training.known]
        self.mean, self.spread = known.mean(axis=0), known.std(axis=0)
        self.targets = (behaviour - self.mean) / np.where(self.spread > 0, self.spread, 1)

    @cached_property
    def inputs(self) -> NDArray[np.float32]:
        """Standardised. Row 0 is what silence gives; row n + 1 belongs to step n."""
        return self.conditioning.network_input(self.features, self.timeline)

    @cached_property
    def ages(self) -> Steps:
        return self.timeline.ages()

    @cached_property
    def training(self) -> Steps:
        """The steps to fit: those with behaviour, once the features have settled."""
        settled = self.ages >= self.conditioning.settling_steps
        return np.flatnonzero((self.timeline.known & settled)[: self.training_steps])

    @cached_property
    def validation(self) -> Steps:
        return self.training_steps + np.flatnonzero(self.timeline.known[self.training_steps :])

    def float_decoder(self, decode: Callable[[NDArray[np.float32]], Floats]) -> Decoder:
        """`decode` goes from rows like those of `inputs` to rows like those of `targets`."""

        def decoder(features: NDArray[Any]) -> Floats:
            unbroken = Timeline((0,), np.ones(len(features), bool))
            inputs = self.conditioning.network_input(features, unbroken)
            return decode(inputs) * self.spread + self.mean

        return decoder

    def integer_decoder(self, program: Program, output_bits: int) -> Decoder:
        scale = self.spread / 2**output_bits
        return lambda features: Reference(program).rows(features) * scale + self.mean

    def result(
        self, program: Program, output_bits: int, weights: Weights, *, on_host: bool = False
    ) -> Trained:
        scales = zip(self.spread / 2**output_bits, self.mean, strict=True)
        statistics = {"input.mean": self.conditioning.mean, "input.gain": self.conditioning.gain}
        statistics |= {"output.mean": self.mean, "output.spread": self.spread}
        return Trained(
            program,
            tuple(Output(scale=scale, offset=offset) for scale, offset in scales),
            {key: x.astype(np.float32) for key, x in (weights | statistics).items()},
            on_host,
        )
