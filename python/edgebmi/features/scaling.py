"""Real-valued features as the int16 that a chip takes."""

import math
from dataclasses import replace

import numpy as np

from edgebmi import progress
from edgebmi.program.arithmetic import INT16_MAX
from edgebmi.program.front_end import RealValued
from edgebmi.recordings.frames import read_frames
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.samples import Int16Frames

_HEADROOM = 16  # over the largest swing that was seen
_MOST_VALUES = 2**22
_OTHER_UNIT = 200  # a factor in size that no drift explains


def choose_scales(recording: Recording) -> tuple[float, ...]:
    """For each channel a power of two. From the first quarter alone, so no test step shapes it."""
    full = _full_scales(recording)
    full = np.where(full > 0, full, np.median(full[full > 0]) if full.any() else INT16_MAX)
    return tuple((2.0 ** np.ceil(np.log2(full / INT16_MAX))).tolist())


def as_samples(recording: Recording, front_end: RealValued) -> Recording:
    if recording.scales or recording.channels != front_end.channels:
        return recording
    scales, full = np.array(front_end.scales), _full_scales(recording)
    ratio = np.median((full / (scales * INT16_MAX))[full > 0]) if full.any() else 1
    if not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
        progress.warn(
            f"the features in {recording.name} are about {ratio:.0e} times those of training; "
            "store them in the same unit"
        )
    advice = "they lie far beyond those at the start of training"
    frames = Int16Frames(recording.name, recording.frames, 1 / scales, advice)
    return replace(recording, frames=frames, scales=front_end.scales)


def _full_scales(recording: Recording) -> np.ndarray:
    """Zero for a channel that does not move."""
    rows = min(math.ceil(recording.samples / 4), math.ceil(_MOST_VALUES / recording.channels))
    start = read_frames(recording.frames, 0, rows).astype(np.float64)
    level = np.median(start, axis=0)
    swing = np.abs(start - level).max(axis=0)
    return np.asarray((np.abs(level) + _HEADROOM * swing) * ((swing > 0) | (level != 0)))
