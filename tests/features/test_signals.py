"""LMP, MUA and what builds on them, against SciPy and direct transcriptions."""

import numpy as np
import pytest
from scipy import ndimage, signal

import edgebmi
from edgebmi.features.detection import float_crossings
from edgebmi.features.front_ends import plain_front_end, with_signals
from edgebmi.features.kernels import compiled_features
from edgebmi.program.raw_reference import RawReference
from support.environment import shared
from support.programs import random_frames, random_raw


def recording_of(raw, rate_hz):
    return edgebmi.load_recording({"raw": raw, "rate_hz": rate_hz})


def features(recording, kind, window=0.004, integer=False):
    return edgebmi.compute_features(recording, kind, window_seconds=window, integer=integer).values


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "raw.npz"
    edgebmi.simulate(path, seconds=4, channels=17, rate_hz=30000)
    return np.load(path)["raw"], 30000


@pytest.fixture(params=["real", "real, at a tenth and with offsets", "simulated"])
def broadband(request, simulated):
    if request.param == "simulated":
        return simulated
    path = next(shared("broadband/open-ephys-16ch").rglob("continuous.dat"))
    raw = np.fromfile(path, "<i2").reshape(-1, 16)
    if request.param != "real":
        raw = np.rint(raw / 10 + np.linspace(-20000, 20000, 16)).astype(np.int16)
    return raw, 40000


def spikes_by_hand(raw, rate_hz):
    """For each channel, the frames of its crossings and their amplitudes."""
    band = signal.butter(2, (500, 5000), "bandpass", fs=rate_hz)
    dead = rate_hz // 1000
    for y in signal.lfilter(*band, raw.T):
        threshold = 4 * np.median(np.abs(y[rate_hz // 50 :])) / 0.6745
        frames = []
        for frame in np.flatnonzero(np.abs(y) > threshold):
            if not frames or frame >= frames[-1] + dead:
                frames.append(frame)
        yield np.array(frames), np.array([np.ptp(y[frame : frame + dead]) for frame in frames])


def test_float_mua_and_amplitude_sums_equal_a_transcription(simulated):
    raw, rate_hz = simulated
    ours = features(recording_of(raw, rate_hz), "mua+amplitude").reshape(1000, 4, 17)
    for channel, (frames, amplitudes) in enumerate(spikes_by_hand(raw, rate_hz)):
        np.testing.assert_array_equal(ours[:, 0, channel], np.bincount(frames // 120, None, 1000))
        for power in (1, 2, 3):
            sums = np.bincount((frames + 29) // 120, amplitudes**power, 1000)[:1000]
            np.testing.assert_allclose(ours[:, power, channel], sums, rtol=1e-6)


def test_the_integer_detector_finds_the_float_detectors_spikes(broadband):
    recording = recording_of(*broadband)
    in_float, integer = (features(recording, "mua", integer=flag) for flag in (False, True))
    found, added = np.minimum(in_float, integer).sum(), (integer - in_float).clip(0).sum()
    print(f"{in_float.sum():.0f} spikes: {found / in_float.sum():.2%} found, {added:.0f} added")
    assert in_float.sum() > 500
    assert found >= 0.98 * in_float.sum() and added <= 0.02 * in_float.sum()


def test_integer_amplitude_sums_follow_the_float_ones(simulated):
    recording = recording_of(*simulated)
    in_float, integer = (
        features(recording, "amplitude", 0.256, flag)[100:] for flag in (False, True)
    )
    assert np.abs(integer - in_float).sum(axis=0).max() > 0
    assert (np.abs(integer - in_float).sum(axis=0) / in_float.sum(axis=0)).max() < 0.03


@pytest.mark.parametrize("integer", [False, True])
def test_lmp_stays_within_two_percent_of_scipy(broadband, integer):
    raw, rate_hz = broadband
    low_pass = signal.butter(4, 300, fs=rate_hz, output="sos")
    filtered = signal.sosfilt(low_pass, raw - raw.mean(axis=1, keepdims=True), axis=0)
    each_ms = filtered[rate_hz // 1000 - 1 :: rate_hz // 1000]
    expected = signal.lfilter(np.full(256, 1 / 256), 1, each_ms, axis=0)[3::4][75:]
    ours = features(recording_of(raw, rate_hz), "lmp", 0.256, integer)[75:]
    error = (np.sqrt(((ours - expected) ** 2).mean(axis=0)) / expected.std(axis=0)).max()
    print(f"LMP is off by {error:.2%} of its deviation")
    assert error <= (0.02 if integer else 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_kernels_give_the_references_bits(seed):
    rng = np.random.default_rng(seed)
    raw = random_raw(int(rng.integers(1, 20)), rng)
    frames = random_frames(raw, 24, rng)
    chunks = np.split(frames, np.sort(rng.integers(0, len(frames), 9)))
    expected = RawReference(raw).push(frames)
    np.testing.assert_array_equal(np.concatenate(list(compiled_features(raw, chunks))), expected)
    low, high = raw.sum_range
    assert low <= expected.min() <= expected.max() <= high


def test_float_crossings_do_not_depend_on_the_chunks(simulated):
    recording = recording_of(*simulated)
    raw = with_signals(plain_front_end(recording, "mua"), recording, 1000)
    frames = simulated[0][:9000]
    whole, cut = (float_crossings(raw.signals[0], raw, np.array_split(frames, n)) for n in (1, 500))
    np.testing.assert_array_equal(whole.frames, cut.frames)
    np.testing.assert_allclose(whole.amplitudes, cut.amplitudes)


def test_silent_and_slow_channels_are_left_out(simulated):
    raw = simulated[0].copy()
    raw[:, 0] = 0
    raw[:, 1] = np.rint(100 * np.sin(np.arange(len(raw)) / 5))
    raw[60000, 1] = 3000  # one spike in four seconds
    for integer in (False, True):
        fires = features(recording_of(raw, 30000), "mua", integer=integer).any(axis=0)
        assert fires.tolist() == [False, False] + [True] * 15


def test_despiked_esa_equals_a_transcription(simulated):
    raw, rate_hz = simulated
    referenced = raw - raw.mean(axis=1, keepdims=True)
    x = signal.lfilter(*signal.butter(1, 300, "highpass", fs=rate_hz), referenced, axis=0)
    smooth = ndimage.uniform_filter1d(x, 5, axis=0, mode="constant")
    spiking = np.zeros(x.shape, bool)
    for channel, (frames, _) in enumerate(spikes_by_hand(raw, rate_hz)):
        for frame in frames:
            spiking[max(frame - 15, 0) : frame + 30, channel] = True
    means = np.abs(x - spiking * smooth).reshape(-1, 30, 17).mean(axis=1)
    gain = 1 - np.exp(-2 * np.pi * 12 / 1000)
    expected = signal.lfilter([gain], [1, gain - 1], means, axis=0).reshape(-1, 4, 17).mean(axis=1)
    np.testing.assert_allclose(
        features(recording_of(raw, rate_hz), "esa-despiked"), expected, rtol=1e-6
    )


def test_smoothed_mua_takes_the_bandwidth_that_is_closest_to_esa(simulated):
    recording = recording_of(*simulated)
    esa, counts, ours = (features(recording, kind) for kind in ("esa", "mua", "mua-smoothed"))

    def error(x):
        a, b = ((v[75:] - v[75:].mean(0)) / v[75:].std(0) for v in (x, esa))
        return ((a - b) ** 2).mean()

    widths = 0.5 * 2 ** (np.arange(14) / 2)
    candidates = [ndimage.gaussian_filter1d(counts, w, axis=0, mode="constant") for w in widths]
    np.testing.assert_allclose(ours, min(candidates, key=error))


def test_joined_signals_stand_side_by_side(simulated):
    recording = recording_of(*simulated)
    for integer in (False, True):
        parts = [features(recording, kind, 0.1, integer) for kind in ("lmp", "mua", "esa")]
        np.testing.assert_array_equal(
            features(recording, "lmp+mua+esa", 0.1, integer), np.hstack(parts)
        )


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("esa+baks", "mixes"),
        ("lmp+lmp", "twice"),
        ("amplitude+amplitude-sum2", "twice"),
        ("width", "need spike"),
    ],
)
def test_signals_that_cannot_be_had_are_refused(simulated, kind, words):
    with pytest.raises(edgebmi.InputError, match=words):
        features(recording_of(*simulated), kind)
