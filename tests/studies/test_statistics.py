"""Metrics and statistics, against values worked out by hand or by another library."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import edgebmi
from edgebmi import metrics
from edgebmi.recordings.contents import Unit
from edgebmi.studies import signal_quality
from edgebmi.studies.jobs import COSTS
from edgebmi.studies.statistics import half_interval, holm, huber_trend, paired_tests
from edgebmi.studies.study_file import Experiment
from edgebmi.studies.tables import Findings, scores
from support.studies import day_arrays


def test_decoding_snr_is_the_mean_of_the_outputs_decibels():
    true = np.array([[1.0, 10], [-1, -10]])
    assert metrics.decoding_snr(true, true + np.array([0.1, 0.1])) == pytest.approx(30)


def test_interval_and_paired_tests():
    assert half_interval([1, 2, 3]) == pytest.approx(4.303 / np.sqrt(3), rel=1e-3)
    assert half_interval([1]) is None
    found = paired_tests([1, 2, 3, 4, 5, 0], [0, 0, 0, 0, 0, 0.5])
    # Of 64 ways to sign six ranks, 2 are as extreme on each side; 7 have as few minuses.
    assert (found["wilcoxon"], found["sign"]) == pytest.approx((4 / 64, 14 / 64))
    assert found["t"] == pytest.approx(stats.ttest_1samp([1, 2, 3, 4, 5, -0.5], 0).pvalue)
    assert set(paired_tests([1, 2], [1, 2]).values()) == {1}


def test_holm():
    assert holm([0.01, 0.04, None, 0.03, 0.005]) == pytest.approx([0.03, 0.06, None, 0.06, 0.02])
    assert holm([0.9, 0.6]) == [1, 1]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_huber_trend_bears_an_outlier(scale):
    days = np.arange(100.0, 300, 10)
    values = 5 - 0.01 * days + np.random.default_rng(0).normal(0, 0.05, len(days))
    values[-1] = 30
    assert stats.linregress(days, values).slope > 0
    trend = huber_trend(days, scale * values)
    assert trend["slope_per_day"] / scale == pytest.approx(-0.01, rel=0.05)
    assert trend["intercept"] / scale == pytest.approx(5, rel=0.05)
    assert trend["falling_p"] < 1e-6 and huber_trend(days, -values)["falling_p"] > 0.999


@pytest.mark.parametrize("days", [[0, 4, 9], [0, 1, 2, 3], [0, 1, 5, 30, 31, 60]])
def test_noise_seldom_passes_for_a_trend(days):
    noise = np.random.default_rng(0).normal(size=(60, len(days)))
    p = np.array([huber_trend(days, values)["falling_p"] for values in noise])
    assert (p < 0.05).mean() <= 0.1 and p.min() > 0.001


def test_the_first_day_is_left_out_where_schemes_are_compared():
    runs = [
        {"recording": f"{subject}{day}", "subject": subject, "day": day, "fold": 0, "seed": 0}
        | {"decoder": "gru", "signal": "counts", "scheme": scheme, **dict.fromkeys(COSTS)}
        | {"simulated": True, "error": None}
        | scores("validation", {"r2": 0.5})
        | scores("test", {"r2": 0.9 if day == first else later})
        for scheme, later in (("fixed", 0.2), ("retrained", 0.8))
        for subject, first in (("a", 0), ("b", 5))
        for day in (first, first + 5)
    ]
    findings = Findings(Experiment(across_days=["fixed", "retrained"]), runs)
    assert [(row["n"], row["test_r2"]) for row in findings.summary] == [(2, 0.2), (2, 0.8)]
    assert findings.comparisons[-1]["difference"] == pytest.approx(-0.6)


def test_a_trend_without_noise():
    assert huber_trend([0, 1, 5], [96, 96, 96])["falling_p"] is None
    assert huber_trend([0, 1, 5], [9, 8, 4])["slope_per_day"] == pytest.approx(-1)


def test_seeds_are_not_counted_as_recordings():
    runs = [
        {"recording": recording, "fold": 0, "seed": seed, "simulated": True, "error": None}
        | {"decoder": decoder, "signal": "counts", **dict.fromkeys(COSTS)}
        | scores("validation", {"r2": 0.5})
        | scores("test", {"r2": (0.1 * recording + 0.01 * seed) * gain})
        for decoder, gain in (("a", 1), ("b", 2), ("c", 3))
        for recording in (1, 2, 3)
        for seed in (0, 2)
    ]
    findings = Findings(Experiment(), runs)
    first = findings.summary[0]
    assert (first["runs"], first["sample"], first["n"]) == (6, "recording", 3)
    assert first["test_r2"] == pytest.approx(0.21)
    assert first["test_r2_ci"] == pytest.approx(half_interval([0.11, 0.21, 0.31]))
    tested = [row for row in findings.comparisons if row["score"] == "test_r2"]
    assert [(row["first"], row["second"]) for row in tested] == [("a", "b"), ("a", "c"), ("b", "c")]
    assert [row["difference"] for row in tested] == pytest.approx([-0.21, -0.42, -0.21])
    assert (tested[0]["sign_p"], tested[0]["sign_holm_p"]) == (0.25, 0.75)


def test_correlation_between_channels_leaves_silent_ones_out():
    counts = day_arrays()["counts"][:, [0, 0, 0]] * [1, 2, 0]
    recording = edgebmi.load_recording({"counts": counts, "bin_seconds": 0.25})
    assert signal_quality.measure_signal(recording, "counts") == {
        "live_channels": 2,
        "mean": pytest.approx(1.5 * counts[:, 0].mean()),
        "channel_correlation": pytest.approx(1),
        "recording_snr_db": None,
    }


def test_recording_snr_of_stored_waveforms():
    waves = 50 * np.sin(np.arange(32) * np.pi / 16) + np.random.default_rng(0).normal(
        0, 1, (500, 1, 32)
    )
    unit = Unit(name="a", channel=0, times=np.arange(500.0).view, waveforms=waves.view)
    recording = replace(edgebmi.load_recording(day_arrays()), units=(unit,))
    assert signal_quality.recording_snr(recording) == pytest.approx(40, abs=0.3)


def test_recording_snr_of_raw_signal_rises_with_the_spikes():
    noise = np.random.default_rng(0).normal(5000, 20, (30000, 2))
    spikes = np.tile(np.r_[np.zeros(1480), np.sin(np.arange(20) * np.pi / 10)], 20)[:, None]

    def snr(height):
        raw = (noise - height * spikes).astype(np.int16)
        return signal_quality.recording_snr(edgebmi.load_recording({"raw": raw, "rate_hz": 3e4}))

    assert snr(600) - snr(300) == pytest.approx(6, abs=1)
