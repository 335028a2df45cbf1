import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import edgebmi
from edgebmi.features.filters import float_esa
from edgebmi.features.kernels import compiled_features
from edgebmi.program.front_end import Raw
from edgebmi.program.raw_reference import RawReference
from support.environment import shared
from support.programs import random_frames

SETTLED = slice(75, None)  # after 300 ms


def features(tmp_path, raw, rate_hz, kind="esa", window=0.004, integer=True):
    np.savez(tmp_path / "raw.npz", raw=raw, rate_hz=rate_hz)
    result = edgebmi.compute_features(
        tmp_path / "raw.npz", kind, window_seconds=window, integer=integer
    )
    assert result.step_seconds == 0.004
    return result.values


def scipy_esa(raw, rate_hz, apply=signal.lfilter):
    """Both Butterworth filters at the full rate, the last sample of each millisecond, in fours."""
    x = raw - raw.mean(axis=1, keepdims=True)
    x = np.abs(apply(*signal.butter(1, 300, "highpass", fs=rate_hz), x, axis=0))
    x = apply(*signal.butter(1, 12, fs=rate_hz), x, axis=0)
    milliseconds = np.arange(1, int(len(raw) / rate_hz * 250) * 4 + 1)
    last = np.ceil(milliseconds * rate_hz / 1000).astype(int) - 1
    return x[last].reshape(-1, 4, raw.shape[1]).mean(axis=1)


def agreement(ours, theirs):
    """The lowest correlation and the highest RMS error over the mean, of all channels."""
    assert ours.shape == theirs.shape
    ours, theirs = ours[SETTLED], theirs[SETTLED]
    correlations = [np.corrcoef(a, b)[0, 1] for a, b in zip(ours.T, theirs.T, strict=True)]
    return min(correlations), (
        np.sqrt(((ours - theirs) ** 2).mean(axis=0)) / theirs.mean(axis=0)
    ).max()


def bursts(channels, rate_hz, seconds=1.0, amplitude=40):
    rng = np.random.default_rng(0)
    time = np.arange(int(seconds * rate_hz))[:, None] / rate_hz
    swell = 1 + 0.5 * np.sin(2 * np.pi * (3 * time + rng.random(channels)))
    return amplitude * swell * rng.standard_normal((len(time), channels))


@pytest.mark.parametrize(("envelope", "offset"), [(None, 0), (30, 0), (30, 5000), (30, 32000)])
def test_integer_esa_follows_scipy_on_real_broadband(tmp_path, envelope, offset):
    path = next(shared("broadband/open-ephys-16ch").rglob("continuous.dat"))
    raw = np.fromfile(path, "<i2").reshape(-1, 16).astype(float)
    if envelope:
        raw *= envelope / scipy_esa(raw, 40000).mean()
    offsets = offset * np.random.default_rng(0).permutation(np.linspace(-1, 1, 16) ** 2 * 2 - 1)
    raw = np.rint(raw + offsets).clip(-32768, 32767).astype(np.int16)
    correlation, error = agreement(features(tmp_path, raw, 40000), scipy_esa(raw, 40000))
    print(f"correlation {correlation:.5f}, error {error:.3%}")
    assert correlation >= 0.995 and error <= 0.02


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    ("channels", "rate_hz"), [(2, 10000), (7, 24414.0625), (33, 30000), (5, 30000.3), (4, 50000)]
)
def test_any_rate_and_channel_count_follows_scipy(tmp_path, channels, rate_hz, integer):
    offsets = np.where(np.arange(channels) == 0, 32000, -32000)  # 64000 apart from the average
    raw = np.rint(bursts(channels, rate_hz) + offsets).astype(np.int16)
    ours = features(tmp_path, raw, rate_hz, integer=integer)
    correlation, error = agreement(ours, scipy_esa(raw, rate_hz))
    assert correlation >= 0.999 and error <= 0.005


def test_the_zero_phase_form_follows_filtfilt_across_chunks():
    raw = np.rint(bursts(6, 24414.0625, seconds=2)).astype(np.int16)
    esa = Raw.design(6, 24414.0625)
    ours = np.concatenate(list(float_esa(esa, np.array_split(raw, 37), zero_phase=True)))
    np.testing.assert_allclose(
        ours, np.concatenate(list(float_esa(esa, [raw], zero_phase=True))), atol=1e-8
    )
    correlation, error = agreement(ours[:-75], scipy_esa(raw, 24414.0625, signal.filtfilt)[:-75])
    assert correlation >= 0.999 and error <= 0.01


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_kernel_gives_the_references_bits(seed):
    rng = np.random.default_rng(seed)
    esa = Raw.design(int(rng.integers(1, 40)), rng.uniform(10000, 50000))
    frames = random_frames(esa, 30, rng)
    chunks = np.split(frames, np.sort(rng.integers(0, len(frames), 9)))
    expected = RawReference(esa).push(frames)
    np.testing.assert_array_equal(np.concatenate(list(compiled_features(esa, chunks))), expected)
    assert 0 <= expected.min() <= expected.max() <= esa.sum_range[1]


def test_the_window_is_a_moving_mean_of_whole_steps_after_silence(tmp_path):
    raw = np.rint(bursts(3, 30000, seconds=0.503)).astype(np.int16)
    steps = features(tmp_path, raw, 30000)
    assert len(steps) == 125
    expected = signal.lfilter(np.full(64, 1 / 64), 1, steps, axis=0)
    np.testing.assert_allclose(features(tmp_path, raw, 30000, window=None), expected)


def test_a_small_change_of_a_small_envelope_shows(tmp_path):
    tone = np.sin(2 * np.pi * 3100 * np.arange(30000) / 30000)[:, None] * [1, -1]
    low, high = (features(tmp_path, np.rint(a * tone).astype(np.int16), 30000) for a in (47, 47.4))
    assert high[SETTLED].mean() - low[SETTLED].mean() == pytest.approx(0.4 * 2 / np.pi, abs=0.05)


@pytest.mark.parametrize("rest", [0, 12345])
def test_after_full_scale_artefacts_the_envelope_decays_to_exactly_zero(tmp_path, rest):
    raw = np.full((30000, 3), rest, np.int16) * np.array([1, -1, 0], np.int16)
    raw[:6000:2], raw[1:6000:2] = [32767, -32768, 32767], [-32768, 32767, -32768]
    ours = features(tmp_path, raw, 30000)
    np.testing.assert_allclose(ours[20:50], scipy_esa(raw, 30000)[20:50], rtol=0.05)
    assert (np.diff(ours[51:], axis=0) <= 0).all() and not ours[-1].any()


@pytest.mark.parametrize("rate_hz", [24414.0625, 30000.3, 29999.871234567, 10000 + math.pi])
def test_the_clock_stays_within_a_frame_for_a_day(rate_hz):
    steps = 24 * 3600 * 250
    assert abs(Raw.design(1, rate_hz).frames_for(steps) - Fraction(rate_hz) * steps / 250) <= 1


def test_an_event_lands_in_its_own_step_at_a_fractional_rate(tmp_path):
    raw = np.zeros((int(60 * 24414.0625), 2), np.int16)
    raw[math.ceil(59 * 24414.0625), 0] = 9000
    assert features(tmp_path, raw, 24414.0625)[:, 0].nonzero()[0][0] == 59 * 250


@pytest.mark.parametrize("rate_hz", [500, 9999, 50001])
def test_a_rate_at_which_the_cut_offs_cannot_be_met_is_refused(tmp_path, rate_hz):
    with pytest.raises(edgebmi.InputError, match="10000 to 50000 Hz"):
        features(tmp_path, np.zeros((1000, 2), np.int16), rate_hz)
