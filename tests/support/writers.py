"""Small simulated files in the layouts of the public data sets."""

import datetime
import struct

import h5py
import numpy as np

SABES_START = 41.296
BROADBAND_HZ = 24414.0625
BRIEF = {"batches": 6, "stretch_seconds": 0.1}


def matlab_73(path):
    """An empty file of MATLAB's newer generation: HDF5 behind a header of text."""
    h5py.File(path, "w", userblock_size=512).close()
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return h5py.File(path, "r+")


def write_cells(file, name, cells):
    """`cells` is a list of rows of arrays, shaped as h5py sees them."""
    references = np.empty((len(cells), len(cells[0])), h5py.ref_dtype)
    for row, column in np.ndindex(references.shape):
        values = cells[row][column]
        stored = values if values.size else np.zeros(2, np.uint64)
        cell = file.create_dataset(f"#refs#/{name}_{row}_{column}", data=stored)
        if not values.size:
            cell.attrs["MATLAB_empty"] = 1
        references[row, column] = cell.ref
    file[name] = references


def cursor(times):
    return np.stack([40 * np.sin(2 * np.pi * 0.7 * times), 30 * np.cos(2 * np.pi * 0.4 * times)])


def write_sabes(path, rows=1500, channels=6, start=SABES_START, seed=0):
    """Returns the spike times and waveforms by row and channel. The last channel is silent."""
    rng = np.random.default_rng(seed)
    t = start + np.arange(rows) / 250
    spikes = [
        [
            np.sort(rng.uniform(t[0] - 1, t[-1] + 1, (1, rows // 8)))
            if channel < channels - 1 and (row < 2 or channel % 2)
            else np.empty(0)
            for channel in range(channels)
        ]
        for row in range(3)
    ]
    shapes = [[rng.normal(0, 50, (4, cell.size)) for cell in row] for row in spikes]
    reach = np.searchsorted(np.sort(rng.choice(np.arange(5, rows), 14, False)), np.arange(rows))
    with matlab_73(path) as file:
        file["t"] = t[None]
        file["cursor_pos"] = cursor(t) + rng.normal(0, 0.01, (2, rows))
        file["finger_pos"] = np.vstack([np.ones(rows), -cursor(t) / 10])
        file["target_pos"] = rng.uniform(-50, 50, (2, 15))[:, reach]
        names = [[ord(letter) for letter in f"M1 {n + 1:03}"] for n in range(channels)]
        write_cells(file, "chan_names", [[np.array(name, np.uint16)[:, None] for name in names]])
        write_cells(file, "spikes", spikes)
        write_cells(file, "wf", shapes)
    return spikes, shapes


def write_broadband(path, seconds=2.0, channels=4, start=SABES_START - 0.5, drift=1.0):
    """NWB 1.0.6, with one of the lone zeros that such files have among their times."""
    samples = int(seconds * BROADBAND_HZ)
    raw = np.random.default_rng(1).integers(-300, 300, (samples, channels), np.int16) + 2000
    times = start + np.arange(samples) / BROADBAND_HZ * drift
    times[samples // 3] = 0
    with h5py.File(path, "w") as file:
        file["nwb_version"] = "NWB-1.0.6"
        series = file.create_group("acquisition/timeseries/broadband")
        series.attrs["ancestry"] = [b"TimeSeries", b"ElectricalSeries"]
        series.create_dataset("data", data=raw, compression="gzip").attrs["conversion"] = 3e-7
        series["timestamps"] = times
    return raw


def new_nwb():
    from pynwb import NWBFile

    return NWBFile("simulated", "simulated", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))


def save_nwb(nwb, path):
    from pynwb import NWBHDF5IO

    with NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def write_nsx(path, blocks, ids, *, period=1, ptp=False):
    """Specification 2.3 from (first tick, samples), or 3.0 from (nanoseconds of each, samples)."""
    magic, version, resolution = (
        (b"BRSMPGRP", (3, 0), 10**9) if ptp else (b"NEURALCD", (2, 3), 30000)
    )
    with path.open("wb") as file:
        size = 314 + 66 * len(ids)
        file.write(
            struct.pack("<8s2BI272xII16xI", magic, *version, size, period, resolution, len(ids))
        )
        for number in ids:
            top, unit = (5000, b"mV") if number > 128 else (8191, b"uV")
            ranges = (-32764, 32764, -top, top)
            file.write(
                struct.pack("<2sH16s2x4h16s20x", b"CC", number, b"c%d" % number, *ranges, unit)
            )
        for stamps, samples in blocks:
            if ptp:
                layout = [
                    ("flag", "u1"),
                    ("time", "<u8"),
                    ("count", "<u4"),
                    ("x", "<i2", (len(ids),)),
                ]
                packets = np.ones(len(samples), layout)
                packets["time"], packets["x"] = stamps, samples
                file.write(packets.tobytes())
            else:
                file.write(struct.pack("<BII", 1, stamps, len(samples)) + samples.tobytes())
    return path


def tuned(bins, channels=8, bin_seconds=0.02, seed=0):
    """Counts, and the movement that drives them."""
    rng = np.random.default_rng(seed)
    movement = cursor(np.arange(bins) * bin_seconds).T / 40
    counts = rng.poisson(np.exp(0.5 + movement @ rng.normal(0, 0.6, (2, channels))))
    return counts.astype(np.uint8), movement


def write_table(path, times, counts, movement):
    names = ["time", *(f"ch{n}" for n in range(counts.shape[1])), "vx", "vy"]
    table = np.column_stack([times, counts, movement])
    np.savetxt(path, table, "%.10g", ",", header=",".join(names), comments="")
    return path


def frames(recording):
    return recording.first_frames(recording.samples)


def behaviour(recording):
    return recording.behaviour(recording.samples, recording.frame_seconds)
