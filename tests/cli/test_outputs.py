"""Nothing is lost, and an output is what its name says."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import onnx
import pytest

import edgebmi
from edgebmi.files import atomic_write
from edgebmi.targets.compilers import host_compiler
from support.writers import tuned, write_table

COUNTS, MOVEMENT = tuned(300)
ARRAYS = {"counts": COUNTS, "kinematics": MOVEMENT, "bin_seconds": 0.02}
WRITERS = {
    "simulate": "simulate --kind counts --seconds 1",
    "features": "features data.npz",
    "train": "train data.npz --recipe kalman",
    "predict": "predict --data data.npz",
    "mask": "mask --channels 1",
}


@pytest.fixture
def run(cli):
    np.savez("data.npz", **ARRAYS, kinematics_names=["vx", "=evil()"])
    edgebmi.save_model(edgebmi.train("data.npz", recipe="wiener"), "model.ebmi")
    return lambda command: cli(*command.split())


@pytest.mark.parametrize("command", WRITERS.values(), ids=WRITERS)
def test_no_command_replaces_a_recording_unless_forced(run, command):
    np.savez("a.npz", **ARRAYS)
    np.savez("b.npz", features=COUNTS / 3, step_seconds=0.02, kinematics=MOVEMENT)
    np.save("a.npy", COUNTS)
    np.save("hand.npy", MOVEMENT)
    write_table("a.csv", np.arange(300) * 0.02, COUNTS, MOVEMENT)
    Path("cut.npz").write_bytes(Path("a.npz").read_bytes()[:999])
    Path("backup").write_bytes(Path("a.npz").read_bytes())
    Path("a.ns6").write_bytes(b"NEURALCD")
    for name in ("a.npz", "b.npz", "a.npy", "hand.npy", "a.csv", "cut.npz", "backup", "a.ns6"):
        before = Path(name).read_bytes()
        assert run(f"{command} -o {name}").refused(name) and Path(name).read_bytes() == before
    assert run(f"{command} -o a.npz").refused("is a recording", "--force")
    assert run(f"{command} -o backup --force").code == 0
    assert Path("backup").read_bytes() != Path("a.npz").read_bytes()


@pytest.mark.parametrize(
    ("writer", "names"),
    [
        ("simulate", ["npz"]),
        ("features", ["npz", "csv"]),
        ("predict", ["npy", "npz", "csv", "tsv"]),
    ],
)
def test_a_command_can_be_run_again(run, writer, names):
    for suffix in names:
        assert [run(f"{WRITERS[writer]} -o out.{suffix}").code for _ in range(2)] == [0, 0]


def test_only_what_can_be_made_again_replaces_a_simulation(run):
    assert run(f"{WRITERS['simulate']} -o a.npz").code == 0
    assert run(f"{WRITERS['train']} -o a.npz").refused("--force")
    np.savez("old.npz", features=COUNTS, step_seconds=0.02, times=np.arange(300))
    assert run("features data.npz -o old.npz").code == 0


def test_train_says_that_it_replaces_a_model_and_keeps_it(run):
    before = Path("model.ebmi").read_bytes()
    assert "Replacing model.ebmi; kept the old model as model-old1" in run(WRITERS["train"]).err
    assert "Replacing" not in run(WRITERS["train"]).err  # it is the same model again
    assert [path.read_bytes() for path in Path().glob("model-old*")] == [before]


@pytest.mark.parametrize("integer", [False, True])
def test_rows_are_written_as_the_name_says(run, integer):
    rows = edgebmi.predict(edgebmi.load_model("model.ebmi"), "data.npz", integer=integer)
    for suffix in ("csv", "npz", "npy"):
        assert run(f"predict --data data.npz -o rows.{suffix}" + " --integer" * integer).code == 0
    header, *lines = csv.reader(Path("rows.csv").read_text().splitlines())
    assert header == ["time", "vx", "'=evil()"]
    np.testing.assert_allclose(np.array(lines, float), np.c_[np.arange(1, 301) * 0.02, rows], 1e-8)
    for found in (np.load("rows.npy"), np.load("rows.npz")["rows"]):
        np.testing.assert_array_equal(found, rows, strict=True)


def test_a_name_of_another_format_is_refused(run):
    assert run("predict --data data.npz -o rows.mat").refused(".mat", ".csv")
    assert run(f"{WRITERS['simulate']} -o a.csv").refused(".npz")
    assert run(f"{WRITERS['train']} -o a.onnx").refused("edgebmi export")
    assert run("export -o my.onnx").refused("--target onnx")
    assert run("export --target onnx -o my.tflite").refused("--target tflite")


def test_an_export_to_a_file_name_is_that_file(run):
    assert run("export --target onnx -o my.onnx").code == 0
    assert onnx.load("my.onnx").graph.name == "step"


@pytest.mark.parametrize("done", range(4))
def test_an_export_that_is_killed_leaves_no_new_c_that_takes_the_old_header(run, monkeypatch, done):
    assert run("export").code == 0
    old = {name: Path("export", name).read_text() for name in ("bmi.c", "bmi.h")}
    louder = edgebmi.load_recording(ARRAYS | {"kinematics": 2 * MOVEMENT})
    model, replace, calls = edgebmi.train(louder, recipe="wiener"), Path.replace, []
    files = len(list(Path("export").iterdir()))

    def until_killed(path, target):
        if len(calls) == files - done:
            raise KeyboardInterrupt
        calls.append(replace(path, target))

    monkeypatch.setattr(Path, "replace", until_killed)
    if done:
        with pytest.raises(KeyboardInterrupt):
            edgebmi.export_model(model, "export")
    else:
        edgebmi.export_model(model, "export")
    new_c, new_h = (Path("export", name).read_text() != text for name, text in old.items())
    command = [*host_compiler().command, "-c", "export/bmi.c", "-o", "bmi.o"]
    compiles = subprocess.run(command, capture_output=True).returncode == 0
    assert compiles == (new_c == new_h) and new_c >= new_h


def test_leftovers_are_cleared_but_no_file_that_is_being_written(tmp_path):
    leftover, own = tmp_path / ".0123456789abcdef.partial", tmp_path / "notes.partial"
    leftover.touch()
    own.touch()
    with atomic_write(tmp_path / "a") as first:
        with atomic_write(tmp_path / "b") as second:
            second.write(b"b")
        first.write(b"a")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "notes.partial"]
