"""`export` and `predict` with ONNX and TFLite, as commands."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import edgebmi
from support.interchange import short_counts

pytestmark = pytest.mark.parametrize("target", ["onnx", "tflite"])


def test_export_and_predict(cli, trained, counts_file, tmp_path, target):
    model, data = trained(), short_counts(counts_file, tmp_path)
    edgebmi.save_model(model, "model.ebmi")
    printed, path = cli("export", "--target", target).out, Path(f"export/bmi.{target}")
    assert str(path) in printed and str(model.outputs[0].scale) in printed
    assert "front end" not in printed
    first = path.read_bytes()
    facts = json.loads(cli("export", "--target", target, "--json").out)
    assert facts["files"] == [str(path)] and not facts["starts_after_front_end"]
    assert path.read_bytes() == first and list(path.parent.iterdir()) == [path]
    assert cli("predict", "--data", data, "--backend", target, "-o", "rows.npy").code == 0
    np.testing.assert_array_equal(np.load("rows.npy"), edgebmi.predict(model, data, backend=target))


def test_a_model_on_raw_signal_says_where_it_starts(cli, trained, target):
    edgebmi.save_model(trained("gru", "raw"), "model.ebmi")
    assert "starts after the front end" in cli("export", "--target", target).out
    assert b"starts after the front end" in Path(f"export/bmi.{target}").read_bytes()


def test_a_users_own_file_is_left_alone(cli, trained, target):
    edgebmi.save_model(trained(), "model.ebmi")
    own = Path(f"mine.{target}")
    own.write_bytes(b"\x08\x07a network\nof my own")
    assert cli("export", "--target", target, "--name", "mine", "-o", ".").refused("left alone")
    assert own.read_bytes() == b"\x08\x07a network\nof my own"


def test_refusals_write_nothing(cli, trained, counts_file, monkeypatch, target):
    edgebmi.save_model(trained(), "model.ebmi")
    edgebmi.save_model(trained("ukf"), "ukf.ebmi")
    assert cli("export", "--target", target, "--name", "../up").refused("../up")
    assert cli("export", "ukf.ebmi", "--target", target).refused("--recipe kalman")
    predict = ("--data", counts_file, "--backend", target, "-o", "rows.npy")
    assert cli("predict", "ukf.ebmi", *predict).refused("--recipe kalman")
    with pytest.raises(edgebmi.InputError, match="speed or size"):
        edgebmi.export_model(trained(), "export", target=target, optimize="fun")
    for module in ("edgebmi.export.onnx", "edgebmi.export.tflite.generator"):
        monkeypatch.setitem(sys.modules, module, None)
    assert cli("export", "--target", target).refused("pip install")
    assert {path.name for path in Path().iterdir()} == {"model.ebmi", "ukf.ebmi"}
