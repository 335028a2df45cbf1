"""Trials in struct arrays, cell arrays and arrays of three axes."""

from itertools import permutations

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

import edgebmi
from support.writers import behaviour, frames, matlab_73, tuned, write_cells

COUNTS, MOVEMENT = tuned(180, 40)
EVEN, UNEVEN = [30] * 6, [20, 35, 25, 50, 22, 28]


def cut(values, rows):
    return np.split(values, np.cumsum(rows)[:-1])


def cells(parts):
    array = np.empty(len(parts), object)
    for at, part in enumerate(parts):
        array[at] = part
    return array


def structs(shape=(1, 6), **fields):
    array = np.empty(6, [(name, object) for name in fields])
    for name, parts in fields.items():
        array[name] = cells(parts)
    return array.reshape(shape, order="F")


def check(recording, segments, trials=6):
    np.testing.assert_array_equal(frames(recording), COUNTS)
    np.testing.assert_allclose(behaviour(recording), MOVEMENT)
    assert [span.frames for span in recording.spans] == segments
    assert (len(recording.trials), recording.rate_hz) == (trials, 50)


def load(tmp_path, variables, **options):
    savemat(tmp_path / "a.mat", variables)
    return edgebmi.load_recording(tmp_path / "a.mat", **options)


@pytest.mark.parametrize("shape", [(1, 6), (6, 1), (2, 3)])
@pytest.mark.parametrize("rows", [EVEN, UNEVEN])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose, lambda x: csc_matrix(x.T * 1.0)])
def test_a_struct_array_with_more_channels_than_bins(tmp_path, shape, rows, turn):
    trials = structs(
        shape,
        spikes=[*map(turn, cut(COUNTS, rows))],
        vel=cut(MOVEMENT, rows),
        bin_size=[0.02] * 6,
        target=[np.array([n, 2.0]) for n in range(6)],
        events=[np.array([1.0, 3.0, 4.0, 11.0, 13.0]) + n for n in range(6)],
        result=["R"] * 6,
    )
    check(load(tmp_path, {"trials": trials}), rows)


@pytest.mark.parametrize(
    ("starts", "segments"),
    [
        ([0] * 6, UNEVEN),
        (np.cumsum([0, *UNEVEN[:-1]]), [180]),
        ([0, 20, 99, 124, 174, 300], [55, 97, 28]),
    ],
)
def test_times_show_which_trials_follow_each_other(tmp_path, starts, segments):
    times = [(start + np.arange(rows)) * 0.02 for start, rows in zip(starts, UNEVEN, strict=True)]
    fields = {"spikes": cut(COUNTS, UNEVEN), "hand": cut(MOVEMENT, UNEVEN), "t": times}
    check(load(tmp_path, {"R": structs(**fields)}), segments)
    check(load(tmp_path, {name: cells(parts) for name, parts in fields.items()}), segments)


def test_cell_arrays_of_matlab_7_3(tmp_path):
    with matlab_73(tmp_path / "a.mat") as file:
        for name, values in {"spikes": COUNTS, "hand": MOVEMENT}.items():
            write_cells(file, name, [[part.T for part in cut(values, UNEVEN)]])
    check(edgebmi.load_recording(tmp_path / "a.mat", bin_seconds=0.02), UNEVEN)


def test_a_trial_without_behaviour_and_behaviour_at_its_own_rate(tmp_path):
    hand = cut(MOVEMENT, UNEVEN)
    trials = structs(spikes=cut(COUNTS, UNEVEN), hand=[np.empty((0, 0)), *hand[1:]])
    found = behaviour(load(tmp_path, {"R": trials}, bin_seconds=0.02))
    assert np.isnan(found[:20]).all()
    np.testing.assert_allclose(found[20:], MOVEMENT[20:])
    trials = structs(spikes=cut(COUNTS, UNEVEN), hand=[part.repeat(2, axis=0) for part in hand])
    check(load(tmp_path, {"R": trials}, bin_seconds=0.02, behaviour_rate_hz=100), UNEVEN)


def test_a_struct_for_each_unit_is_still_spike_times(tmp_path):
    rng = np.random.default_rng(0)
    times = [np.sort(rng.uniform(0, 9, 50 + n)) for n in range(6)]
    units = structs(times=times, waves=[rng.integers(0, 9, (32, len(x))) for x in times])
    recording = load(tmp_path, {"units": units, "mean_waves": rng.normal(size=(6, 4, 32))})
    assert frames(recording).sum(axis=0).tolist() == [50 + n for n in range(6)]


@pytest.mark.parametrize("order", permutations(range(3)))
def test_three_axes_in_any_order(tmp_path, order):
    spikes, hand = (x.reshape(6, 30, -1).transpose(order) for x in (COUNTS, MOVEMENT))
    check(load(tmp_path, {"spikes": spikes, "hand": hand, "dt": 0.02}), EVEN)
    axes = ",".join(["trials", "time", "channels"][axis] for axis in order)
    check(edgebmi.load_recording(spikes, bin_seconds=0.02, behaviour=hand, axes=axes), EVEN)


def test_three_axes_in_numpys_files_and_matlab_7_3(cli, tmp_path):
    spikes, hand = COUNTS.reshape(6, 30, -1), MOVEMENT.reshape(6, 30, -1)
    np.savez("a.npz", counts=spikes, kinematics=hand, bin_seconds=0.02)
    np.save("a.npy", spikes)
    np.save("hand.npy", hand)
    with matlab_73(tmp_path / "a.mat") as file:
        file["spikes"], file["hand"] = spikes, hand
    check(edgebmi.load_recording("a.npz"), EVEN)
    for name, options in {
        "a.npz": {},
        "a.npy": {"behaviour_file": "hand.npy"},
        "a.mat": {},
    }.items():
        check(edgebmi.load_recording(name, bin_seconds=0.02, **options), EVEN)
    assert "6 trials of 30 rows and 40 columns" in cli("info", "a.npy", "--bin", 0.02).err
    assert cli("info", "a.npy", "--axes", "time,time").refused("--axes")
