"""Training a network that moves once in several steps, and the zeros that it gets."""

import numpy as np
import pytest

import edgebmi
from edgebmi.features.timeline import Timeline
from edgebmi.program.ops import Dense
from edgebmi.training.dataset import Dataset
from edgebmi.training.recipe import load_recipe, shipped_recipes
from edgebmi.training.split import Parts
from support.programs import counts

BRIEF = {"batches": 2, "stretch_seconds": 0.1}


def layers(model):
    return {op.layer.name: op.layer.weights for op in model.program.ops if isinstance(op, Dense)}


def test_an_update_learns_from_no_row_beyond_its_part_or_its_segment():
    behaviour = np.arange(14.0)[:, None]
    behaviour[3] = np.nan
    parts = Parts(np.arange(6), np.arange(6, 14), np.arange(0))
    features, timeline = np.arange(14, dtype=np.uint8)[:, None], Timeline((0, 10), 14)
    slow = Dataset(counts(1, update_steps=3), features, behaviour, timeline, parts).by_update()
    assert slow.features.ravel().tolist() == [3, 12, 21, 33, 6, 9]
    nan = np.nan
    expected = [[2, nan, 4], [5, nan, nan], [8, 9, nan], [12, 13, nan], [nan, 4, 5], [4, 5, nan]]
    np.testing.assert_array_equal(slow.behaviour[..., 0], expected)
    assert [part.tolist() for part in slow.parts] == [[0, 1, 4, 5], [2, 3], []]
    assert slow.timeline == Timeline((0, 3, 4, 5), 6)


def test_the_stateful_recipes_update_every_40_ms_and_the_others_at_every_step():
    slow = {name for name in shipped_recipes() if load_recipe(name, {}).update_steps(0.004) > 1}
    assert slow == {"gru", "qrnn", "lstm", "srnn", "mrnn"}
    steps = [load_recipe("gru", {}).update_steps(each) for each in (0.004, 0.01, 0.03, 0.05, 0.2)]
    assert steps == [10, 4, 1, 1, 1]


@pytest.mark.parametrize("kind", ["counts", "raw"])
def test_no_row_looks_ahead_and_the_stored_vector_spans_two_updates(trained, kind):
    model = trained("gru", kind)
    front_end, frames = model.program.front_end, model.vector.frames
    assert len(model.vector.rows) >= 20 and not model.vector.rows[:9].any()
    altered = frames.copy()
    altered[front_end.frames_for(19) :, ::2] = 200
    rows = edgebmi.StreamingDecoder(model).push(altered)
    expected = model.to_behaviour(model.vector.rows)
    np.testing.assert_array_equal(rows[:19], expected[:19])
    assert (rows[19] != expected[19]).all()


def test_windows_count_in_updates(trained):
    model = trained("aegru", update_seconds=0.04)
    assert model.input_stage.window_updates == 2 and edgebmi.verify(model).passed


def test_neurobench_counts_the_products_of_updates_alone_and_the_delay_is_given(
    trained, counts_file
):
    result = edgebmi.report(trained(), counts_file, part="all")
    assert result.dense_operations == (3 * 96 * 32 + 20 * 32) / 10
    assert result.effective_macs + result.effective_acs < result.dense_operations / 2
    assert (result.update_seconds, result.added_delay_seconds) == pytest.approx((0.04, 0.036))


def test_training_goes_on_at_another_rate_of_updates(trained, counts_file):
    for old, recipe, rows in [("gru-every-step", "gru", 20), ("gru", "gru-every-step", 2)]:
        new = edgebmi.train(counts_file, resume=trained(old), recipe=recipe, settings=BRIEF)
        assert len(layers(new)["readout"]) == rows


def test_an_update_that_is_too_long_is_shortened_or_refused(counts_file):
    with pytest.warns(UserWarning, match="at most 127 steps.* every 0.508 s and not 2 s"):
        model = edgebmi.train(counts_file, settings=BRIEF | {"update_seconds": 2})
    assert model.program.front_end.update_steps == 127
    arrays = dict(np.load(counts_file))
    short = arrays | {key: arrays[key][:50] for key in ("counts", "kinematics")}
    with pytest.raises(edgebmi.InputError, match=r"too short.* lower update_seconds"):
        edgebmi.train(edgebmi.load_recording(short), settings=BRIEF)


def test_each_four_rows_keep_half_of_their_pairs_and_each_row_of_an_update_the_same_units(trained):
    found = layers(trained())
    for name in ("encoder", "gru_input", "gru_recurrent"):
        rows, columns = found[name].shape
        pairs = found[name].reshape(rows // 4, 4, columns // 2, 2).any(axis=(1, 3))
        assert (pairs.sum(axis=1) == columns // 4).all()
    assert (found["readout"].reshape(10, 2, 32).any(axis=0) == 0).mean() >= 0.5


@pytest.mark.parametrize("sparsity", [0, 0.3, 0.5])
def test_pairs_reach_the_sparsity_at_odd_sizes(trained, sparsity):
    model = trained(units=9, encoder_units=13, sparsity=sparsity)
    zeros = [(x == 0).mean() for name, x in model.float_weights.items() if "weight" in name]
    assert min(zeros) >= sparsity and max(zeros) <= sparsity * 1.5
