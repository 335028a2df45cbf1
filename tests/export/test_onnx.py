"""The ONNX export gives the reference's bits in onnxruntime."""

import json
from typing import get_args

import numpy as np
import onnx
import onnxruntime
import pytest

import edgebmi
from edgebmi.export.onnx import generate_onnx
from edgebmi.program import ops
from edgebmi.program.reference import Reference
from edgebmi.runtime.interpreters import onnx_interpreter
from support.interchange import RECIPES, manual_example, printed_rows, short_counts
from support.programs import FIRST_SLOW_SEED, as_model, counts, layer, random_frames, random_model

SEEDS = range(12)
ALL_SEEDS = [*SEEDS, *range(FIRST_SLOW_SEED, FIRST_SLOW_SEED + 8)]
INTEGERS = {
    getattr(onnx.TensorProto, name) for name in ["UINT8", "INT8", "INT16", "INT32", "INT64"]
}


def assert_standard_and_integer(model):
    proto = onnx.load_from_string(generate_onnx(model))
    onnx.checker.check_model(proto, full_check=True)
    graph = onnx.shape_inference.infer_shapes(proto, strict_mode=True).graph
    assert {node.domain for node in graph.node} == {""}
    values = [*graph.input, *graph.value_info, *graph.output]
    assert len(values) == len(graph.input) + len(graph.node)
    assert {value.type.tensor_type.elem_type for value in values} <= INTEGERS


def assert_same_bits(model, frames):
    np.testing.assert_array_equal(
        onnx_interpreter(model).push(frames), Reference(model.program).push(frames)
    )


@pytest.mark.parametrize("seed", ALL_SEEDS)
def test_random_programs(seed):
    model = random_model(seed)
    assert_standard_and_integer(model)
    assert_same_bits(model, random_frames(model.program.front_end, 30, np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if seed % 3])
def test_inner_tensors_of_random_programs(seed):
    """In the sum that ends a random program, a last bit can vanish."""
    program = random_model(seed).program
    frames = random_frames(program.front_end, 24, np.random.default_rng(seed))
    for name in {op.kind: op.name for op in reversed(program.ops)}.values():
        probe = ops.Slice(name="probe", source=name, start=0, width=program.widths()[name])
        assert_same_bits(as_model(program.front_end, [*program.ops, probe]), frames)


def test_the_seeds_reach_every_operation():
    reached = {type(op) for seed in ALL_SEEDS for op in random_model(seed).program.ops}
    assert reached == set(get_args(ops.Op))


@pytest.mark.parametrize("bits", [8, 16])
def test_ties_of_both_signs_and_saturation_at_every_shift(bits):
    frames = np.arange(256, dtype=np.uint8)[:, None]
    for shift in ops.SHIFTS[bits]:
        tie = 1 << max(shift - 1, 0)
        large = 2**60 if bits == 16 else 2**30
        weights = np.array([[1], [-1], [127], [-128]] * 2, f"int{bits}")
        bias = [tie - 128, 128 - tie, 0, 0, large, -large, large - 1, 1 - large]
        bias = np.array(bias, f"int{4 * bits}")
        chosen = ops.Layer(name="layer", weights=weights, bias=bias, shift=shift)
        dense = ops.Dense(name="dense", source=ops.INPUT, layer=chosen)
        assert_same_bits(as_model(counts(1), [dense]), frames)


@pytest.mark.parametrize("recipe", RECIPES)
def test_every_recipe_that_goes_on_the_chip(trained, counts_file, tmp_path, recipe):
    model, data = trained(recipe), short_counts(counts_file, tmp_path, 120)
    assert_standard_and_integer(model)
    expected = edgebmi.predict(model, data, integer=True)
    assert len(np.unique(expected)) > 10
    rows = edgebmi.predict(model, data, backend="onnx", integer=True)
    np.testing.assert_array_equal(rows, expected, strict=True)


def test_a_reset_brings_back_silence_that_is_not_zero():
    lifted = ops.Dense(name="lifted", source=ops.INPUT, layer=layer([[1]], [7], 0))
    model = as_model(counts(1), [lifted, ops.Delay(name="late", source="lifted", steps=2)])
    interpreter = onnx_interpreter(model)
    for _ in range(2):
        assert interpreter.push(np.uint8([[1], [2], [3], [4]])).ravel().tolist() == [7, 7, 8, 9]
        interpreter.reset()


def test_the_manual_runs_without_edgebmi_also_on_the_shorter_state(trained, counts_file, tmp_path):
    model, data = trained("aegru"), short_counts(counts_file, tmp_path)
    edgebmi.export_model(model, tmp_path / "export", target="onnx", optimize="size")
    sessions = map(
        onnxruntime.InferenceSession, [tmp_path / "export/bmi.onnx", generate_onnx(model)]
    )
    shorter, longer = (session.get_inputs()[1].shape for session in sessions)
    assert shorter < longer
    rows = printed_rows(manual_example("import onnxruntime"), tmp_path, without="edgebmi")
    np.testing.assert_array_equal(rows, edgebmi.predict(model, data))


def test_a_model_on_raw_signal_takes_the_features_that_the_manual_names(trained, raw_file):
    model = trained("gru", "raw")
    session = onnxruntime.InferenceSession(generate_onnx(model))
    assert json.loads(session.get_modelmeta().custom_metadata_map["starts_after_front_end"])
    features = edgebmi.compute_features(raw_file, "esa", window_seconds=0.004, integer=True).values
    state, rows = np.zeros(session.get_inputs()[1].shape, np.int16), []
    for step in (128 * features).astype(np.int32):
        row, state = session.run(None, {"features": step[None], "state": state})
        rows.append(row[0])
    np.testing.assert_array_equal(
        rows, edgebmi.predict(model, raw_file, backend="onnx", integer=True)
    )
    assert_same_bits(model, model.vector.frames)
