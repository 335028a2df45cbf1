"""What a signal is like, apart from any decoder."""

import numpy as np
from numpy.typing import NDArray

from edgebmi.features.detection import THRESHOLD_DEVIATIONS, design_detector, float_crossings
from edgebmi.features.extraction import WINDOW_SECONDS, compute_features
from edgebmi.program.front_end import MIN_RATE_HZ, Raw
from edgebmi.recordings.recording import Recording

_SNR_SECONDS = 10.0
_TAIL_SECONDS = 0.003  # a large spike rings, and crosses the threshold again within this time


def measure_signal(recording: Recording, signal: str) -> dict[str, float | None]:
    """Over the columns that vary, in windows of 256 ms."""
    values = compute_features(recording, signal, window_seconds=WINDOW_SECONDS).values
    live = values[:, np.ptp(values, axis=0) > 0]
    return {
        "live_channels": live.shape[1],
        "mean": float(live.mean()) if live.size else None,
        "channel_correlation": channel_correlation(live),
        "recording_snr_db": recording_snr(recording),
    }


def channel_correlation(values: NDArray[np.float64]) -> float | None:
    """Pearson's coefficient, the mean over all pairs of columns."""
    if values.shape[1] < 2:
        return None
    return float(np.asarray(np.corrcoef(values.T))[np.triu_indices(values.shape[1], 1)].mean())


def recording_snr(recording: Recording) -> float | None:
    """The spikes' mean height over the noise's deviation in dB, the mean over channels.

    Counts alone have none, nor has signal that is too slow to show a spike.
    """
    if recording.kind == "raw" and recording.rate_hz < MIN_RATE_HZ:
        return None
    ratios = _detected_ratios(recording) if recording.kind == "raw" else _stored_ratios(recording)
    return float(np.mean(20 * np.log10(ratios))) if ratios else None


def _detected_ratios(recording: Recording) -> list[float]:
    raw = Raw.design(recording.channels, recording.rate_hz)
    longest = max(recording.segments(), key=lambda segment: segment.samples)
    frames = longest.first_frames(round(_SNR_SECONDS * recording.rate_hz))
    detector = design_detector(raw, frames, counts=True, powers=0)
    # Without its offset, a channel does not ring like a spike at the start.
    spikes = float_crossings(detector, raw, [frames - frames.mean(axis=0, dtype=np.float32)])
    noise = detector.thresholds * detector.gain / THRESHOLD_DEVIATIONS
    ratios = []
    for channel in np.unique(spikes.channels):
        own = spikes.channels == channel
        apart = np.diff(spikes.frames[own], prepend=-np.inf) > _TAIL_SECONDS * recording.rate_hz
        ratios.append(float(spikes.amplitudes[own][apart].mean() / noise[channel]))
    return ratios


def _stored_ratios(recording: Recording) -> list[float]:
    """No signal between the spikes is stored, so the noise is their spread about their mean."""
    by_channel: dict[int, list[float]] = {}
    for unit in recording.units:
        if unit.label == "sorted" and unit.waveforms and len(unit.times()) > 1:
            waves = unit.waveforms()
            heights = np.ptp(waves, axis=2).mean(axis=0)
            noise = np.sqrt(waves[:, heights.argmax()].var(axis=0, ddof=1).mean())
            if noise > 0 and heights.max() > 0:
                by_channel.setdefault(unit.channel, []).append(heights.max() / noise)
    return [float(np.mean(ratios)) for ratios in by_channel.values()]
