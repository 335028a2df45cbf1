"""Run any model on the host, from its front end's output."""

import numpy as np
from numpy.typing import NDArray

from edgebmi.decoders.classical.unscented import unscented_rows
from edgebmi.features.columns import segment_starts
from edgebmi.features.extraction import integer_features
from edgebmi.program.model import Model
from edgebmi.program.reference import Reference
from edgebmi.recordings.recording import Recording


def host_rows(model: Model, recording: Recording) -> NDArray[np.int16]:
    """A row for each step, from a reset at the start and after each pause."""
    front_end = model.program.front_end
    features = integer_features(front_end, recording)
    segments = np.split(features, segment_starts(front_end, recording)[1:])
    parts = [Reference(model.program).rows(segment) for segment in segments]
    if model.decodes_on_host:
        parts = [unscented_rows(model.float_weights, prepared) for prepared in parts]
    return np.concatenate(parts)
