import numpy as np
import pytest
from scipy import signal

import edgebmi


def test_a_seed_fixes_the_file(tmp_path):
    def written(seed):
        edgebmi.simulate(tmp_path / "a.npz", seconds=1, channels=4, seed=seed)
        return (tmp_path / "a.npz").read_bytes()

    assert written(1) == written(1) != written(2)


def test_numpy_reads_the_plain_layout(raw_file, counts_file):
    raw, counts = np.load(raw_file), np.load(counts_file)
    assert (raw["raw"].shape, raw["raw"].dtype, raw["rate_hz"]) == ((90000, 96), np.int16, 30000)
    assert (raw["kinematics"].shape, raw["kinematics_hz"], raw["simulated"]) == (
        (750, 2),
        250,
        True,
    )
    assert (counts["counts"].shape, counts["kinematics"].shape) == ((3000, 96), (3000, 2))
    assert counts["counts"].mean() / counts["bin_seconds"] == pytest.approx(10, abs=1.5)


def test_the_signal_has_each_of_its_parts(raw_file):
    microvolts = np.load(raw_file)["raw"] * 0.25
    assert microvolts.mean(axis=0).std() > 500  # offsets
    frequencies, power = signal.welch(microvolts[:, 0], 30000, nperseg=30000)
    assert list(frequencies[[10, 60]]) == [10, 60]
    assert power[60] > 10 * np.median(power[50:70])  # hum
    assert power[5:15].mean() > 100 * power[2000:3000].mean()  # field potential
    fast = signal.sosfilt(
        signal.butter(1, 300, "highpass", fs=30000, output="sos"), microvolts, axis=0
    )
    fast = fast[3000:]
    assert np.corrcoef(fast[:, 0], fast[:, 50])[0, 1] > 0.3  # common noise
    referenced = fast - fast.mean(axis=1, keepdims=True)
    assert (
        np.median(referenced.min(axis=0)) < 1.3 * -np.median(referenced.max(axis=0)) < -30
    )  # troughs


@pytest.mark.parametrize("kind", ["raw", "counts"])
def test_the_activity_is_tuned_to_the_movement(tmp_path, kind):
    edgebmi.simulate(tmp_path / "a.npz", kind=kind, seconds=30, channels=24, rate_hz=10000)
    x = edgebmi.compute_features(tmp_path / "a.npz", window_seconds=0.256).values[200:]
    x, y = np.c_[x, np.ones(len(x))], np.load(tmp_path / "a.npz")["kinematics"][200:]
    weights = np.linalg.lstsq(x[:5000], y[:5000])[0]
    assert np.mean((x[5000:] @ weights - y[5000:]) ** 2) < 0.6 * y[5000:].var()


@pytest.mark.parametrize("kind", ["counts", "raw"])
def test_a_later_day_is_the_same_array_with_more_drift_and_other_reaches(tmp_path, kind):
    def day(number, seed=0):
        shape = {"seconds": 60} if kind == "counts" else {"seconds": 1, "rate_hz": 10000}
        edgebmi.simulate(tmp_path / "a.npz", kind=kind, day=number, seed=seed, **shape)
        arrays = np.load(tmp_path / "a.npz")
        return arrays[kind].mean(axis=0), arrays["kinematics"]

    (first, reaches), near, far, other = day(0), day(2), day(100), day(2, seed=1)
    alike = [np.corrcoef(first, levels)[0, 1] for levels, _ in (near, far, other)]
    assert alike[0] > 0.9 > alike[1] > 0.25 > abs(alike[2])
    assert not np.array_equal(reaches, near[1]) and np.array_equal(day(2)[0], near[0])
    dead = [set(np.flatnonzero(levels == 0)) for levels in (first, day(40)[0], far[0])]
    assert set() == dead[0] < dead[1] < dead[2]


@pytest.mark.parametrize("day", [-1, 3651])
def test_a_day_out_of_range_is_refused(cli, day):
    assert cli("simulate", "-o", "a.npz", "--day", day).refused("the day cannot be")
