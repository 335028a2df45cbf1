"""Every real sample, against its own library's reading."""

import json

import h5py
import neo.rawio
import numpy as np
import pynwb
import pytest
import scipy.io

import edgebmi
from support.environment import shared
from support.writers import behaviour, frames

GLX = "formats/spikeglx-truncated/Noise4Sam_g0_t0.imec0.ap"


def parsed(reader):
    reader.parse_header()
    return reader


def neo_samples(reader):
    segments = range(reader.segment_count(0))
    return np.concatenate([reader.get_analogsignal_chunk(0, at, stream_index=0) for at in segments])


def histogram(trains, bins, width=0.004):
    edges = np.arange(bins + 1) * width - 1e-9
    return np.stack([np.histogram(times, edges)[0] for times in trains], axis=1)


@pytest.mark.parametrize(
    ("sample", "channels", "rate_hz", "segments"),
    [
        ("formats/blackrock-2.1/l101210-001.ns2", 6, 1000, [3640]),
        ("formats/blackrock-2.1/l101210-001.nev", 96, 250, [911]),
        ("formats/blackrock-2.3-pause/pause_correct.ns2", 16, 1000, [4000, 4000]),
        ("formats/blackrock-2.3-pause/pause_correct.nev", 96, 250, [1000, 1000]),
        ("formats/blackrock-3.0-pause.ns3", 128, 2000, [100, 150]),
        ("formats/spikeglx-truncated", 384, 30000, [1155]),
        (f"{GLX}.meta", 384, 30000, [1155]),
        ("formats/intan-3.0.rhd", 64, 20000, [17664]),
        ("formats/nwb-2.5-two-series.nwb", 4, 20000, [50]),
        ("formats/matlab-channels-first.mat", 30, 100, [38936]),
        ("broadband/open-ephys-16ch", 16, 40000, [131362]),
        ("broadband/open-ephys-16ch/experiment1/recording1/structure.oebin", 16, 40000, [131362]),
        ("broadband/open-ephys-16ch.nwb", 16, 40000, [131362]),
        ("decoding/chewie_20131003.npz", 174, 10, [1640]),
    ],
)
def test_info_describes_the_named_file(cli, sample, channels, rate_hz, segments):
    facts = json.loads(cli("info", shared(sample), "--json").out)
    assert (facts["channels"], facts["rate_hz"]) == (channels, rate_hz)
    assert [segment["samples"] for segment in facts["segments"]] == segments
    assert facts["samples"] == sum(segments)
    text = cli("info", shared(sample)).out
    assert all(stream["name"] in text for stream in facts["streams"])


@pytest.mark.parametrize(
    "sample",
    [
        "formats/blackrock-2.1/l101210-001.ns2",
        "formats/blackrock-2.3-pause/pause_correct.ns2",
        "formats/blackrock-3.0-pause.ns3",
    ],
)
def test_blackrock_signal(sample):
    path = shared(sample)
    reader = parsed(neo.rawio.BlackrockRawIO(str(path), nsx_to_load=int(path.suffix[-1])))
    recording = edgebmi.load_recording(path)
    np.testing.assert_array_equal(frames(recording), neo_samples(reader))
    channel = reader.header["signal_channels"][0]
    volts = channel["gain"] * {"uV": 1e-6, "mV": 1e-3}[channel["units"]]
    assert recording.volts_per_count == pytest.approx(volts)
    starts = [reader.get_signal_t_start(0, at, 0) for at in range(reader.segment_count(0))]
    assert [segment.spans[0].start for segment in recording.segments()] == starts


@pytest.mark.parametrize(
    "sample",
    [
        "formats/blackrock-2.1/l101210-001.nev",
        "formats/blackrock-2.1/l101210-001-02.nev",
        "formats/blackrock-2.3-pause/pause_correct.nev",
    ],
)
def test_blackrock_spikes(sample):
    reader = parsed(neo.rawio.BlackrockRawIO(str(shared(sample))))
    recording = edgebmi.load_recording(shared(sample))
    for at, segment in enumerate(recording.segments()):
        expected = np.zeros((segment.samples, 96), int)
        first_tick = round(segment.spans[0].start * 30000)
        for index, (electrode, unit) in enumerate(reader.internal_unit_ids):
            bins = (reader.get_spike_timestamps(0, at, index).astype(int) - first_tick) // 120
            np.add.at(expected[:, electrode - 1], bins[bins < segment.samples], unit != 255)
        assert expected.sum() > 3000
        np.testing.assert_array_equal(frames(segment), expected)


def test_blackrock_units_and_waveforms():
    path = shared("formats/blackrock-2.1/l101210-001-02.nev")
    reader = parsed(neo.rawio.BlackrockRawIO(str(path)))
    units = edgebmi.load_recording(path).units
    assert sum(len(unit.times()) for unit in units) == 14210
    assert [unit.label for unit in units[:2]] == ["unsorted", "noise"]
    microvolts = (
        reader.get_spike_raw_waveforms(0, 0, 5) * reader.header["spike_channels"][5]["wf_gain"]
    )
    np.testing.assert_allclose(units[5].waveforms(), microvolts * 1e-6)
    sorted_units = [pair for pair in reader.internal_unit_ids if pair[1] not in (0, 255)]
    assert edgebmi.load_recording(path, units="sorted").channels == len(sorted_units)


def test_brochier_displacement_and_trial():
    path = shared("formats/blackrock-2.1/l101210-001-02.nev")
    reader = parsed(neo.rawio.BlackrockRawIO(str(path.with_name("l101210-001")), nsx_to_load=2))
    recording = edgebmi.load_recording(path, velocity=False)
    np.testing.assert_allclose(recording.kinematics[:, 0], neo_samples(reader)[:, 5] * 152.592547)
    assert edgebmi.load_recording(path).kinematics_unit == "uV/s"
    (trial,) = recording.trials
    assert trial.start == pytest.approx(4155 / 30000)
    assert trial.movement == pytest.approx(2.443, abs=5e-4)


def test_truncated_spikeglx_gives_its_whole_frames():
    reader = parsed(neo.rawio.SpikeGLXRawIO(str(shared(f"{GLX}.bin").parent)))
    with pytest.warns(UserWarning, match="cut off; reading its 1,155 whole frames"):
        recording = edgebmi.load_recording(shared(f"{GLX}.bin"))
    np.testing.assert_array_equal(frames(recording), neo_samples(reader))
    assert recording.volts_per_count == 2.34375e-6


def test_intan_is_made_signed():
    path = shared("formats/intan-3.0.rhd")
    recording = edgebmi.load_recording(path)
    stored = neo_samples(parsed(neo.rawio.IntanRawIO(str(path))))
    np.testing.assert_array_equal(frames(recording), stored.astype(int) - 32768)
    assert recording.volts_per_count == 0.195e-6


def test_open_ephys_and_its_flat_file():
    folder = shared("broadband/open-ephys-16ch")
    stored = neo_samples(parsed(neo.rawio.OpenEphysBinaryRawIO(str(folder))))
    flat = next(folder.rglob("continuous.dat"))
    for recording in (
        edgebmi.load_recording(folder),
        edgebmi.load_recording(flat),
        edgebmi.load_recording(flat, channel_count=16, rate_hz=40000),
    ):
        np.testing.assert_array_equal(frames(recording), stored)
        assert recording.rate_hz == 40000


def test_open_ephys_nwb_takes_its_gain_once():
    path = shared("broadband/open-ephys-16ch.nwb")
    with pytest.warns(UserWarning, match="gain twice"):
        recording = edgebmi.load_recording(path)
    with h5py.File(path) as file:
        stored = file["acquisition/File Reader-100.example_data/data"][()]
    np.testing.assert_array_equal(frames(recording), stored)
    assert recording.volts_per_count == 5e-8


@pytest.mark.filterwarnings("ignore:.*electrodes", "ignore:The .manufacturer")
def test_two_series_of_one_name(cli):
    path = shared("formats/nwb-2.5-two-series.nwb")
    with pynwb.NWBHDF5IO(path) as io:
        nwb = io.read()
        raw = nwb.acquisition["ElectricalSeries"].data[:]
        lfp = nwb.processing["ecephys"]["LFP"]["ElectricalSeries"].data[:]
        trains, mean = nwb.units["spike_times"][:], nwb.units["waveform_mean"][3]
    for options, stored in (({"kind": "raw"}, raw), ({"stream": "lfp/electricalseries"}, lfp)):
        recording = edgebmi.load_recording(path, **options)
        volts = recording.volts_per_count
        np.testing.assert_allclose(frames(recording) * volts, stored, rtol=0, atol=volts / 2)
        assert volts < stored.std() / 200
    units = edgebmi.load_recording(path, kind="counts")
    np.testing.assert_array_equal(frames(units), histogram(trains, units.samples))
    np.testing.assert_array_equal(units.units[3].mean_waveform(), [mean])
    assert cli("features", path, "-o", "f.npz").refused(
        "acquisition/Electrical", "units", "--stream"
    )
    assert cli("info", path, "--stream", "ElectricalSeries").refused("LFP/Electrical", "--stream")


def test_nwb_1_units():
    path = shared("formats/nwb-1.0.6-units.nwb")
    with h5py.File(path) as file:
        trains = [cell["times"][()] for cell in file["processing/Cells/UnitTimes"].values()]
    recording = edgebmi.load_recording(path)
    np.testing.assert_array_equal(frames(recording), histogram(trains, recording.samples))
    assert frames(recording).sum() == sum(map(len, trains))


@pytest.mark.filterwarnings("ignore:The .manufacturer")
def test_nwb_units_and_late_position():
    path = shared("decoding/A2929-200711.nwb")
    recording = edgebmi.load_recording(path, behaviour="Position")
    with pynwb.NWBHDF5IO(path) as io:
        nwb = io.read()
        trains, z = nwb.units["spike_times"][:], nwb.acquisition["Position"]["z"]
        times, position = z.timestamps[:], z.data[:]
    np.testing.assert_array_equal(frames(recording), histogram(trains, recording.samples))
    middles = (np.arange(recording.samples) + 0.5) * 0.004
    found, tracked = behaviour(recording), (middles > times[0]) & (middles < times[-1])
    assert np.isnan(found[middles < 670.6]).all()
    expected = np.interp(middles[tracked], times, position)
    np.testing.assert_allclose(found[tracked, 2], expected, atol=1e-4)


def test_train_and_report_on_nwb(cli):
    path = shared("decoding/A2929-200711.nwb")
    assert cli("train", path).refused("CompassDirection", "Position", "--behaviour")
    chosen = ("--behaviour", "x,z", "--bin", 0.25)
    trained = cli("train", path, *chosen, "--set", "batches=6", "--json")
    assert "2,683 of 4,800 steps" in trained.err
    reported = json.loads(cli("report", "--data", path, "--json").out)
    assert reported["steps"] == 530  # a quarter of those with behaviour
    assert reported["r2"] == pytest.approx(
        json.loads(trained.out)["scores"]["integer"]["test_r2"], rel=1e-3
    )


def test_matlab_yields_the_plain_recording(cli):
    path, plain = (
        shared("formats/matlab-channels-first.mat"),
        np.load(shared("decoding/indy_20160927_04.npz")),
    )
    recording = edgebmi.load_recording(path, stream="obsNt", behaviour="stateXt")
    np.testing.assert_array_equal(frames(recording), plain["counts"])
    np.testing.assert_array_equal(behaviour(recording).astype(np.float32), plain["kinematics"])
    assert recording.frame_seconds == plain["bin_seconds"]
    target = behaviour(edgebmi.load_recording(path, behaviour="target"))
    stored = scipy.io.loadmat(path)["target"].T
    np.testing.assert_array_equal(target, stored)
    assert cli("train", path).refused("stateXt", "target", "--behaviour")
    brief = ("--recipe", "aegru", "--set", "batches=6")
    assert cli("train", path, "--behaviour", "stateXt", *brief).code == 0


@pytest.mark.parametrize(
    ("sample", "shape"),
    [("broadband/open-ephys-16ch", (821, 16)), ("formats/intan-3.0.rhd", (220, 64))],
)
def test_esa_straight_from_the_rig(cli, sample, shape):
    assert cli("features", shared(sample), "--kind", "esa", "-o", "esa.npz").code == 0
    recording = edgebmi.load_recording(shared(sample))
    plain = edgebmi.load_recording({"raw": frames(recording), "rate_hz": recording.rate_hz})
    written = np.load("esa.npz")["features"]
    assert written.shape == shape
    np.testing.assert_allclose(written, edgebmi.compute_features(plain).values)
