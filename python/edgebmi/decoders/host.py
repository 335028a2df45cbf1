"""Run any model on the host, from its front end's output."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.decoders.filters import Unscented
from edgebmi.features.extraction import integer_features
from edgebmi.features.timeline import Timeline
from edgebmi.program.model import Model
from edgebmi.program.reference import Reference
from edgebmi.recordings.recording import Recording


def host_rows(model: Model, recording: Recording) -> NDArray[np.int16]:
    """A row for each step, from a reset at the start and a restart after each pause."""
    front_end = model.program.front_end
    features = integer_features(front_end, recording)
    return segment_rows(model, Timeline.of(front_end, recording).split(features))


def segment_rows(model: Model, segments: Sequence[NDArray[Any]]) -> NDArray[np.int16]:
    """The same, from the features of each segment."""
    parts = Reference(model.program).across_pauses(segments)
    if model.decodes_on_host:
        decoder, stage = Unscented.stored(model.float_weights), model.input_stage
        parts = (decoder.rows(stage.standardised(rows)) for rows in parts)
    return np.concatenate([*parts])
