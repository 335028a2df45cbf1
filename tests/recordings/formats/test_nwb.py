"""The layouts of the Neural Latents and FALCON files, written by pynwb."""

import numpy as np
import pynwb
import pytest
from pynwb.behavior import BehavioralTimeSeries
from pynwb.ecephys import ElectricalSeries

import edgebmi
from support.writers import behaviour, frames, new_nwb, save_nwb


def series(name, data, unit, **timing):
    return pynwb.TimeSeries(name=name, data=data, unit=unit, **timing)


def with_electrodes(count):
    nwb = new_nwb()
    group = nwb.create_electrode_group("array", "", "M1", nwb.create_device("rig"))
    for _ in range(count):
        nwb.add_electrode(group=group, location="M1")
    return nwb


def test_neural_latents_trials_are_segments(tmp_path):
    nwb, observed = with_electrodes(2), [[0.0, 1.0], [1.0, 2.0], [2.5, 3.5]]
    nwb.add_unit_column("heldout", "")
    waveforms = np.arange(3 * 5.0).reshape(3, 1, 5)
    for electrode, times in (
        (1, [0.001, 1.5, 2.501]),
        (1, [0.002, 0.5, 3.499]),
        (0, [1.0, 1.1, 1.2]),
    ):
        nwb.add_unit(
            spike_times=times,
            obs_intervals=observed,
            electrodes=[electrode],
            heldout=False,
            waveforms=waveforms + times[0],
        )
    nwb.add_trial_column("move_onset_time", "")
    for start, stop in observed:
        nwb.add_trial(start, stop, move_onset_time=start + 0.3)
    times = np.concatenate([np.arange(2000), 2500 + np.arange(1000)]) / 1000
    module = nwb.create_processing_module("behavior", "")
    for name in ("hand_pos", "hand_vel"):
        millimetres = np.column_stack([times, -times]) * 1000
        module.add(series(name, millimetres, "m/s", conversion=0.001, timestamps=times))
    path = save_nwb(nwb, tmp_path / "maze.nwb")

    recording = edgebmi.load_recording(path, behaviour="hand_vel")
    assert [(span.start, span.frames) for span in recording.spans] == [(0, 500), (2.5, 250)]
    assert np.flatnonzero(frames(recording)[:, 0]).tolist() == [0, 375, 500]
    np.testing.assert_allclose(behaviour(recording)[:, 0], recording.step_times(750, 0.004))
    assert recording.trial.tolist() == [0] * 250 + [1] * 250 + [2] * 250
    assert recording.trials[2].movement == 2.8
    np.testing.assert_array_equal(recording.units[2].waveforms(), waveforms + 1.0)
    assert frames(edgebmi.load_recording(path, units="merged")).sum(axis=0).tolist() == [3, 6]
    with pytest.raises(edgebmi.InputError, match=r"hand_pos.*hand_vel.*--behaviour"):
        behaviour(edgebmi.load_recording(path))


def test_falcon_group_and_mask(tmp_path):
    nwb, times = new_nwb(), (np.arange(100) + 0.5) * 0.02
    nwb.add_unit(spike_times=[0.5, 1.999])
    fingers = BehavioralTimeSeries(name="finger_vel")
    for name, sign in (("index", 1), ("mrs", -1)):
        fingers.create_timeseries(name=name, data=sign * times, unit="AU", timestamps=times)
    nwb.add_acquisition(fingers)
    nwb.add_acquisition(series("eval_mask", times > 1, "bool", timestamps=times))
    found = behaviour(edgebmi.load_recording(save_nwb(nwb, tmp_path / "m2.nwb"), bin_seconds=0.02))
    assert np.isnan(found[:50]).all()
    np.testing.assert_allclose(found[50:], np.column_stack([times, -times])[50:])


def test_falcon_period_stored_as_a_rate(tmp_path):
    nwb = new_nwb()
    nwb.add_unit(spike_times=[0.5, 1.999])
    nwb.add_acquisition(series("OpenLoopKinematicsVelocity", np.ones((100, 7)), "a", rate=0.02))
    nwb.add_acquisition(series("eval_mask", np.ones(100, bool), "bool", rate=0.02))
    nwb.add_acquisition(series("TrialNum", np.ones(100), "a", rate=0.02))
    recording = edgebmi.load_recording(save_nwb(nwb, tmp_path / "h1.nwb"))
    assert (recording.kinematics_hz, recording.kinematics.shape) == (50, (100, 7))


def test_binned_spikes_are_counts(tmp_path):
    nwb, counts = new_nwb(), np.arange(60).reshape(20, 3)
    nwb.add_acquisition(series("binned_spikes", counts, "n", timestamps=np.arange(20) * 0.02))
    recording = edgebmi.load_recording(save_nwb(nwb, tmp_path / "h2.nwb"))
    assert (recording.kind, recording.rate_hz) == ("counts", 50)
    np.testing.assert_array_equal(frames(recording), counts)


def test_gaps_in_timestamps_are_pauses_and_gains_are_evened(tmp_path):
    nwb, raw = with_electrodes(2), np.random.default_rng(0).integers(-99, 99, (900, 2), np.int16)
    signal = ElectricalSeries(
        name="raw",
        data=raw,
        electrodes=nwb.create_electrode_table_region([0, 1], ""),
        timestamps=np.concatenate([np.arange(600), 30000 + np.arange(300)]) / 30000,
        conversion=1e-6,
        channel_conversion=[0.25, 0.5],
    )
    nwb.add_acquisition(signal)
    recording = edgebmi.load_recording(save_nwb(nwb, tmp_path / "raw.nwb"))
    assert [segment.samples for segment in recording.segments()] == [600, 300]
    assert (recording.rate_hz, recording.volts_per_count) == (30000, 0.25e-6)
    np.testing.assert_array_equal(frames(recording), raw * [1, 2])
