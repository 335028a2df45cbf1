"""The parts of each split, and that nothing crosses from one into another."""

import numpy as np
import pytest

import edgebmi
from edgebmi.features.front_ends import plain_front_end
from edgebmi.recordings.views import with_channels, with_parts
from edgebmi.studies.splits import Fold, Layout, folds_of
from edgebmi.studies.study_file import Experiment
from support.studies import ONE_DAY, cached_models, day_arrays, write_study
from support.writers import write_sabes


def parts_of(layout, minutes=None, **design):
    return [fold.parts(layout) for fold in folds_of(Experiment(**design), minutes)]


def layout_of(**changes):
    return Layout.of(edgebmi.load_recording(day_arrays() | changes))


def view(recording, *parts):
    return with_parts(recording, plain_front_end(recording, None), parts)


@pytest.mark.parametrize(
    "design, sizes",
    [
        ({}, [(200, 100, 100)]),
        ({"shares": [80, 10, 10]}, [(320, 40, 40)]),
        ({"split": "trials"}, [(210, 90, 100)]),  # 7, 3 and 4 trials of 30 steps; the last is cut
        ({"split": "blocks"}, [(320, 40, 40)] * 10),
        ({"split": "k-fold"}, [(256, 64, 80)] * 5),
        ({"split": "k-fold", "folds": 2}, [(160, 40, 200)] * 2),
    ],
)
def test_parts_are_disjoint_and_complete(design, sizes):
    folds = parts_of(layout_of(), **design)
    assert [tuple(map(len, parts)) for parts in folds] == sizes
    for parts in folds:
        assert sorted(np.concatenate(parts)) == list(range(400))
    if len(folds) > 1:
        assert np.concatenate([parts.test for parts in folds]).tolist() == list(range(400))


def test_shares_and_minutes_count_steps_with_behaviour():
    kinematics = day_arrays()["kinematics"]
    kinematics[:200] = np.nan
    (parts,) = parts_of(layout_of(kinematics=kinematics), minutes=0.05)
    assert [(part[0], part[-1]) for part in parts] == [(0, 259), (300, 349), (350, 399)]


def test_neurobench_keeps_its_own_borders(tmp_path):
    write_sabes(tmp_path / "session.mat")
    recording = edgebmi.load_recording(tmp_path / "session.mat", split="neurobench")
    (parts,) = parts_of(Layout.of(recording), split="neurobench")
    assert (parts.validation[0], parts.test[0]) == recording.fixed_split


def test_no_window_reaches_over_a_border():
    ones = edgebmi.load_recording(day_arrays() | {"counts": np.ones((400, 8))})
    parts = Fold("blocks", (), 4, 10).parts(Layout.of(ones))
    joined = view(ones, *parts)
    sums = edgebmi.compute_features(joined, window_seconds=0.5).values[:, 0]
    # The training part is in two pieces, one on each side of the other parts.
    assert np.flatnonzero(sums == 1).tolist() == [0, 120, 320, 360]
    assert joined.fixed_split == (320, 360)
    np.testing.assert_array_equal(joined.kinematics, ones.kinematics[np.concatenate(parts)])


def test_a_view_keeps_the_pauses_of_its_recording():
    paused = view(edgebmi.load_recording(day_arrays()), np.r_[:100, 150:400])
    again = view(paused, np.arange(90, 120))
    assert [span.frames for span in again.spans] == [10, 20]
    np.testing.assert_array_equal(
        again.first_frames(30), day_arrays()["counts"][np.r_[90:100, 150:170]]
    )


def test_raw_steps_stay_with_their_behaviour_at_a_fractional_rate():
    rate = 24414.0625
    step_of_frame = (np.arange(int(rate)) / rate // 0.004).astype(np.int16)
    recording = edgebmi.load_recording(
        {
            "raw": np.c_[step_of_frame, step_of_frame],
            "rate_hz": rate,
            "kinematics": np.arange(250.0),
            "kinematics_hz": 250,
        }
    )
    for start in range(20):
        joined = view(recording, np.arange(100 + start, 150), np.arange(start, 60), np.r_[200:240])
        front_end = plain_front_end(joined, None)
        middles = [
            segment.first_frames(segment.samples)[front_end.frames_for(step) + 48, 0]
            for segment in joined.segments()
            for step in range(front_end.steps_in(segment.samples))
        ]
        assert joined.behaviour(len(middles), 0.004)[:, 0].tolist() == middles
        assert [middles[border] for border in joined.fixed_split] == [start, 200]


def test_waveforms_go_with_their_steps_and_channels(tmp_path):
    write_sabes(tmp_path / "session.mat")
    recording = edgebmi.load_recording(tmp_path / "session.mat")
    steps = np.r_[900:1200], np.r_[100:300, 500:600]
    moved = view(with_channels(recording, ["M1 003", "gone", "M1 001"]), *steps)
    whole, found = (
        edgebmi.compute_features(each, "amplitude-sum1", window_seconds=0.004).values
        for each in (recording, moved)
    )
    assert found.any()
    np.testing.assert_allclose(found, whole[np.concatenate(steps)][:, [2, 5, 0]])  # 5 is silent


@pytest.mark.usefixtures("no_page")
def test_the_test_part_shapes_neither_a_model_nor_a_search(tmp_path):
    study = write_study(
        tmp_path,
        ONE_DAY
        + """
        [[experiments]]
        decoders = ["gru", "wiener", "kalman"]
        settings = { batches = 4, units = 4, encoder_units = 4 }
        [search]
        decoders = ["wiener"]
        trials = 2
        space.window_seconds = { low = 0.05, high = 0.5 }
        """,
    )

    def run_with_changed(name, steps):
        arrays = day_arrays()
        arrays["kinematics"][steps] = 5 - 9 * arrays["kinematics"][steps]
        arrays["counts"][steps] = 40 - arrays["counts"][steps]
        np.savez(tmp_path / "day0.npz", **arrays)
        return edgebmi.run_study(study, tmp_path / name, jobs=1)

    plain, changed = run_with_changed("plain", slice(0)), run_with_changed("test", slice(300, 400))
    assert len(cached_models(plain)) == 5 and cached_models(changed) == cached_models(plain)
    for table in ("runs", "search"):
        for before, after in zip(plain.tables[table], changed.tables[table], strict=True):
            differing = {column for column in before if before[column] != after[column]}
            assert all(column.startswith("test_") for column in differing)
            assert ("test_r2" in differing) == before.get("winner", True)
    winners = [edgebmi.load_model(result.winner) for result in (plain, changed)]
    assert winners[0].content_key("scores") == winners[1].content_key("scores")

    study.write_text(study.read_text().partition("[search]")[0])
    control = run_with_changed("training", slice(100, 200))
    assert len(cached_models(control)) == 3
    assert not set(cached_models(control)) & set(cached_models(plain))


def test_thresholds_come_from_the_training_part_of_a_rotated_split(tmp_path):
    edgebmi.simulate(tmp_path / "raw.npz", seconds=2, channels=3, rate_hz=10000)
    arrays = dict(np.load(tmp_path / "raw.npz"))

    def thresholds(louder):
        raw = arrays["raw"] - arrays["raw"].mean(axis=0).astype(np.int16)
        raw[louder] *= 3
        recording = edgebmi.load_recording(arrays | {"raw": raw})
        fold = Fold("blocks", (), 1, 4)  # validation and test come first
        joined = view(recording, *fold.parts(Layout.of(recording)))
        model = edgebmi.train(joined, recipe="kalman", features="mua")
        return model.program.front_end.signals[0].thresholds.tolist()

    assert thresholds(slice(0, 10000)) == thresholds(slice(0)) != thresholds(slice(10000, None))
