"""Cut-off, damaged and oversized files: one line and exit code 2, or a sound reading."""

import io
import pickle
import shutil
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

import edgebmi
from support.environment import shared
from support.writers import matlab_73, tuned, write_broadband, write_nsx, write_sabes, write_table

COUNTS, MOVEMENT = tuned(300)
RAW = np.random.default_rng(0).integers(-999, 999, (900, 3), np.int16)
GLX = "formats/spikeglx-truncated"
# Where a file states no length, a cut cannot be told from an early stop.
TAKES_ANY_LENGTH = {"blackrock 2.1", "nev", "ptp", "spikeglx", "open ephys", "csv", "flat"}
OPTIONS = {"flat": ("--channel-count", 3, "--rate", 3e4), "npy": ("--bin", 0.02)}


def copied(sample, folder):
    return shutil.copyfile(shared(sample), folder / shared(sample).name)


def write(kind, folder):
    """What to name on the command line, and the file to spoil."""
    trees = {
        "spikeglx": (GLX, "*.bin"),
        "spikeglx meta": (GLX, "*.meta"),
        "open ephys": ("broadband/open-ephys-16ch", "continuous.dat"),
        "open ephys header": ("broadband/open-ephys-16ch", "structure.oebin"),
    }
    samples = {
        "blackrock 2.1": "formats/blackrock-2.1/l101210-001.ns2",
        "blackrock 2.3": "formats/blackrock-2.3-pause/pause_correct.ns2",
        "blackrock 3.0": "formats/blackrock-3.0-pause.ns3",
        "nev": "formats/blackrock-2.3-pause/pause_correct.nev",
        "intan": "formats/intan-3.0.rhd",
        "nwb": "formats/nwb-2.5-two-series.nwb",
    }
    if kind in trees:
        tree = shutil.copytree(shared(trees[kind][0]), folder / "a", copy_function=shutil.copyfile)
        return tree, next(tree.rglob(trees[kind][1]))
    if kind in samples:
        return (copied(samples[kind], folder),) * 2
    variables = {"counts": COUNTS, "kinematics": MOVEMENT, "bin_seconds": 0.02}
    name, save = {
        "sabes": ("a.mat", lambda path: write_sabes(path, 300)),
        "broadband": ("a.nwb", lambda path: write_broadband(path, 0.1)),
        "matlab": ("a.mat", lambda path: scipy.io.savemat(path, variables, do_compression=True)),
        "matlab 6": ("a.mat", lambda path: scipy.io.savemat(path, variables)),
        "npz": ("a.npz", lambda path: np.savez_compressed(path, **variables)),
        "npy": ("a.npy", lambda path: np.save(path, COUNTS)),
        "csv": ("a.csv", lambda path: write_table(path, np.arange(300) / 50, COUNTS, MOVEMENT)),
        "flat": ("a.dat", RAW.tofile),
        "ptp": (
            "a.ns6",
            lambda x: write_nsx(x, [(np.arange(900) * 33333, RAW)], [1, 2, 3], ptp=True),
        ),
    }[kind]
    save(folder / name)
    return (folder / name,) * 2


KINDS = [
    *sorted(TAKES_ANY_LENGTH),
    *("spikeglx meta", "open ephys header", "blackrock 2.3", "blackrock 3.0", "intan", "nwb"),
    *("sabes", "broadband", "matlab", "matlab 6", "npz", "npy"),
]


@pytest.mark.parametrize("kind", KINDS)
def test_cut_off_and_damaged(cli, tmp_path, kind):
    named, spoiled = write(kind, tmp_path)
    data, rng = spoiled.read_bytes(), np.random.default_rng(zlib.crc32(kind.encode()))

    def info(content):
        spoiled.unlink()
        spoiled.write_bytes(content)
        return cli("info", named, *OPTIONS.get(kind, ()))

    assert info(data).code == 0
    for length in (0, 5):
        assert info(data[:length]).refused()
    for length in rng.integers(6, len(data) - 400, 4):
        outcome = info(data[:length])
        if outcome.code or kind not in {*TAKES_ANY_LENGTH, "spikeglx meta"}:
            assert outcome.refused()
        elif kind in ("spikeglx", "open ephys"):
            assert "cut off" in outcome.err
    for reach in (32, 128, 512, 512, 4096, 4096, len(data), len(data)):
        changed = np.frombuffer(data, np.uint8).copy()
        changed[rng.integers(0, min(reach, len(data)), 6)] = rng.integers(0, 256, 6)
        outcome = info(changed.tobytes())
        assert outcome.code == 0 or outcome.refused()
    if kind not in ("flat", "spikeglx", "open ephys"):  # any bytes are samples
        assert info(rng.bytes(len(data))).refused()


def test_damage_that_would_crash_or_stall_a_library(cli, tmp_path):
    scipy.io.savemat("a.mat", {"x": COUNTS})
    data = (tmp_path / "a.mat").read_bytes()
    tag = struct.pack("<II", 2, COUNTS.size)
    (tmp_path / "a.mat").write_bytes(data.replace(tag, b"\xee" + tag[1:]))
    assert cli("info", "a.mat").refused("unknown type 238")
    (tmp_path / "a.mat").write_bytes(data[:145] + b"\x08" + data[146:] + data[128:])  # "complex"
    assert cli("info", "a.mat").refused("lacks a part")
    path = copied("formats/blackrock-2.3-pause/pause_correct.nev", tmp_path)
    data = path.read_bytes()
    path.write_bytes(data[:16] + struct.pack("<I", 108) + data[20:])  # another size of packet
    assert cli("info", path).refused("in no order")


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled(cli, tmp_path):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", counts=np.array([Trap()]), bin_seconds=0.02)
    np.savez("good.npz", counts=COUNTS, bin_seconds=0.02)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.npz"):
        assert cli("info", name).refused("pickled")
        assert cli("info", "good.npz", "--behaviour-file", name).refused("pickled")
    assert cli("info", "b.npy").refused()
    assert not (tmp_path / "unpickled").exists()


def hollow_nwb(shape, rate_hz):
    with h5py.File("a.nwb", "w") as file:
        series = file.create_group("acquisition/raw")
        series.attrs["neurodata_type"] = "ElectricalSeries"
        series.create_dataset("data", shape, np.int16, chunks=(8, 2))
        series.create_dataset("starting_time", data=0.0).attrs["rate"] = rate_hz
    return "a.nwb"


def test_limits_of_channels_and_duration(cli, tmp_path):
    assert cli("info", hollow_nwb((10**6, 10**5), 3e4)).refused("100000 channels", "limit of 8192")
    assert cli("info", hollow_nwb((10**12, 96), 3e4)).refused("limit of 604,800 s")
    features = cli("features", hollow_nwb((10**10, 96), 3e4), "-o", "f.npz")
    assert features.refused("limit of 16 GiB")
    (tmp_path / "a.csv").write_text("unit,time\n1,0.5\n1,1e12\n")
    assert cli("info", "a.csv").refused("limit of 604,800 s")
    (tmp_path / "a.csv").write_text("unit,time\n" + "".join(f"{n},{n}000.5\n" for n in range(500)))
    assert cli("info", "a.csv").refused("limit of 4 GiB")


def test_limit_of_decompressed_size(cli, tmp_path):
    with matlab_73(tmp_path / "new.mat") as file:
        file.create_dataset("counts", (96, 10**8), np.uint8, chunks=True, compression="gzip")
    assert cli("info", "new.mat", "--bin", 0.001).refused("limit of 4 GiB")

    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    variable = struct.pack("<II", 15, len(packed)) + packed
    (tmp_path / "old.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + variable * 2)
    assert cli("info", "old.mat").refused("limit of 4 GiB")

    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|u1", "fortran_order": False, "shape": (2**30, 96)}
    )
    with zipfile.ZipFile("a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("counts.npy", header.getvalue() + bytes(2**16))
        archive.getinfo("counts.npy").file_size = header.tell() + 96 * 2**30
    assert cli("info", "a.npz").refused("limit of 4 GiB")


@pytest.mark.parametrize(("name", "words"), [("a.ebmi", "for a model"), ("a.csv", "for text")])
def test_limits_of_model_and_text_files(cli, tmp_path, name, words):
    with (tmp_path / name).open("wb") as file:
        file.write(b"EBMI" if name == "a.ebmi" else b"t,x\n")
        file.truncate(2**30 + 1)
    assert cli("info", name).refused("above the limit", words)


def test_raw_signal_is_not_read_when_it_is_opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording = edgebmi.load_recording(hollow_nwb((10**10, 96), 3e4))
    assert recording.samples == 10**10
    assert next(recording.chunks()).nbytes < 2**22
