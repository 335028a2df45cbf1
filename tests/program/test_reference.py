import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgebmi.program import ops
from edgebmi.program.reference import Reference
from support.programs import as_model, counts, layer, random_frames, random_model


def rows_of(operations, values):
    program = as_model(counts(1), operations).program
    return Reference(program).push(np.c_[values].astype(np.uint8))[:, 0].tolist()


PLUS_TEN = ops.Dense(name="x", source="input", layer=layer([[1]], [10], 0))


def test_history_before_the_first_step_is_what_silence_gives():
    assert rows_of([PLUS_TEN, ops.Delay(name="y", source="x", steps=2)], [1, 2, 3]) == [10, 10, 11]
    window = ops.WindowSum(name="y", source="x", steps=3, shift=0)
    assert rows_of([PLUS_TEN, window], [1, 2, 3, 4]) == [31, 33, 36, 39]


def test_a_delay_can_start_from_zero():
    delay = ops.Delay(name="y", source="x", steps=2, from_zero=True)
    assert rows_of([PLUS_TEN, delay], [1, 2, 3]) == [0, 0, 11]


def test_relu_keeps_what_is_above_zero():
    centred = ops.Dense(name="x", source="input", layer=layer([[1]], [-2], 0))
    assert rows_of([centred, ops.Relu(name="y", source="x")], [0, 2, 3, 255]) == [0, 0, 1, 253]


def test_a_state_starts_at_zero():
    state = ops.State(name="before", feedback="y", width=1)
    total = ops.Add(name="y", left="before", right="x")
    assert rows_of([PLUS_TEN, state, total], [1, 2, 3]) == [11, 23, 36]


def test_a_table_clamps_at_both_ends():
    table = ops.Table(name="t", values=np.array([5, 6, 7, 8], np.int16), shift=1, signed=True)
    centred = ops.Dense(name="x", source="input", layer=layer([[1]], [-6], 0))
    lookup = ops.Lookup(name="y", source="x", table=table)
    assert rows_of([centred, lookup], [0, 3, 4, 5, 6, 7, 8, 200]) == [5, 5, 6, 6, 7, 7, 8, 8]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.lists(st.floats(0, 1), max_size=6))
def test_any_chunking_gives_the_same_rows(seed, cuts):
    program = random_model(seed).program
    frames = random_frames(program.front_end, 12, np.random.default_rng(seed))
    reference = Reference(program)
    whole = reference.push(frames)
    reference.reset()
    chunks = np.split(frames, sorted(int(cut * len(frames)) for cut in cuts))
    np.testing.assert_array_equal(np.concatenate([reference.push(c) for c in chunks]), whole)


@pytest.mark.parametrize("recipe", ["aegru", "qrnn-400"])
def test_leading_silence_changes_no_row_of_a_windowed_model(trained, recipe):
    model = trained(recipe)
    frames = np.vstack([np.zeros((150, 96), np.int16), model.vector.frames])
    np.testing.assert_array_equal(Reference(model.program).push(frames)[150:], model.vector.rows)


@pytest.mark.parametrize("recipe", ["gru", "qrnn", "aegru", "qrnn-400"])
def test_a_row_depends_on_its_own_step_and_on_no_later_one(trained, recipe):
    model = trained(recipe, update_seconds=0)
    frames = model.vector.frames.copy()
    frames[100:] += 5
    differs = (Reference(model.program).push(frames) != model.vector.rows).any(axis=1)
    assert differs.argmax() == 100


@pytest.mark.parametrize(
    "operations",
    [
        [ops.Delay(name="y", source="missing", steps=1)],
        [PLUS_TEN, PLUS_TEN],
        [ops.Slice(name="y", source="input", start=1, width=1)],
        [PLUS_TEN, ops.State(name="y", feedback="x", width=1)],
        [ops.Dense(name="y", source="input", layer=layer([[1, 1]], [0], 0))],
    ],
)
def test_a_malformed_program_is_refused(operations):
    with pytest.raises(ValueError):
        as_model(counts(1), operations)
