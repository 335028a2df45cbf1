"""The default recipe on real recordings."""

import numpy as np
import pytest

import edgebmi
from edgebmi import metrics
from support.environment import shared


def full_length(test):
    """One worker trains the model, once."""
    return pytest.mark.long(pytest.mark.xdist_group("jango")(test))


@pytest.fixture(scope="module")
def model():
    return edgebmi.train(shared("decoding/jango_day0.npz"))


def day(number):
    return dict(np.load(shared(f"decoding/jango_day{number}.npz")))


def last_quarter(model, arrays):
    decoded = edgebmi.predict(model, edgebmi.load_recording(arrays), backend="c")
    start = len(decoded) * 3 // 4
    return metrics.r2(arrays["kinematics"][start:], decoded[start:])


@pytest.mark.long
def test_a_sixth_of_its_training_beats_the_wiener_filter():
    path = shared("decoding/jango_day0.npz")
    scores = edgebmi.train(path, settings={"batches": 250}).scores
    wiener = edgebmi.train(path, recipe="wiener").scores["integer"]
    assert scores["integer"].test_r2 >= max(wiener.test_r2, scores["float"].test_r2 - 0.01)


@pytest.mark.long
@pytest.mark.accuracy
def test_at_full_length_it_keeps_its_floor_on_reaching():
    scores = edgebmi.train(shared("decoding/indy_20160927_04.npz")).scores
    assert scores["integer"].test_r2 >= max(0.70, scores["float"].test_r2 - 0.01)


@full_length
def test_its_score_holds_for_an_hour_without_a_reset(model):
    in_float = model.scores["float"].test_r2
    assert model.scores["integer"].test_r2 >= max(0.95, in_float - 0.01)

    real = day(0)
    long = edgebmi.load_recording({"counts": np.tile(real["counts"], (4, 1)), "bin_seconds": 0.05})
    decoded = edgebmi.predict(model, long, backend="c")
    assert (len(decoded) - 6000) * 0.05 > 3600
    assert metrics.r2(real["kinematics"][-6000:], decoded[-6000:]) >= in_float - 0.01


@full_length
def test_it_bears_the_death_of_a_fifth_of_its_channels(model):
    rng, scores = np.random.default_rng(0), []
    for _ in range(10):
        arrays, dead = day(0), rng.choice(96, 19, replace=False)
        arrays["counts"][:, dead] = 0
        masked = edgebmi.mask_channels(model, dead)
        scores.append([last_quarter(model, arrays), last_quarter(masked, arrays)])
    assert np.mean(scores, axis=0).min() >= 0.93


def two_minutes(arrays):
    return edgebmi.load_recording(arrays | {x: arrays[x][:2400] for x in ("counts", "kinematics")})


@full_length
def test_on_a_later_day_adapting_helps_and_so_does_a_minute_of_labels(model):
    later = day(16)
    adapted = edgebmi.adapt(model, two_minutes(later))
    resumed = edgebmi.train(two_minutes(later), resume=model)
    scores = [last_quarter(each, later) for each in (model, adapted, resumed)]
    assert 0.85 <= scores[0] <= scores[1] - 0.01 and min(scores[1:]) >= 0.92
    same_day = edgebmi.adapt(model, two_minutes(day(0)))
    assert last_quarter(same_day, day(0)) >= last_quarter(model, day(0)) - 0.005


@full_length
def test_tracking_follows_a_later_day_and_costs_next_to_nothing_on_the_first(model):
    tracked = edgebmi.train(shared("decoding/jango_day0.npz"), settings={"track_seconds": 120})
    assert last_quarter(tracked, day(16)) >= max(0.905, last_quarter(model, day(16)))
    assert last_quarter(tracked, day(0)) >= last_quarter(model, day(0)) - 0.005
