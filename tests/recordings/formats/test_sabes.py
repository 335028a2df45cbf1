"""The Sabes layout, its broadband companion, and NeuroBench's protocol, on simulated files."""

import json
import warnings

import numpy as np
import pytest

import edgebmi
from edgebmi.training.recipe import load_recipe
from edgebmi.training.split import split_steps
from support.writers import (
    BRIEF,
    BROADBAND_HZ,
    SABES_START,
    behaviour,
    cursor,
    frames,
    write_broadband,
    write_sabes,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "indy_20160101_01.mat"


def speed(times):
    return ((cursor(times + 1e-5) - cursor(times - 1e-5)) / 2e-5).T


@pytest.mark.parametrize(
    "start", [SABES_START, 0.0]
)  # from 0 s, an empty cell could pass for spikes
def test_all_crossings_in_bins_around_the_behaviour(path, start):
    spikes, _ = write_sabes(path, start=start)
    recording = edgebmi.load_recording(path)
    edges = start + (np.arange(1501) - 0.5) * 0.004
    expected = np.sum([[np.histogram(cell, edges)[0] for cell in row] for row in spikes], axis=0)
    np.testing.assert_array_equal(frames(recording), expected.T)
    assert edgebmi.describe(path)["silent_channels"] == [5]
    assert recording.channel_names[1] == "M1 002"
    assert len(recording.trials) == 15


def test_units_and_waveforms(path):
    spikes, shapes = write_sabes(path)
    assert edgebmi.load_recording(path, units="all").channels == 12
    recording = edgebmi.load_recording(path, units="sorted", channels="M1 002#*")
    assert recording.channel_names == ("M1 002#1", "M1 002#2")
    unit = recording.units[1]
    assert (unit.channel, unit.label) == (1, "sorted")
    np.testing.assert_array_equal(unit.times(), spikes[2][1][0])
    np.testing.assert_allclose(unit.waveforms()[:, 0], shapes[2][1].T * 1e-6)


def test_velocity_is_the_default(path):
    write_sabes(path)
    times = SABES_START + np.arange(1500) / 250
    recording = edgebmi.load_recording(path)
    assert recording.kinematics_unit == "mm/s"
    np.testing.assert_allclose(behaviour(recording)[50:-50], speed(times)[50:-50], atol=0.5)
    position = behaviour(edgebmi.load_recording(path, behaviour="finger_pos:1-2", velocity=False))
    np.testing.assert_allclose(position, -cursor(times).T / 10)


@pytest.mark.parametrize(("named", "options"), [(".nwb", {}), (".mat", {"kind": "raw"})])
def test_broadband_and_behaviour_share_a_clock(path, named, options):
    write_sabes(path)
    raw = write_broadband(path.with_suffix(".nwb"), drift=1 + 5e-5)
    recording = edgebmi.load_recording(path.with_suffix(named), velocity=False, **options)
    np.testing.assert_array_equal(frames(recording), raw)
    assert (recording.rate_hz, recording.volts_per_count) == (BROADBAND_HZ, 3e-7)
    assert len(recording.spans) == 1
    times = recording.step_times(499, 0.004)
    expected = (
        SABES_START - 0.5 + ((np.arange(499) + 0.5) * 0.004 - 0.5 / BROADBAND_HZ) * (1 + 5e-5)
    )
    np.testing.assert_allclose(times, expected, rtol=0, atol=1e-7)
    found = recording.behaviour(499, 0.004)
    assert np.isnan(found[:124]).all()
    np.testing.assert_allclose(found[126:], cursor(times[126:]).T, atol=0.05)


def test_info_describes_the_named_file_not_its_companion(path):
    write_sabes(path)
    write_broadband(path.with_suffix(".nwb"))
    spikes, raw = edgebmi.describe(path), edgebmi.describe(path.with_suffix(".nwb"))
    assert (spikes["channels"], spikes["rate_hz"], spikes["samples"]) == (6, 250, 1500)
    assert (raw["channels"], raw["rate_hz"], raw["samples"]) == (4, BROADBAND_HZ, 48828)


def test_a_broken_companion_is_only_a_warning(path):
    write_sabes(path)
    path.with_suffix(".nwb").write_bytes(b"\x89HDF")
    with pytest.warns(UserWarning, match="leaving out a companion"):
        assert edgebmi.load_recording(path).samples == 1500


def primate_reaching(path, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from neurobench.datasets import PrimateReaching

    return PrimateReaching(str(path.parent), path.name, 1, 0.5, download=False, **arguments)


@pytest.mark.parametrize(
    ("rows", "start", "seed"), [(1500, 41.296, 0), (1203, 1098.0, 1), (997, 7.3, 2)]
)
def test_neurobench_protocol_equals_its_loader(path, rows, start, seed):
    write_sabes(path, rows, start=start, seed=seed)
    theirs = primate_reaching(path, bin_width=0.004)
    ours = edgebmi.load_recording(path, split="neurobench")
    assert ours.samples == len(theirs) == rows
    np.testing.assert_array_equal(frames(ours), theirs.samples.T[:rows])
    np.testing.assert_array_equal(behaviour(ours), theirs.labels.T)
    split = split_steps(load_recipe("gru", {}), np.ones(rows, bool), ours.fixed_split)
    parts = [part.tolist() for part in split]
    assert parts == [theirs.ind_train, theirs.ind_val, theirs.ind_test]


def test_its_wider_windows_are_sums_of_the_same_bins(path):
    write_sabes(path)
    ours = edgebmi.load_recording(path, split="neurobench")
    sums = edgebmi.compute_features(ours, window_seconds=0.028).values
    np.testing.assert_array_equal(sums[7:], primate_reaching(path).samples.T[7:1500])


def test_report_keeps_the_protocol_of_training(cli, path):
    write_sabes(path)
    settings = [word for key, value in BRIEF.items() for word in ("--set", f"{key}={value}")]
    trained = json.loads(cli("train", path, "--split", "neurobench", *settings, "--json").out)
    reported = json.loads(cli("report", "--data", path, "--json").out)
    assert reported["steps"] == len(primate_reaching(path, bin_width=0.004).ind_test)
    assert reported["r2"] == pytest.approx(trained["scores"]["integer"]["test_r2"], rel=1e-3)


def test_the_protocol_is_refused_where_it_does_not_apply(cli, path, counts_file):
    write_sabes(path)
    assert cli("train", path, "--split", "neurobench", "--bin", 0.02).refused("drop --bin")
    assert cli("train", counts_file, "--split", "neurobench").refused("not a Sabes recording")
