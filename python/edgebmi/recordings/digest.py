"""A checksum of what a recording holds, whichever files it came from and wherever they lie."""

import hashlib

from edgebmi import progress
from edgebmi.recordings.recording import Recording

_FACTS = (
    *("kind", "rate_hz", "samples", "channels", "spans", "channel_names", "volts_per_count"),
    *("stored_per_count", "kinematics_hz", "kinematics_unit", "trials", "fixed_split", "simulated"),
    "kinematics_names",
)


def content_digest(recording: Recording) -> str:
    """Reads every frame, and every waveform."""
    digest = hashlib.sha256(repr([getattr(recording, fact) for fact in _FACTS]).encode())
    for chunk in progress.frames("checksum", recording.chunks(), recording.samples):
        digest.update(chunk.tobytes())
    for array in (recording.kinematics, recording.kinematics_times, recording.trial):
        digest.update(b"none" if array is None else array.tobytes())
    for unit in recording.units:
        digest.update(f"{unit.channel} {unit.label}".encode() + unit.times().tobytes())
        if unit.waveforms and len(unit.times()):
            digest.update(unit.waveforms().tobytes())
    return digest.hexdigest()
