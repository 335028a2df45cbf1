import copy
import subprocess
import sys

import numpy as np
import pytest

import edgebmi
from edgebmi.program import ops
from support.interchange import manual_example, printed_rows, short_counts
from support.programs import as_model, counts, layer


@pytest.fixture(autouse=True)
def shared_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("EDGEBMI_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture
def builds(shared_cache, tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("EDGEBMI_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "builds"


def running_sum(weight=1):
    """Of the first of two channels."""
    first = ops.Dense(name="first", source=ops.INPUT, layer=layer([[weight, 0]], [0], 0))
    before = ops.State(name="before", feedback="sum", width=1)
    return as_model(counts(2), [first, before, ops.Add(name="sum", left="before", right="first")])


@pytest.mark.parametrize("kind", ["counts", "raw"])
def test_any_chunking_gives_the_rows_of_predict(trained, counts_file, raw_file, kind):
    model, data = trained("gru", kind), counts_file if kind == "counts" else raw_file
    decoder, frames = edgebmi.StreamingDecoder(model), np.load(data)[kind]
    rate, expected = 250 if kind == "counts" else 30000, edgebmi.predict(model, data)
    facts = decoder.channels, decoder.outputs, decoder.frame_hz, decoder.step_seconds
    assert facts == (96, 2, rate, 0.004)
    cuts = np.sort([0, 1, 2, *np.random.default_rng(0).integers(0, len(frames), 300)])
    for chunks in (np.split(frames, cuts), [frames], [np.asfortranarray(frames, np.float32)]):
        rows = [decoder.push(chunk) for chunk in chunks]
        np.testing.assert_array_equal(np.concatenate(rows), expected, strict=True)
        decoder.reset()


def test_the_manual_runs_without_torch(trained, counts_file, tmp_path):
    data = short_counts(counts_file, tmp_path)
    edgebmi.save_model(trained(), tmp_path / "model.ebmi")
    rows = printed_rows(manual_example("StreamingDecoder"), tmp_path, without="torch")
    np.testing.assert_array_equal(rows, edgebmi.predict(trained(), data))


def test_two_decoders_share_no_state():
    one, other = edgebmi.StreamingDecoder(running_sum()), edgebmi.StreamingDecoder(running_sum())
    first = one.push([5, 0])
    assert other.push([2, 0]).tolist() == [[2]]
    other.reset()
    assert one.push([1, 0]).tolist() == [[6]] and first.tolist() == [[5]]
    with pytest.raises(TypeError, match="make another"):
        copy.copy(one)


def test_frames_of_any_layout_and_type_of_number():
    decoder, table = edgebmi.StreamingDecoder(running_sum()), np.uint8([[1, 9, 9], [2, 9, 9]])
    read_only = np.frombuffer(bytes([1, 9, 2, 9]), np.uint8).reshape(2, 2)
    for frames in (table[:, ::2], read_only, read_only.astype(">i4"), read_only.tolist()):
        assert decoder.push(frames).tolist() == [[1], [3]]
        decoder.reset()
    assert decoder.push([True, False]).tolist() == [[1]]


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([1, 2, 3], r"shape \[3\].*2 channels"),
        (np.zeros((2, 5), np.uint8), r"shape \[2, 5\]"),
        (np.zeros((1, 1, 2), np.uint8), "shape"),
        (7, "shape"),
        ([[1, 2], [3]], "not an array"),
        (["1", "2"], "type"),
        ([1j, 0], "type"),
        ([[1, 0], [0, 256]], "channel 1 holds 256.*0 to 255"),
        (np.int8([-1, 0]), "channel 0 holds -1"),
        ([0.5, 0], "holds 0.5"),
        ([0, np.nan], "holds nan"),
        ([np.inf, 0], "holds inf"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bad_frames_are_refused_and_leave_the_state(frames, words):
    decoder = edgebmi.StreamingDecoder(running_sum())
    decoder.push([4, 0])
    with pytest.raises(edgebmi.InputError, match=words):
        decoder.push(frames)
    assert decoder.push([1, 0]).tolist() == [[5]]


def test_raw_samples_do_not_wrap_round(trained):
    with pytest.raises(edgebmi.InputError, match=r"holds 32768.*-32768 to 32767"):
        edgebmi.StreamingDecoder(trained("gru", "raw")).push(np.full(96, 32768, np.uint16))


def test_a_model_that_no_chip_runs_is_refused(trained):
    with pytest.raises(edgebmi.InputError, match="--recipe kalman"):
        edgebmi.StreamingDecoder(trained("ukf"))


def test_a_cached_build_needs_no_compiler_and_serves_only_its_own_model(builds, monkeypatch):
    edgebmi.StreamingDecoder(running_sum())
    monkeypatch.setenv("CC", "false")
    assert edgebmi.StreamingDecoder(running_sum()).push([3, 0]).tolist() == [[3]]
    with pytest.raises(edgebmi.ToolError, match="CC=false"):
        edgebmi.StreamingDecoder(running_sum(weight=2))
    assert len(list(builds.iterdir())) == 1


@pytest.mark.parametrize("kept", [0, 4096])
def test_a_damaged_build_is_made_again(builds, monkeypatch, kept):
    edgebmi.StreamingDecoder(running_sum())
    (path,) = builds.iterdir()
    path.write_bytes(path.read_bytes()[:kept])
    assert edgebmi.StreamingDecoder(running_sum()).push([3, 0]).tolist() == [[3]]
    monkeypatch.setenv("CC", "false")
    assert edgebmi.StreamingDecoder(running_sum()).push([3, 0]).tolist() == [[3]]


def test_a_cache_that_cannot_be_written_is_done_without(builds):
    builds.parent.write_text("a file")
    assert edgebmi.StreamingDecoder(running_sum()).push([3, 0]).tolist() == [[3]]
    assert builds.parent.read_text() == "a file"


def test_processes_fill_the_cache_together(builds, tmp_path):
    edgebmi.save_model(running_sum(), tmp_path / "model.ebmi")
    code = "import edgebmi; print(edgebmi.StreamingDecoder('model.ebmi').push([3, 0]))"
    started = [
        subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    assert [process.communicate()[0].strip() for process in started] == [b"[[3.]]"] * 3
    assert {path.suffix for path in builds.iterdir()} == {".so"}
