"""What the formats of acquisition systems allow beyond the samples."""

import shutil

import numpy as np
import pytest

import edgebmi
from edgebmi.recordings.formats import brochier
from support.environment import shared
from support.writers import frames, write_nsx

RAW = np.random.default_rng(0).integers(-999, 999, (3000, 3), np.int16)


def writable_copy(sample, target):
    shutil.copytree(shared(sample), target, copy_function=shutil.copyfile)
    for folder in [target, *target.rglob("*")]:
        folder.chmod(0o755)
    return target


def test_analog_inputs_are_behaviour_not_channels(tmp_path):
    path = write_nsx(tmp_path / "a.ns6", [(82, RAW)], [1, 2, 129])
    write_nsx(tmp_path / "a.ns2", [(90, RAW[:100, :1])], [130], period=30)
    recording = edgebmi.load_recording(path, behaviour="c130")
    np.testing.assert_array_equal(frames(recording), RAW[:, :2])
    assert recording.spans[0].start == 82 / 30000
    assert recording.kinematics_times[0] == pytest.approx(90 / 30000 + 0.0005)
    np.testing.assert_allclose(recording.kinematics, RAW[:100, :1] / 32764 * 5000)


def test_a_clock_that_starts_again_stays_in_order(tmp_path):
    path = write_nsx(tmp_path / "a.ns6", [(0, RAW), (3000, RAW), (0, RAW)], [1, 2, 3])
    spans = edgebmi.load_recording(path).spans
    assert [(span.start, span.frames) for span in spans] == [(0, 6000), (3600, 3000)]


def test_jittered_time_for_each_sample(tmp_path):
    nanoseconds = np.rint(np.arange(3000) * 1e9 / 30000 * 1.00005).astype(np.int64) + 10**12
    nanoseconds += np.random.default_rng(0).integers(-2000, 2000, 3000)
    nanoseconds[2000:] += 10**9
    path = write_nsx(tmp_path / "a.ns6", [(nanoseconds, RAW)], [1, 2, 3], ptp=True)
    recording = edgebmi.load_recording(path)
    np.testing.assert_array_equal(frames(recording), RAW)
    assert (recording.rate_hz, [span.frames for span in recording.spans]) == (30000, [2000, 1000])
    assert recording.spans[1].stop == pytest.approx(nanoseconds[-1] / 1e9 + 1 / 30000, abs=1e-9)


def test_brochier_raw_signal_finds_its_displacement(tmp_path):
    folder = writable_copy("formats/blackrock-2.1", tmp_path / "data")
    (folder / "l101210-001.nev").unlink()  # as `fetch` leaves it
    header = b"NEURALSG" + bytes(16) + np.array([1, 3, 1, 2, 3], "<u4").tobytes()
    (folder / "l101210-001.ns5").write_bytes(header + RAW.tobytes())
    recording = edgebmi.load_recording(folder / "l101210-001.ns5")
    assert (recording.channels, recording.rate_hz, recording.volts_per_count) == (3, 30000, 1e-6)
    assert (recording.kinematics.shape, len(recording.trials)) == ((3640, 1), 1)
    assert edgebmi.load_recording(folder / "l101210-001.ns5", kind="counts").channels == 96
    assert edgebmi.load_recording(folder / "l101210-001-02.nev", kind="raw").channels == 3


def test_brochier_trials():
    codes = np.array([65280, 65296, 65344, 65296, 65385, 65386, 65509, 65280])
    first, second = brochier.trials(np.arange(8.0), codes)
    assert (first.start, first.stop, first.movement, first.correct) == (1, 2, None, False)
    assert (second.start, second.stop, second.movement, second.correct) == (3, 7, 4, True)


def test_open_ephys_recordings_and_dropped_samples_are_segments(tmp_path):
    folder = writable_copy("broadband/open-ephys-16ch", tmp_path / "séance 1")
    first = folder / "experiment1" / "recording1"
    numbers = next(shutil.copytree(first, first.with_name("recording2")).glob("cont*/*/sample_*"))
    later = np.load(numbers) + 400_000
    later[1000:] += 7
    np.save(numbers, later)
    sizes = [segment.samples for segment in edgebmi.load_recording(folder).segments()]
    assert sizes == [131362, 1000, 130362]
    with pytest.raises(edgebmi.InputError, match="not named as Open Ephys named it"):
        edgebmi.load_recording(first.rename(tmp_path / "mouse"))


def test_intan_jump_is_a_pause(tmp_path):
    data = shared("formats/intan-3.0.rhd").read_bytes()
    block = 128 * 4 + 128 * 64 * 2 + 32 * 6 * 2
    (tmp_path / "a.rhd").write_bytes(data[: -10 * block] + data[-4 * block :])
    spans = edgebmi.load_recording(tmp_path / "a.rhd").spans
    assert [span.frames for span in spans] == [17664 - 1280, 512]
    assert spans[1].start - spans[0].stop == pytest.approx(6 * 128 / 20000)


@pytest.mark.filterwarnings("ignore:.*cut off")
def test_spikeglx_triggers_and_a_cut_within_a_sample(tmp_path):
    folder = writable_copy("formats/spikeglx-truncated", tmp_path / "run")
    meta, signal = next(folder.glob("*.meta")), next(folder.glob("*.bin"))
    later = folder / signal.name.replace("_t0", "_t1")
    later.write_bytes(signal.read_bytes()[:7701])
    text = meta.read_text().replace("_t0", "_t1").replace("firstSample=", "firstSample=9")
    later.with_suffix(".meta").write_text(text)
    assert [span.frames for span in edgebmi.load_recording(folder).spans] == [1155, 10]
    assert edgebmi.load_recording(later).samples == 10


def test_flat_needs_its_layout(cli, tmp_path):
    RAW.tofile(tmp_path / "a.dat")
    assert cli("info", "a.dat").refused("--channel-count and --rate")
    assert cli("info", "a.dat", "--channel-count", 7, "--rate", 3e4).refused("whole frames of 7")
    recording = edgebmi.load_recording("a.dat", channel_count=3, rate_hz=3e4, channels=[2, 0])
    np.testing.assert_array_equal(frames(recording), RAW[:, [2, 0]])
