"""Sound files as acquisition systems leave them: split, unfinished, or a little out of order."""

import shutil
import struct

import numpy as np
import pytest
from scipy.io import savemat

import edgebmi
from support.environment import shared
from support.writers import frames

SAMPLES = np.random.default_rng(0).integers(-99, 99, (50, 4), np.int16)
NEEDED = {"nSavedChans": 4, "imSampRate": 30000}
PROBE = NEEDED | {"imAiRangeMax": 0.6, "snsApLfSy": "4,0,0"}


def test_a_folder_of_intan_files_is_one_recording(tmp_path):
    whole = shared("formats/intan-3.0.rhd")
    data, block = whole.read_bytes(), 128 * 4 + 128 * 64 * 2 + 32 * 6 * 2
    header, body = data[: -138 * block], data[-138 * block :]
    for number, (first, stop) in {9: (0, 40), 10: (40, 100), 11: (100, 138)}.items():
        (tmp_path / f"part{number}.rhd").write_bytes(header + body[first * block : stop * block])
    joined = edgebmi.load_recording(tmp_path)
    assert len(joined.spans) == 1
    np.testing.assert_array_equal(frames(joined), frames(edgebmi.load_recording(whole)))
    (tmp_path / "part10.rhd").unlink()
    assert [span.frames for span in edgebmi.load_recording(tmp_path).spans] == [5120, 4864]
    other = header[:8] + struct.pack("<f", 30000) + header[12:]
    (tmp_path / "part12.rhd").write_bytes(other + body[:block])
    with pytest.raises(edgebmi.InputError, match=r"part12\.rhd has other channels or rates"):
        edgebmi.load_recording(tmp_path)


def spikeglx(folder, meta):
    SAMPLES.tofile(path := folder / "my run.imec0.ap.bin")
    path.with_suffix(".meta").write_text("".join(f"{key}={x}\r\n" for key, x in meta.items()))
    return edgebmi.load_recording(path)


@pytest.mark.parametrize(
    ("meta", "volts"),
    [
        (NEEDED, None),
        (PROBE | {"imDatPrb_pn": "NP9999", "imDatPrb_type": 9999}, None),
        (PROBE | {"imDatPrb_type": 9999, "imChan0apGain": 100, "imMaxInt": 2048}, 0.6 / 204800),
        (PROBE | {"imDatPrb_type": 24, "~imroTbl": "(24,4)" + "(0 0 0 0 7)" * 4}, 0.6 / 8192 / 80),
        (PROBE | {"~imroTbl": "(1,3,4)" + "(0 0 0 500 250)" * 4}, 0.6 / 512 / 500),
        (
            PROBE
            | {"imDatPrb_type": 0, "~snsChanMap": "(8,8,1)(AP4;4:4)(AP5;5:5)(AP6;6:6)(AP7;7:7)"}
            | {"~imroTbl": "(0,8)" + "(0 0 0 50 250 1)" * 4 + "(0 0 0 1000 250 1)" * 4},
            0.6 / 512 / 1000,
        ),
    ],
)
def test_a_spikeglx_header_needs_only_what_is_used(tmp_path, meta, volts):
    recording = spikeglx(tmp_path, meta)
    np.testing.assert_array_equal(frames(recording), SAMPLES)
    assert recording.volts_per_count == (volts and pytest.approx(volts))


def test_a_spikeglx_header_without_its_rate_names_the_key(tmp_path):
    with pytest.raises(edgebmi.InputError, match="does not state imSampRate"):
        spikeglx(tmp_path, {"nSavedChans": 4})


def write_nev(path, ticks, electrodes):
    """Specification 2.3, with the three extended headers of each electrode."""
    extended = b"".join(
        struct.pack("<8sHBBH7xBH10x", b"NEUEVWAV", n, 1, n, 250, 2, 48)[:32]
        + struct.pack("<8sH22x", b"NEUEVLBL", n)
        + struct.pack("<8sH22x", b"NEUEVFLT", n)
        for n in (1, 2)
    )
    sizes, date = (336 + len(extended), 104, 30000, 30000), (2020, 1, 3, 1, 0, 0, 0, 0)
    header = struct.pack("<8sBBH4I8H288xI", b"NEURALEV", 2, 3, 1, *sizes, *date, 6)
    packets = (struct.pack("<IH98x", *spike) for spike in zip(ticks, electrodes, strict=True))
    path.write_bytes(header + extended + b"".join(packets))
    return edgebmi.load_recording(path)


def test_blackrock_packets_out_of_order_make_no_pause_but_a_restart_does(tmp_path):
    rng = np.random.default_rng(0)
    ticks, electrodes = np.sort(rng.integers(0, 90000, 3000)), rng.integers(1, 3, 3000)
    ordered = write_nev(tmp_path / "a.nev", ticks, electrodes)
    late = np.argsort(ticks + rng.integers(0, 90, 3000))
    mixed = write_nev(tmp_path / "b.nev", ticks[late], electrodes[late])
    assert len(mixed.spans) == 1 and frames(mixed).sum() == 3000
    np.testing.assert_array_equal(frames(mixed), frames(ordered))
    twice = write_nev(tmp_path / "c.nev", np.tile(ticks[late], 2), np.tile(electrodes[late], 2))
    assert len(twice.spans) == 2


def test_spike_times_out_of_order_or_repeated_stay_spike_times(tmp_path):
    trains = np.sort(np.random.default_rng(0).uniform(0, 5, (3, 60)).round(4))
    trains[0, 10] = trains[0, 9]
    trains[1, [20, 21]] = trains[1, [21, 20]]
    cells = np.empty(3, object)
    cells[:] = list(trains)
    savemat(tmp_path / "a.mat", {"units": cells})
    np.savetxt(tmp_path / "a.csv", trains.T, "%g", ",", header="a,b,c", comments="")
    np.save(tmp_path / "a.npy", np.c_[trains.ravel(), np.arange(3).repeat(60)])
    expected = np.stack([np.bincount(train.astype(int)) for train in trains], axis=1)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(frames(edgebmi.load_recording(path, bin_seconds=1)), expected)


def test_an_unfinished_copy_of_a_real_header_opens(tmp_path):
    for file in shared("formats/spikeglx-truncated").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    meta = next(tmp_path.glob("*.meta"))
    with pytest.warns(UserWarning, match="cut off"):
        whole = edgebmi.load_recording(tmp_path)
    lines = [line for line in meta.read_text().splitlines() if not line.startswith("file")]
    meta.write_text("\n".join(lines))
    unfinished = edgebmi.load_recording(tmp_path)
    assert (unfinished.samples, unfinished.volts_per_count) == (1155, whole.volts_per_count)
