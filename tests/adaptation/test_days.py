"""`train DAY1 DAY2 ...`."""

import json
import re

import numpy as np
import pytest

import edgebmi


def test_each_day_is_standardised_by_itself_and_the_model_is_set_to_the_last(day_file, score):
    arrays = dict(np.load(day_file(0)))
    louder = edgebmi.load_recording(arrays | {"counts": 3 * arrays["counts"] + 2})
    alone = edgebmi.train(day_file(0), recipe="kalman").scores["integer"].test_r2
    model = edgebmi.train([louder, day_file(0)], recipe="kalman")
    assert [day.name for day in model.day_scores] == ["the recording", "day0.npz"]
    assert [day.test_r2 for day in model.day_scores] == pytest.approx([alone] * 2, abs=0.005)
    assert score(model, day_file(0)) == pytest.approx(model.day_scores[-1].test_r2, abs=1e-5)


def test_it_learns_from_every_day_but_from_no_test_part(day_file):
    arrays, settings = dict(np.load(day_file(0))), {"batches": 2, "track_seconds": 60}

    def program(changed):
        movement = arrays["kinematics"].copy()
        movement[changed] *= -1
        first = edgebmi.load_recording(arrays | {"kinematics": movement})
        return edgebmi.train([first, day_file(5)], settings=settings).program.content_key()

    assert program(slice(0)) == program(slice(1800, None)) != program(slice(1200))


def test_the_command_prints_and_keeps_each_days_scores(cli, first_model, day_file):
    edgebmi.save_model(first_model(), "old.ebmi")
    days = day_file(5), day_file(60)
    printed = cli("train", *days, "--from", "old.ebmi", "--set", "batches=2").out
    scores = json.loads(cli("info", "--json").out)["day_scores"]
    for day, found in zip(days, scores, strict=True):
        assert re.search(rf"^{day.name} .*test R² {found['test_r2']:.3f}", printed, re.MULTILINE)
    assert "2. day60.npz" in cli("info").out


def test_days_that_differ_are_refused(cli, day_file):
    arrays = dict(np.load(day_file(0)))
    for changed, words in (
        ({"counts": arrays["counts"][:, 1:]}, "47 channels"),
        ({"bin_seconds": 0.05}, "20 frames a second"),
        ({"kinematics": arrays["kinematics"][:, :1]}, "1 outputs"),
        ({"kinematics_unit": "m/s"}, "one unit"),
    ):
        np.savez("other.npz", **arrays | changed)
        assert cli("train", day_file(0), "other.npz").refused("other.npz", words)
    assert cli("train", day_file(0), "other.npz", "-o", "other.npz").refused("also an input")
    both = cli("train", day_file(0), day_file(5), "--behaviour-file", "other.npz")
    assert both.refused("--behaviour-file")
    with pytest.raises(edgebmi.InputError, match="empty"):
        edgebmi.train([])
