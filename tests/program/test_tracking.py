"""The running mean and spread: what they do, and the same bits in every back end."""

import numpy as np
import pytest

import edgebmi
from edgebmi.features.timeline import Timeline
from edgebmi.program import ops
from edgebmi.program.ranges import prove_ranges
from edgebmi.program.reference import Reference
from edgebmi.runtime.cost import measure_cost
from edgebmi.runtime.interpreters import onnx_interpreter, tflite_interpreter
from edgebmi.runtime.runners import HostRunner
from edgebmi.runtime.sources import fresh_sources
from support.programs import as_model, counts, random_frames, random_track, tracking_model
from support.running import emulated, sanitized_rows
from support.writers import BRIEF, tuned, write_table

SEEDS = range(6)


def session(decoder, frames):
    """With a hold that spans a restart, and a reset that ends one."""
    rows = []
    calls = ["hold", "restart", "release", "restart", "hold", "reset", "release", "release"]
    for call, chunk in zip(calls, np.array_split(frames, len(calls)), strict=True):
        rows.append(decoder.push(chunk))
        decoder.hold(call == "hold") if call in ("hold", "release") else getattr(decoder, call)()
    return np.concatenate(rows)


def case(seed):
    model = tracking_model(seed)
    frames = random_frames(model.program.front_end, 160, np.random.default_rng(seed))
    if model.program.front_end.kind == "counts":
        frames = np.random.default_rng(seed).permutation(frames)
    return model, frames, session(Reference(model.program), frames)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_host_onnx_and_tflite_give_the_same_bits(seed):
    model, frames, expected = case(seed)
    assert len(np.unique(expected)) > 20
    with fresh_sources(model) as sources:
        decoders = [HostRunner(sources), onnx_interpreter(model)]
    if model.program.front_end.gives_counts:  # TFLite rounds a rescale in its own way
        decoders.append(tflite_interpreter(model))
    for decoder in decoders:
        np.testing.assert_array_equal(session(decoder, frames), expected)
    whole = Reference(model.program).push(frames)
    np.testing.assert_array_equal(sanitized_rows(model, frames, [3, 50]), whole)
    assert (whole[: len(expected)] != expected[: len(whole)]).any()


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_the_chip_gives_the_same_bits(seed, compiler):
    model, frames, expected = case(seed)
    np.testing.assert_array_equal(session(emulated(model, compiler), frames), expected)


@pytest.mark.parametrize("seed", range(20))
def test_the_range_proof_holds_at_the_fastest_rate(seed):
    rng = np.random.default_rng(seed)
    track = random_track(ops.INPUT, 5, rng).model_copy(update={"rate": 32767, "rate_shift": 0})
    program = as_model(counts(5), [track]).program
    bounds, reference = prove_ranges(program)[track.name], Reference(program)
    for frame in random_frames(program.front_end, 60, rng):
        (row,), tracker = reference.push(frame[None]), reference.tracker
        assert (bounds.value.low <= row).all() and (row <= bounds.value.high).all()
        for values in (tracker.mean, tracker.gain):
            assert (bounds.accumulator.low <= values).all()
            assert (values <= bounds.accumulator.high).all()


@pytest.fixture(scope="module")
def stage():
    """Of a filter that tracks with a time constant of 100 bins."""
    rng = np.random.default_rng(0)
    arrays = {"counts": rng.poisson(20, (8000, 4)), "kinematics": rng.normal(size=8000)}
    recording = edgebmi.load_recording(arrays | {"bin_seconds": 0.05})
    return edgebmi.train(recording, recipe="kalman", settings={"track_seconds": 5}).input_stage


def standardised(stage, frames):
    return stage.standardised(stage.run([np.asarray(frames).astype(np.uint8)]))


def test_it_starts_from_the_training_statistics_and_has_its_time_constant(stage):
    np.testing.assert_allclose(stage.untracked.mean, 20, atol=0.3)
    reference = Reference(stage.program())
    first = stage.standardised(reference.push(np.full((100, 4), 28, np.uint8))[0])
    np.testing.assert_allclose(first, stage.untracked.standardised(28), rtol=0.01)
    track = stage.ops[-1]
    mean = (reference.tracker.mean / 2**15 * 2**track.shift + track.offset) / track.scale
    np.testing.assert_allclose(mean, 28 - (28 - stage.untracked.mean) / np.e, atol=0.1)


@pytest.mark.parametrize("gain", [0.6, 3])
def test_another_gain_and_baseline_come_out_as_in_training(stage, gain):
    usual = np.random.default_rng(1).poisson(20, (3000, 4))
    wanted, found = (standardised(stage, x)[1500:] for x in (usual, np.rint(gain * usual + 9)))
    assert np.abs(found - wanted).mean() < 0.1  # whole counts alone give up to 0.08
    assert np.abs(stage.untracked.standardised(gain * usual + 9)[1500:] - wanted).mean() > 0.3


def test_a_dead_channel_goes_to_its_mean_and_comes_back_at_twice_its_gain_at_most(stage):
    usual = np.random.default_rng(1).poisson(20, (1500, 4))
    found = standardised(stage, np.r_[np.zeros((1500, 4)), usual])
    assert np.abs(found[1400:1500]).max() < 0.01
    assert (np.abs(found[1500]) <= 2.01 * usual[0] * stage.untracked.gain).all()
    assert np.abs(found[-300:] - standardised(stage, usual)[-300:]).mean() < 0.02


def test_a_burst_teaches_no_more_than_a_few_deviations_would(stage):
    usual = np.random.default_rng(1).poisson(20, (300, 4))
    burst = usual.copy()
    burst[100:103] = 255  # fifty deviations, which would move the mean by one and a half
    assert np.abs(standardised(stage, burst) - standardised(stage, usual))[103:].mean() < 0.08


@pytest.mark.parametrize(
    "which",
    [("gru", "counts"), ("aegru", "counts"), pytest.param(("gru", "raw"), marks=pytest.mark.long)],
)
def test_trained_models_verify(trained, which, tmp_path):
    edgebmi.save_model(trained(*which, track_seconds=1), tmp_path / "a.ebmi")
    model = edgebmi.load_model(tmp_path / "a.ebmi")
    assert model.program.track and edgebmi.verify(model).passed
    assert edgebmi.verify(edgebmi.mask_channels(model, [3])).passed


@pytest.mark.parametrize("recipe", ["gru", "wiener", "ukf"])
def test_it_runs_on_across_pauses_wherever_a_model_is_scored(tmp_path, recipe):
    spikes, movement = tuned(600)
    times = np.arange(600) * 0.02 + np.arange(600) // 100
    recording = edgebmi.load_recording(write_table(tmp_path / "a.csv", times, spikes, movement))
    model = edgebmi.train(recording, recipe=recipe, settings=BRIEF | {"track_seconds": 2})
    decoded, score = edgebmi.predict(model, recording), [*model.scores.values()][-1].test_r2
    assert score == pytest.approx(edgebmi.metrics.r2(movement[450:], decoded[450:]), abs=1e-5)
    assert score == pytest.approx(edgebmi.report(model, recording).r2, abs=1e-4)
    if recipe == "ukf":
        return
    decoder, segments = edgebmi.StreamingDecoder(model), np.split(spikes, 6)
    assert len(Timeline.of(model.program.front_end, recording).starts) == len(segments)
    for call, same in (("restart", True), ("reset", False)):
        decoder.reset()
        rows = [getattr(decoder, call)() or decoder.push(segment) for segment in segments]
        assert np.array_equal(np.concatenate(rows), decoded) == same
    np.testing.assert_array_equal(edgebmi.predict(model, recording, backend="onnx"), decoded)
    assert edgebmi.stream(model, recording, emulate="nrf52840-dk", seconds=2.4).mismatch is None


def test_a_held_decoder_learns_nothing(trained, counts_file):
    decoder = edgebmi.StreamingDecoder(trained(track_seconds=1))
    frames = np.load(counts_file)["counts"][:500]
    fresh = decoder.push(frames)
    for held in (True, False):
        decoder.reset()
        decoder.hold(held)
        decoder.push(3 * frames)
        decoder.restart()
        decoder.hold(False)
        assert np.array_equal(decoder.push(frames), fresh) == held


def test_it_adds_at_most_300_cycles_to_the_mean_step(trained, counts_file, compiler):
    frames = np.load(counts_file)["counts"][:50]
    models = trained(), trained(track_seconds=120)
    without, tracking = (measure_cost(model, frames, compiler=compiler) for model in models)
    assert 0 < tracking.estimated_cycles_per_step - without.estimated_cycles_per_step <= 300


@pytest.mark.parametrize("seconds", [-1, 0.5, 3601])
def test_a_time_constant_out_of_range_is_refused(cli, counts_file, seconds):
    assert cli("train", counts_file, "--set", f"track_seconds={seconds}").refused("track_seconds")
