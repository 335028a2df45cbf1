"""MATLAB, .npy, and objects from Python."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import edgebmi
from support.writers import BRIEF, behaviour, frames, matlab_73, tuned, write_cells

COUNTS, MOVEMENT = tuned(200)
VOLTS = np.random.default_rng(0).normal(0, 2e-5, (12000, 4))
TRAINS = [np.array([0.001, 0.002, 0.013]), np.empty(0), np.array([0.005])]
BINNED = [[2, 0, 0], [0, 0, 1], [0, 0, 0], [1, 0, 0]]


def save_matlab(path, generation, variables):
    if generation == "7.3":
        with matlab_73(path) as file:
            for name, value in variables.items():
                file[name.replace(".", "/")] = np.atleast_2d(value).T
        return path
    nested = {}
    for name, value in variables.items():
        struct, _, field = name.rpartition(".")
        (nested.setdefault(struct, {}) if struct else nested)[field] = value
    scipy.io.savemat(path, nested, do_compression=True)
    return path


@pytest.mark.parametrize("generation", ["7", "7.3"])
@pytest.mark.parametrize(
    "variables",
    [
        {"counts": COUNTS, "kinematics": MOVEMENT, "bin_seconds": 0.02},
        {"spk": COUNTS.T * 1.0, "vel": MOVEMENT.T, "fs": 50, "ids": np.arange(8)},
        {"data.y": COUNTS, "data.hand": MOVEMENT, "data.time_ms": 7000 + 20 * np.arange(200)},
    ],
)
def test_matlab_variables(tmp_path, generation, variables):
    recording = edgebmi.load_recording(save_matlab(tmp_path / "a.mat", generation, variables))
    np.testing.assert_array_equal(frames(recording), COUNTS)
    np.testing.assert_array_equal(behaviour(recording), MOVEMENT)
    assert recording.rate_hz == 50


def test_matlab_cells_are_spike_times(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"units": np.array(TRAINS, object)})
    with matlab_73(tmp_path / "new.mat") as file:
        write_cells(file, "units", [[train[None] for train in TRAINS]])
    for name in ("old.mat", "new.mat"):
        assert frames(edgebmi.load_recording(tmp_path / name)).tolist() == BINNED


def test_matlab_sparse_counts(tmp_path):
    sparse = scipy.sparse.csc_array(COUNTS * 1.0)
    scipy.io.savemat(tmp_path / "old.mat", {"x": sparse})
    with matlab_73(tmp_path / "new.mat") as file:
        file["x/data"], file["x/ir"], file["x/jc"] = sparse.data, sparse.indices, sparse.indptr
        file["x"].attrs["MATLAB_sparse"] = 200
    for name in ("old.mat", "new.mat"):
        recording = edgebmi.load_recording(tmp_path / name, bin_seconds=0.02)
        np.testing.assert_array_equal(frames(recording), COUNTS)


def test_several_readings_are_listed(cli, tmp_path):
    save_matlab(tmp_path / "a.mat", "7", {"m1": COUNTS, "pmd": COUNTS[:, :3]})
    assert cli("train", "a.mat").refused("m1, pmd", "--stream")
    assert cli("train", "a.mat", "--stream", "s1").refused("no stream 's1'", "m1, pmd")
    assert cli("train", "a.mat", "--stream", "PMd").refused("--bin", "--rate")
    assert cli("info", "a.mat").code == 0


def test_npy_with_behaviour_in_a_second_file(tmp_path):
    np.save(tmp_path / "counts.npy", COUNTS.T)
    np.save(tmp_path / "hand.npy", MOVEMENT)
    np.savez(tmp_path / "hand.npz", hand=MOVEMENT)
    for second in ("hand.npy", "hand.npz"):
        options = {"bin_seconds": 0.02, "behaviour_file": tmp_path / second}
        recording = edgebmi.load_recording(tmp_path / "counts.npy", **options)
        np.testing.assert_array_equal(frames(recording), COUNTS)
        np.testing.assert_array_equal(behaviour(recording), MOVEMENT)


def test_npy_spike_times(cli, tmp_path):
    np.save("list.npy", [[0.001, 4], [0.002, 4], [0.005, 9], [0.013, 4]])
    np.save("spike_times.npy", np.array([[30], [60], [150], [390]], np.uint64))
    np.save("spike_clusters.npy", [4, 4, 9, 4])
    assert cli("info", "spike_times.npy").refused("whole numbers", "--rate")
    for name, rate_hz in (("list.npy", None), ("spike_times.npy", 30000)):
        recording = edgebmi.load_recording(name, rate_hz=rate_hz)
        assert frames(recording).tolist() == [row[::2] for row in BINNED]
        assert recording.channel_names == ("4", "9")


def test_arrays_train_as_the_plain_file_does(tmp_path):
    plain = {"counts": COUNTS, "bin_seconds": 0.02, "kinematics": MOVEMENT}
    np.savez(tmp_path / "a.npz", **plain)
    programs = {
        edgebmi.train(recording, settings=BRIEF).program.content_key()
        for recording in (
            tmp_path / "a.npz",
            edgebmi.load_recording(plain),
            edgebmi.load_recording(COUNTS, bin_seconds=0.02, behaviour=MOVEMENT),
        )
    }
    assert len(programs) == 1


def test_options_apply_to_the_plain_file(cli):
    np.savez("a.npz", counts=COUNTS, bin_seconds=0.02, kinematics=MOVEMENT)
    recording = edgebmi.load_recording("a.npz", channels="1-2, 7", bin_seconds=0.06)
    expected = COUNTS[:198, [1, 2, 7]].reshape(66, 3, 3).sum(axis=1)
    np.testing.assert_array_equal(frames(recording), expected)
    np.testing.assert_array_equal(behaviour(recording), MOVEMENT[1:198:3])
    assert cli("info", "a.npz", "--bin", 0.03).refused("whole multiple")
    assert cli("info", "a.npz", "--bin", "nan").refused("--bin cannot be nan")
    assert cli("info", "a.npz", "--channels", "0-8").refused("from 0 to 7")
    assert cli("info", "a.npz", "--rate", 100).refused("drop --rate")
    assert cli("verify", "--bin", 0.02).refused("needs --data")


def test_floats_are_scaled_and_features_keep_their_units():
    recording = edgebmi.load_recording(VOLTS, rate_hz=30000)
    scale = recording.stored_per_count
    np.testing.assert_allclose(frames(recording) * scale, VOLTS, rtol=0, atol=scale / 2)
    fine = edgebmi.load_recording(np.rint(VOLTS * 1e8).astype(np.int16), rate_hz=30000)
    found, expected = (edgebmi.compute_features(each).values for each in (recording, fine))
    np.testing.assert_allclose(found, expected * 1e-8, rtol=2e-3)


def test_clipping_is_counted_and_later_samples_do_not_set_the_scale():
    loud = VOLTS.copy()
    loud[-3:, 0] = 1, -1, 1
    recording = edgebmi.load_recording(loud, rate_hz=30000)
    assert recording.stored_per_count == edgebmi.load_recording(VOLTS, rate_hz=3e4).stored_per_count
    with pytest.warns(UserWarning, match="^3 samples .* clipped"):
        assert frames(recording)[-3:, 0].tolist() == [32767, -32768, 32767]
    loud[9000, 2] = np.nan
    with pytest.raises(edgebmi.InputError, match="nan at sample 9000, channel 2"):
        frames(edgebmi.load_recording(loud, rate_hz=30000))


def test_a_model_passes_its_scale_on():
    first = edgebmi.load_recording(
        VOLTS, rate_hz=3e4, behaviour=MOVEMENT[:100], behaviour_rate_hz=250
    )
    model = edgebmi.train(first, settings=BRIEF)
    assert edgebmi.load_recording(VOLTS / 4, model=model).stored_per_count == first.stored_per_count
    with pytest.raises(edgebmi.InputError, match="--scale"):
        edgebmi.predict(model, edgebmi.load_recording(VOLTS / 4, rate_hz=3e4))


def test_spikeinterface_recording():
    from spikeinterface.core import NumpyRecording

    raw = np.rint(VOLTS * 1e7).astype(np.int16)
    theirs = NumpyRecording([raw[:9000], raw[9000:]], 30000, t_starts=[2, 5], channel_ids=[*"abcd"])
    theirs.set_channel_gains(0.195)
    ours = edgebmi.load_recording(theirs, channels="b,d")
    np.testing.assert_array_equal(frames(ours), raw[:, [1, 3]])
    assert [(span.start, span.frames) for span in ours.spans] == [(2, 9000), (5, 3000)]
    assert ours.volts_per_count == 0.195e-6


def test_unknown_objects_and_options_are_refused():
    with pytest.raises(edgebmi.InputError, match="cannot read a list"):
        edgebmi.load_recording([1, 2])
    with pytest.raises(edgebmi.InputError, match="no reading option 'bins'"):
        edgebmi.load_recording(COUNTS, bins=0.02)
