"""Pauses, gaps in behaviour, and other clocks."""

import numpy as np
import pytest
from scipy.signal import butter, filtfilt

import edgebmi
from edgebmi import metrics
from edgebmi.recordings.clock import clock_of_times
from edgebmi.recordings.frames import ArrayFrames
from edgebmi.training import fitter
from support.writers import BRIEF, behaviour, frames, tuned, write_nsx, write_table

pytestmark = pytest.mark.filterwarnings("ignore:.*no behaviour")

COUNTS, MOVEMENT = tuned(400)
STARTS = [0, 120, 123, 230, 350]
TIMES = np.arange(400) * 0.02 + 5 * np.searchsorted(STARTS, np.arange(400), "right")


@pytest.fixture
def paused(tmp_path):
    def load(counts=COUNTS, movement=MOVEMENT):
        return edgebmi.load_recording(write_table(tmp_path / "a.csv", TIMES, counts, movement))

    return load


def alone(segment):
    key = {"counts": "bin_seconds", "raw": "rate_hz"}[segment.kind]
    rate = segment.frame_seconds if segment.kind == "counts" else segment.rate_hz
    return edgebmi.load_recording({segment.kind: frames(segment), key: rate})


@pytest.mark.parametrize(
    ("kind", "integer"), [("esa", False), ("esa", True), ("esa-zero-phase", False)]
)
def test_no_filter_runs_across_a_pause(tmp_path, kind, integer):
    raw = np.random.default_rng(0).integers(-999, 999, (3, 1250, 3), np.int16)
    blocks = [(0, raw[0]), (30000, raw[1, :50]), (60000, raw[2])]
    recording = edgebmi.load_recording(write_nsx(tmp_path / "a.ns6", blocks, [1, 2, 3]))
    found = edgebmi.compute_features(recording, kind, integer=integer)
    first, _, last = recording.segments()
    parts = [
        edgebmi.compute_features(alone(x), kind, integer=integer).values for x in (first, last)
    ]
    np.testing.assert_array_equal(found.values, np.concatenate(parts))
    np.testing.assert_allclose(found.times[[0, 9, 10]], [0.004, 0.04, 2.004])


@pytest.mark.parametrize(("recipe", "backend"), [("gru", "reference"), ("aegru", "c")])
def test_the_decoder_is_reset_after_a_pause(paused, recipe, backend):
    recording = paused()
    assert [span.frames for span in recording.spans] == [120, 3, 107, 120, 50]
    model = edgebmi.train(recording, recipe=recipe, settings=BRIEF)
    expected = np.concatenate([edgebmi.predict(model, alone(x)) for x in recording.segments()])
    np.testing.assert_array_equal(edgebmi.predict(model, recording, backend=backend), expected)
    assert model.scores["integer"].test_r2 == pytest.approx(
        metrics.r2(MOVEMENT[300:], expected[300:])
    )


@pytest.mark.parametrize("recipe", ["gru-every-step", "aegru"])
def test_training_looks_across_no_pause(paused, monkeypatch, recipe):
    tap_at, seen = fitter.tap_at, []

    def numbered(rows, steps, ages):
        if len(rows) == 301:  # the training and validation parts, behind the row of silence
            numbers = np.arange(-1, 300)
            earlier = tap_at(fitter.torch.from_numpy(numbers), steps, ages)
            seen.append(np.concatenate([earlier(ago).numpy() for ago in (0, 4, 16)]))
        return tap_at(rows, steps, ages)

    monkeypatch.setattr(fitter, "tap_at", numbered)
    edgebmi.train(paused(), recipe=recipe, settings=BRIEF)
    assert len(seen) > 6
    for steps in seen:
        segments = np.ma.array(np.searchsorted(STARTS, steps, "right"), mask=steps < 0)
        assert (segments.min(axis=0) == segments.max(axis=0)).all()


def test_steps_without_behaviour_are_left_out(paused):
    movement = MOVEMENT.copy()
    movement[:80] = movement[250:260, 0] = movement[340:370] = np.nan
    recording = paused(movement=movement)
    with pytest.warns(UserWarning, match="120 of 400 steps"):
        model = edgebmi.train(recording, settings=BRIEF)
    test = np.flatnonzero(~np.isnan(movement).any(axis=1))[210:]
    expected = metrics.r2(movement[test], edgebmi.predict(model, recording)[test])
    report = edgebmi.report(model, recording)
    assert report.steps == 70
    assert model.scores["integer"].test_r2 == pytest.approx(expected)
    assert report.r2 == pytest.approx(expected, rel=1e-4)

    counts = COUNTS.copy()
    counts[test[0] :], movement[test] = 9, movement[test] * -50
    other = edgebmi.train(paused(counts, movement), settings=BRIEF)
    assert other.program.content_key() == model.program.content_key()  # the test part is unseen


def test_a_decoder_learns_through_pauses_and_gaps(tmp_path):
    counts, movement = tuned(2000, 24)
    movement[np.random.default_rng(0).random(2000) < 0.2] = np.nan
    times = np.arange(2000) * 0.02 + np.arange(2000) // 50
    path = write_table(tmp_path / "a.csv", times, counts, movement)
    model = edgebmi.train(path, settings={"batches": 40, "stretch_seconds": 0.4})
    assert model.scores["integer"].test_r2 > 0.7


def test_too_little_behaviour_and_nan_in_counts(cli):
    movement = MOVEMENT.copy()
    movement[20:] = np.nan
    np.savez("a.npz", counts=COUNTS, bin_seconds=0.02, kinematics=movement)
    assert cli("train", "a.npz").refused("only 20 steps with behaviour", "NaN")
    np.savez("b.npz", counts=COUNTS * movement[:, :1], bin_seconds=0.02, kinematics=MOVEMENT)
    assert cli("train", "b.npz").refused("`counts` holds NaN")


def test_behaviour_on_another_clock(cli):
    np.savez("a.npz", counts=COUNTS, bin_seconds=0.02)
    times = np.cumsum(np.random.default_rng(0).uniform(0.007, 0.009, 900))
    times = times[(times < 3) | (times > 4)]
    np.savetxt("b.csv", np.column_stack([times + 500, 2 * times]), "%.6f", ",", header="t,x")
    assert cli("train", "a.npz", "--behaviour-file", "b.csv").refused("--behaviour-offset")
    assert cli("train", "a.npz", "--behaviour-file", "b.csv", "-o", "b.csv").refused("an input")
    options = {"behaviour_file": "b.csv", "behaviour_offset_seconds": -500}
    middles = (np.arange(400) + 0.5) * 0.02
    tracked = (middles < 3) | ((middles > 4) & (middles < times[-1] + 0.004))
    position = behaviour(edgebmi.load_recording("a.npz", **options))[:, 0]
    np.testing.assert_allclose(position, np.where(tracked, 2 * middles, np.nan), atol=0.01)
    speed = behaviour(edgebmi.load_recording("a.npz", velocity=True, **options))[:, 0]
    np.testing.assert_allclose(speed, np.where(tracked, 2, np.nan), atol=0.1)


def test_velocity_is_the_papers_filter_on_each_segment(tmp_path):
    position = np.random.default_rng(0).normal(size=(400, 2)).cumsum(axis=0)
    path = write_table(tmp_path / "a.csv", TIMES, COUNTS, position)
    found = np.split(behaviour(edgebmi.load_recording(path, velocity=True)), STARTS[1:])
    for ours, part in zip(found, np.split(position, STARTS[1:]), strict=True):
        if len(part) == 3:
            assert np.isnan(ours).all()
            continue
        expected = np.gradient(filtfilt(*butter(4, 10, fs=50), part, axis=0), 0.02, axis=0)
        np.testing.assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize("place", [2**20 - 1, 2**20, 2**20 + 1])
def test_times_are_followed_from_chunk_to_chunk(place):
    times = 5 + np.arange(2**20 + 9) / 30000
    times[place] = 0
    assert len(clock_of_times("a", ArrayFrames(times[:, None])).spans) == 1
    times = 5 + np.arange(2**20 + 9) / 30000
    times[place:] += 1
    spans = clock_of_times("a", ArrayFrames(times[:, None])).spans
    assert [span.frames for span in spans] == [place, len(times) - place]
