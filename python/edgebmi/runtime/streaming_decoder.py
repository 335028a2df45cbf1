"""A model's compiled C as a Python object, for a rig that decodes frames as they arrive."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgebmi.errors import InputError
from edgebmi.export.c.generator import DEFAULT_PREFIX
from edgebmi.files import PathLike
from edgebmi.program.arithmetic import INT16_MAX, INT16_MIN
from edgebmi.program.front_end import RealValued
from edgebmi.program.model import Model
from edgebmi.program.model_file import load_model
from edgebmi.runtime.build_cache import cached_library


class StreamingDecoder:
    """Gives the rows that the chip would. It has its own state; use it from one thread at a time.

    The first decoder of a model compiles its C, and later ones load that build from the cache.
    """

    def __init__(self, model: Model | PathLike) -> None:
        model = model if isinstance(model, Model) else load_model(model)
        front_end = self._front_end = model.program.front_end
        library = self._library = cached_library(model)
        self._state = library.pointer(library.allocate(library.call("harness_state_size")))
        # All that a push needs is looked up here, since Python would take longer than the C.
        self._push, self._pointer = library.function(f"{DEFAULT_PREFIX}_push"), library.pointer
        self._channels, self._sample_type = front_end.channels, np.dtype(front_end.sample_type)
        self._scale = np.array([[output.scale for output in model.outputs]])
        self._offset = np.array([[output.offset for output in model.outputs]])
        self._input_scales = (
            np.array(front_end.scales) if isinstance(front_end, RealValued) else None
        )
        self.reset()

    @property
    def channels(self) -> int:
        """The values in a frame."""
        return self._channels

    @property
    def outputs(self) -> int:
        """The values in a row."""
        return self._scale.size

    @property
    def frame_hz(self) -> float:
        """The rate of frames that the model expects."""
        return self._front_end.rate_hz

    @property
    def step_seconds(self) -> float:
        """The time between rows."""
        return self._front_end.step_seconds

    def reset(self) -> None:
        """Back to power-on."""
        self._library.function(f"{DEFAULT_PREFIX}_reset")(self._state)

    def restart(self) -> None:
        """After a pause: as `reset`, but the tracked statistics and their hold stay."""
        self._library.function(f"{DEFAULT_PREFIX}_restart")(self._state)

    def hold(self, held: bool = True) -> None:
        """Stop tracking the channels, or go on with it."""
        self._library.function(f"{DEFAULT_PREFIX}_hold")(self._state, bool(held))

    def push(self, frames: ArrayLike) -> NDArray[np.float64]:
        """The rows [rows, outputs] that these frames finish, in the units of the behaviour.

        `frames` is [frames, channels], or one frame [channels], of whole numbers or, for a model
        of real-valued features, of those. Any chunking gives the same rows. Frames that are
        refused leave the state as it was.
        """
        samples = self._samples(frames)
        count = samples.size // self._channels
        rows = np.empty((self._front_end.steps_in(count) + 1, self._scale.size), np.int16)
        finished = self._push(self._state, self._pointer(samples), count, self._pointer(rows))
        return rows[:finished] * self._scale + self._offset

    def __reduce__(self) -> NoReturn:
        """A shallow copy would share the state."""
        raise TypeError(
            "a StreamingDecoder cannot be copied or pickled; make another from the model"
        )

    def _samples(self, frames: ArrayLike) -> NDArray[Any]:
        try:
            given = np.asarray(frames)
        except (TypeError, ValueError) as error:
            raise InputError(f"the frames are not an array of numbers: {error}") from error
        if given.ndim not in (1, 2) or given.shape[-1] != self._channels:
            raise InputError(
                f"the frames have shape {list(given.shape)}, but the model has {self._channels} "
                f"channels; give [frames, {self._channels}] or one frame [{self._channels}]"
            )
        if self._input_scales is not None and given.dtype.kind in "buif":
            return self._scaled(given, self._input_scales)
        if given.dtype == self._sample_type:
            return given if given.flags.c_contiguous and given.flags.aligned else given.copy()
        if given.dtype.kind not in "buif":
            raise InputError(f"the frames are of type {given.dtype}; give whole numbers")
        with np.errstate(invalid="ignore"):
            samples = given.astype(self._sample_type, order="C")
        if np.count_nonzero(altered := samples != given):
            limits = np.iinfo(self._sample_type)
            raise InputError(
                f"channel {np.argwhere(altered)[0, -1]} holds {given[altered][0]}; "
                f"this model takes whole numbers from {limits.min} to {limits.max}"
            )
        return samples

    @staticmethod
    def _scaled(features: NDArray[Any], scales: NDArray[np.float64]) -> NDArray[np.int16]:
        if not (finite := np.isfinite(features)).all():
            channel = np.argwhere(~finite)[0, -1]
            raise InputError(f"channel {channel} holds {features[~finite][0]}; give a number")
        samples = np.rint(features.astype(np.float32) / scales)  # as a recording holds them
        return samples.clip(INT16_MIN, INT16_MAX).astype(np.int16, order="C")
