"""Run any model on the host, from its front end's output."""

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
    """A row for each step, from a reset at the start and after each pause."""
    front_end = model.program.front_end

    def decode(features: NDArray[Any]) -> NDArray[np.int16]:
        rows = Reference(model.program).rows(features)
        if model.decodes_on_host:
            return Unscented.stored(model.float_weights).rows(model.input_stage.standardised(rows))
        return rows

    features = integer_features(front_end, recording)
    return Timeline.of(front_end, recording).each_segment(decode, features)
