"""Spiking-band power, and the model of the amplifier that limits the band."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import edgebmi
from edgebmi.features.amplifier import for_features
from edgebmi.features.kernels import compiled_features
from edgebmi.program.front_end import Raw
from edgebmi.program.raw_reference import RawReference
from edgebmi.recordings.frames import read_frames
from support.environment import shared
from support.programs import random_frames
from support.running import emulated


def recording(raw, rate_hz):
    return edgebmi.load_recording({"raw": np.rint(raw).astype(np.int16), "rate_hz": rate_hz})


def noise(frames, channels=6):
    return 40 * np.random.default_rng(0).standard_normal((frames, channels))


@pytest.mark.parametrize("window_frames", [8, 80])
def test_it_follows_scipy_on_real_broadband(window_frames):
    path = next(shared("broadband/open-ephys-16ch").rglob("continuous.dat"))
    raw = np.fromfile(path, "<i2").reshape(-1, 16)
    x = signal.lfilter(*signal.butter(1, 300, "highpass", fs=40000), raw, axis=0)
    x = signal.lfilter(*signal.butter(3, 1000, fs=40000), x, axis=0)[::20]
    magnitude = np.abs(x - x.mean(axis=1, keepdims=True))
    theirs = signal.lfilter(np.ones(window_frames) / window_frames, 1, magnitude, axis=0)[7::8]
    ours = edgebmi.compute_features(
        recording(raw, 40000), "sbp", window_seconds=window_frames / 2000, integer=True
    ).values
    pairs = zip(ours[75:].T, theirs[75 : len(ours)].T, strict=True)
    correlation = min(np.corrcoef(a, b)[0, 1] for a, b in pairs)
    print(f"correlation {correlation:.5f}")
    assert correlation >= 0.99
    np.testing.assert_allclose(ours[75:].mean(axis=0), theirs[75:].mean(axis=0), rtol=0.02)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("rate_hz", [1500, 2000, 2441.40625, 5000])
def test_offsets_and_common_noise_are_taken_off(rate_hz, integer):
    own = noise(int(2 * rate_hz))
    spoiled = own + np.linspace(-9000, 9000, 6) + 10 * noise(len(own), 1)
    found = edgebmi.compute_features(
        recording(spoiled, rate_hz), "sbp", window_seconds=1, integer=integer
    ).values[-1]
    expected = np.abs(own - own.mean(axis=1, keepdims=True))[-int(rate_hz) :].mean(axis=0)
    np.testing.assert_allclose(found, expected, rtol=0.03)


@pytest.mark.parametrize(("channels", "rate_hz"), [(2, 1500), (7, 2441.40625), (12, 5000)])
def test_the_compiled_kernel_gives_the_references_bits_in_any_chunks(channels, rate_hz):
    raw, rng = Raw.design_band_power(channels, rate_hz), np.random.default_rng(channels)
    raw = raw.changed(masked=(1,) if channels > 2 else ())
    frames = random_frames(raw, 90, rng)
    chunks = np.split(frames, np.sort(rng.integers(0, len(frames), 40)))
    found = np.concatenate(list(compiled_features(raw, chunks)))
    np.testing.assert_array_equal(found, RawReference(raw).push(frames))
    assert found.min() >= 0 and found.max() <= 2**23


@pytest.mark.parametrize("rate_hz", [24414.0625, 30000])
@pytest.mark.parametrize("tone_hz", [60, 300, 700, 1900])
def test_the_amplifier_has_the_butterworth_edges(rate_hz, tone_hz):
    tone = 5000 * np.sin(2 * np.pi * tone_hz * np.arange(int(rate_hz))[:, None] / rate_hz)
    amplified = for_features(recording(tone + 9000, rate_hz), "sbp")
    assert (amplified.rate_hz, amplified.samples) == (2000, 2000 - (rate_hz % 1 > 0))
    gain = (1 + (300 / tone_hz) ** 2) ** -0.5 * (1 + (tone_hz / 1000) ** 6) ** -0.5
    frames = amplified.first_frames(2000)
    assert frames[200:].std() == pytest.approx(gain * tone.std(), rel=0.07)
    np.testing.assert_array_equal(read_frames(amplified.frames, 777, 900), frames[777:900])


def test_a_model_takes_broadband_or_its_own_frames_in_every_command(cli, trained, raw_file):
    model = trained("gru", "raw", features="sbp")
    edgebmi.save_model(model, "model.ebmi")
    arrays, band = dict(np.load(raw_file)), for_features(edgebmi.load_recording(raw_file), "sbp")
    np.savez("band.npz", **arrays | {"raw": band.first_frames(6000), "rate_hz": 2000})
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "the model validates")  # it has one batch to learn from
        rows = [edgebmi.predict(model, data, integer=True) for data in (raw_file, "band.npz")]
        again = edgebmi.train(
            "band.npz", features="sbp", settings={"batches": 1, "stretch_seconds": 0.1}
        )
    np.testing.assert_array_equal(*rows)
    assert again.program.content_key() == model.program.content_key()
    assert cli("verify", "--data", raw_file, "--seconds", 0.2).code == 0
    assert cli("report", "--data", raw_file).code == 0
    assert cli("mask", "--channels", 3, "--data", raw_file).code == 0
    assert (
        cli("train", raw_file, "--from", "model.ebmi", "--set", "batches=1", "-o", "b.ebmi").code
        == 0
    )
    assert cli("stream", "--emulate", "nrf52840-dk", "--data", raw_file, "--seconds", 0.1).code == 0
    assert cli("export").code == 0
    header = Path("export/bmi.h").read_text()
    assert "#define BMI_BAND_LOW_HZ 300\n#define BMI_BAND_HIGH_HZ 1000" in header


def test_a_file_that_does_not_say_what_it_holds_is_taken_as_samples(cli):
    np.save("band.npy", noise(4000).astype(np.int16))
    assert cli("features", "band.npy", "--rate", 2000, "--kind", "sbp", "-o", "f.npz").code == 0
    assert np.load("f.npz")["features"].shape == (500, 6)


def test_it_is_taken_only_when_asked_for_and_field_potentials_get_a_warning():
    lfp = recording(noise(4000).cumsum(axis=0), 2000)
    with pytest.raises(edgebmi.InputError, match=r"not 2000 Hz.*--features sbp"):
        edgebmi.compute_features(lfp)
    with pytest.warns(UserWarning, match="below 300 Hz, so it looks like LFP"):
        edgebmi.compute_features(lfp, "sbp")
    with pytest.raises(edgebmi.InputError, match="1500 Hz or more, not 1000 Hz"):
        edgebmi.compute_features(recording(noise(4000), 1000), "sbp")
    with pytest.raises(edgebmi.InputError, match="take it alone"):
        edgebmi.compute_features(lfp, "sbp+lmp")


def test_training_goes_on_from_esa_to_band_power_and_back(trained, raw_file):
    for old, new, rate_hz in [("esa", "sbp", 2000), ("sbp", "esa", 30000)]:
        start = trained("gru", "raw", **{"features": old} if old == "sbp" else {})
        model = edgebmi.train(raw_file, resume=start, features=new)
        assert model.program.front_end.rate_hz == rate_hz
        assert model.score_before.test_r2 == pytest.approx(start.scores["integer"].test_r2)


def test_a_masked_channel_changes_no_row_on_the_chip(trained):
    model = edgebmi.mask_channels(trained("gru", "raw", features="sbp"), [5])
    frames = model.vector.frames.copy()
    frames[::2, 5] = 30000
    np.testing.assert_array_equal(emulated(model).push(frames), model.vector.rows)
