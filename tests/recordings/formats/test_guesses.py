"""No wrong result in silence: clocks, columns, lost units and outputs that never move."""

import tracemalloc

import numpy as np
import pytest
from pynwb import TimeSeries
from scipy.io import savemat

import edgebmi
from support.writers import behaviour, frames, new_nwb, save_nwb, tuned

COUNTS, MOVEMENT = tuned(600)
TIMES = (np.arange(600) + 0.5) * 0.02
BINS, UNITS = (each.repeat(COUNTS[COUNTS > 0]) for each in np.nonzero(COUNTS))
CHANNELS = [f"ch{n}" for n in range(8)]


def table(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.10g", ",", header=",".join(header), comments="")
    return name


@pytest.mark.parametrize(
    ("spikes", "hand", "advice"),
    [
        (TIMES * 1000 + 0.1, TIMES, "--time-unit ms --behaviour-time-unit s"),
        (TIMES, TIMES[::100] / 1000, None),
        (TIMES * 30000 + 0.1, TIMES, "--rate"),
        (TIMES, TIMES + 11.5, "--behaviour-offset"),
        (TIMES, TIMES + 5000, "--behaviour-offset"),
    ],
)
def test_clocks_that_hardly_overlap_are_refused_with_both_spans(cli, spikes, hand, advice):
    table("spikes.csv", ["time", "unit"], spikes[BINS], UNITS)
    table("hand.csv", ["time", "vx", "vy"], hand, MOVEMENT[: len(hand)])
    command = "train", "spikes.csv", "--behaviour-file", "hand.csv", "--bin", 0.1
    assert cli(*command).refused(f"from {hand[0]:.10g} to", "spikes.csv from", advice or "--")


def test_times_in_two_units_can_be_set_apart(tmp_path):
    spikes = table(tmp_path / "spikes.csv", ["time", "unit"], TIMES[BINS] * 1000, UNITS)
    hand = table(tmp_path / "hand.csv", ["hand_time", "vx", "vy"], TIMES * 1e6, MOVEMENT)
    cells = np.empty(8, object)
    cells[:] = [TIMES[BINS][unit == UNITS] * 1000 for unit in range(8)]
    savemat(tmp_path / "a.mat", {"spikes": cells, "hand": MOVEMENT, "t": TIMES * 1e6})
    units = {"time_unit": "ms", "behaviour_time_unit": "us", "bin_seconds": 0.02}
    for path, more in ((spikes, {"behaviour_file": hand}), (tmp_path / "a.mat", {})):
        recording = edgebmi.load_recording(path, **units, **more)
        np.testing.assert_array_equal(frames(recording), COUNTS)
        np.testing.assert_allclose(behaviour(recording), MOVEMENT)


@pytest.mark.parametrize("name", ["vel_times", "velTime", "t_vels", "camera_times"])
def test_a_vector_of_times_is_taken_by_its_name_or_offered(cli, name):
    variables = {"counts": COUNTS, "dt": 0.02, "vels": MOVEMENT[50:], name: TIMES[50:]}
    savemat("a.mat", variables)
    options = {"time": name} if "camera" in name else {}
    if options:
        assert cli("train", "a.mat", "--behaviour", "vels").refused(f"--time {name}")
    found = behaviour(edgebmi.load_recording("a.mat", **options))
    assert np.isnan(found[:50]).all()
    np.testing.assert_allclose(found[50:], MOVEMENT[50:])


def test_falcons_older_files_have_a_blacklist_and_a_period_for_a_rate(tmp_path):
    nwb, listed = new_nwb(), np.arange(600) % 100 < 30
    for name, data in {"Velocity": MOVEMENT, "Blacklist": listed}.items():
        nwb.add_acquisition(
            TimeSeries(name=name, data=data, unit="", rate=0.02, starting_time=0.01)
        )
    for unit in range(8):
        nwb.add_unit(spike_times=TIMES[BINS][unit == UNITS])
    save_nwb(nwb, tmp_path / "a.nwb")
    found = behaviour(edgebmi.load_recording(tmp_path / "a.nwb", bin_seconds=0.02))
    np.testing.assert_allclose(found, np.where(listed[:, None], np.nan, MOVEMENT))


def test_a_column_that_breaks_the_pattern_is_no_channel_unless_asked_for(cli):
    target = (MOVEMENT > 0) @ [1, 2]
    table("a.csv", ["time", "target", *CHANNELS, "fx", "fy"], TIMES, target, COUNTS, MOVEMENT)
    said = cli("train", "a.csv", "--recipe", "wiener").err
    assert (
        "Not taking target" in said and f"({', '.join(CHANNELS)}); the behaviour is fx, fy" in said
    )
    assert edgebmi.load_model("model.ebmi").channels == tuple(CHANNELS)

    asked = edgebmi.train(edgebmi.load_recording("a.csv", channels="0-8"), recipe="wiener")
    stored = asked.model_copy(update={"origin": asked.origin.model_copy(update={"options": {}})})
    assert edgebmi.load_recording("a.csv", model=stored).channel_names == ("target", *CHANNELS)


def test_real_valued_channels_are_told_from_behaviour_labels_and_a_dead_channel(tmp_path):
    values = COUNTS * 0.37 * (np.arange(8) != 2)
    header = ["time", "target", *CHANNELS, "fx", "fy"]
    path = table(tmp_path / "a.csv", header, TIMES, np.arange(600) // 50, values, MOVEMENT)
    recording = edgebmi.load_recording(path)
    assert (recording.channel_names, recording.kinematics_names) == (tuple(CHANNELS), ("fx", "fy"))
    emg = [f"emg{n}" for n in range(8)]
    path = table(path, ["time", *CHANNELS[:3], *emg], TIMES, COUNTS[:, :3], values + 0.1)
    assert edgebmi.load_recording(path).kinematics_names == tuple(emg)


def test_a_unit_that_a_list_lacks_is_silent_and_a_new_one_is_left_out(tmp_path):
    hand = table(tmp_path / "hand.csv", ["time", "vx", "vy"], TIMES, MOVEMENT)
    path = table(tmp_path / "a.csv", ["time", "unit"], TIMES[BINS], UNITS)
    first = edgebmi.load_recording(path, behaviour_file=hand, bin_seconds=0.02)
    model = edgebmi.train(first, recipe="kalman")
    for kept, units in ((UNITS != 5, UNITS), (UNITS >= 0, np.where(UNITS == 5, 9, UNITS))):
        table(path, ["time", "unit"], TIMES[BINS][kept], units[kept])
        with pytest.warns(UserWarning, match="no spike of 5, taken as silent"):
            later = edgebmi.load_recording(path, model=model)
        np.testing.assert_array_equal(frames(later), COUNTS * (np.arange(8) != 5))


def test_a_constant_output_is_left_out_and_a_useless_model_is_warned_of():
    def recording(movement):
        return edgebmi.load_recording(COUNTS, bin_seconds=0.02, behaviour=movement)

    usual = edgebmi.train(recording(MOVEMENT), recipe="wiener").scores["integer"].test_r2
    padded = recording(np.c_[MOVEMENT, np.full(600, 0.1)])
    with pytest.warns(UserWarning, match="output 2 of .* left out of the mean"):
        model = edgebmi.train(padded, recipe="wiener")
    with pytest.warns(UserWarning, match="left out of the mean"):
        reported = edgebmi.report(model, padded).r2
    assert [model.scores["integer"].test_r2, reported] == pytest.approx([usual] * 2, abs=1e-3)
    with pytest.warns(UserWarning, match="validates at R² -"):
        edgebmi.train(recording(MOVEMENT + 9 * (TIMES[:, None] > 6)), recipe="wiener")


@pytest.mark.parametrize("name", ["a.npz", "a.npy"])
def test_counts_are_held_once(tmp_path, name):
    counts, path = np.ones((400_000, 96), np.uint8), tmp_path / name
    if name == "a.npz":
        np.savez(path, counts=counts, bin_seconds=0.004, kinematics=np.ones((400_000, 2), "f4"))
    else:
        np.save(path, counts)
    tracemalloc.start()
    try:
        assert edgebmi.describe(path, bin_seconds=0.004)["samples"] == len(counts)
        assert tracemalloc.get_traced_memory()[1] < 2 * counts.nbytes
    finally:
        tracemalloc.stop()


def test_a_recording_does_not_change_with_the_arrays_that_it_was_made_from():
    counts, movement = COUNTS.copy(), MOVEMENT.copy()
    arrays = {"counts": counts, "kinematics": movement, "bin_seconds": 0.02}
    made = [
        edgebmi.load_recording(arrays),
        edgebmi.load_recording(counts, bin_seconds=0.02, behaviour=movement),
    ]
    counts[:] = movement[:] = 0
    for recording in made:
        np.testing.assert_array_equal(frames(recording), COUNTS)
        np.testing.assert_array_equal(behaviour(recording), MOVEMENT)
