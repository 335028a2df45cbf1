"""A program that runs once in several steps, on the sum of their features."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgebmi
from edgebmi.program import ops
from edgebmi.program.front_end import MAX_UPDATE_STEPS, Raw
from edgebmi.program.ranges import prove_ranges
from edgebmi.program.reference import Reference
from edgebmi.runtime.interpreters import onnx_interpreter, tflite_interpreter
from support.programs import as_model, counts, layer, random_frames
from support.running import emulated


def multiples(steps):
    """Row n after an update is n + 1 times its sum."""
    chosen = layer(np.arange(1, steps + 1)[:, None], [0] * steps, 0)
    dense = ops.Dense(name="rows", source=ops.INPUT, layer=chosen)
    return as_model(counts(1, update_steps=steps), [dense])


@given(st.lists(st.integers(0, 10), max_size=4))
def test_rows_are_zero_until_the_first_update_and_then_its_own_in_turn(cuts):
    reference = Reference(multiples(3).program)
    chunks = np.split(np.arange(1, 11, dtype=np.uint8)[:, None], sorted(cuts))
    rows = np.concatenate([reference.push(chunk) for chunk in chunks])
    assert rows.ravel().tolist() == [0, 0, 6, 12, 18, 15, 30, 45, 24, 48]


@pytest.mark.parametrize("backend", [emulated, onnx_interpreter, tflite_interpreter])
def test_the_longest_update_holds_the_fullest_bins(backend):
    model, frames = multiples(MAX_UPDATE_STEPS), np.full((260, 1), 255, np.uint8)
    assert prove_ranges(model.program)["rows"].value.high[0] == 127 * 255
    rows = backend(model).push(frames)
    assert rows[125:128].ravel().tolist() == [0, 127 * 255, 32767]
    np.testing.assert_array_equal(rows, Reference(model.program).push(frames))


@pytest.mark.parametrize("steps", [2, 10, 32, MAX_UPDATE_STEPS])
def test_sums_of_raw_features_need_all_their_bits_in_every_back_end(steps):
    raw = Raw.design(2, 10000).changed(update_steps=steps)
    scale = {"offset": np.int32([2**21, 0]), "gain": np.int16([8, 4]), "shift": raw.sum_shift}
    tiled = layer(np.tile(np.eye(2), (steps, 1)), [0] * 2 * steps, 0)
    rescale = ops.Rescale(name="mean", source=ops.INPUT, **scale)
    model = as_model(raw, [rescale, ops.Dense(name="rows", source="mean", layer=tiled)])
    frames = random_frames(raw, 3 * steps, np.random.default_rng(0))
    expected = Reference(model.program).push(frames)
    assert len(np.unique(expected)) > 3
    for backend in (emulated, onnx_interpreter):
        np.testing.assert_array_equal(backend(model).push(frames), expected)
    assert np.abs(tflite_interpreter(model).push(frames) - expected).max() <= 1


def test_an_output_that_starts_above_zero_still_waits_for_the_first_update():
    constant = ops.Constant(name="rows", values=np.int16([5, 6]))
    model, frames = as_model(counts(1, update_steps=2), [constant]), np.zeros((4, 1), np.uint8)
    assert emulated(model).push(frames).ravel().tolist() == [0, 5, 6, 5]


def test_a_rescale_must_shift_the_sum_back_into_range():
    rescale = ops.Rescale(
        name="a", source=ops.INPUT, offset=np.int32([0, 0]), gain=np.int16([1, 1])
    )
    with pytest.raises(ValueError, match="does not match the steps of an update"):
        as_model(Raw.design(2, 10000).changed(update_steps=2), [rescale])


def test_a_file_of_version_3_keeps_its_update_and_its_band(request):
    stored = request.path.with_name("stored")
    assert edgebmi.describe(stored / "version3-counts.ebmi")["update_seconds"] == 0.04
    facts = edgebmi.describe(stored / "version3-raw.ebmi")
    assert (facts["features"], facts["rate_hz"], facts["band_hz"]) == ("sbp", 2000, [300, 1000])
    assert edgebmi.describe(stored / "version2-raw.ebmi")["update_seconds"] == 0.004
