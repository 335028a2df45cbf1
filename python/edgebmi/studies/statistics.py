"""Confidence intervals, paired tests and robust trends, from SciPy."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import optimize, stats

from edgebmi.metrics import finite

CONFIDENCE = 0.95
TESTS = ("wilcoxon", "t", "sign")

_HUBER_DEVIATIONS = 1.345  # 95% as efficient as least squares on Gaussian noise
_RESCALINGS = 10


def half_interval(values: Sequence[float]) -> float | None:
    """Student's interval of the mean is the mean plus and minus this."""
    if len(values) < 2:
        return None
    return float(stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * stats.sem(values))


def paired_tests(first: Sequence[float], second: Sequence[float]) -> dict[str, float | None]:
    """Two-sided p-values. The rank and sign tests leave out pairs that are equal."""
    differences = np.subtract(first, second)
    unequal = differences[differences != 0]
    if not len(unequal):
        return dict.fromkeys(TESTS, 1.0)
    with warnings.catch_warnings(action="ignore"):  # of differences that are all alike
        return {
            "wilcoxon": finite(stats.wilcoxon(unequal).pvalue),
            "t": finite(stats.ttest_rel(first, second).pvalue),
            "sign": finite(stats.binomtest(int((unequal > 0).sum()), len(unequal)).pvalue),
        }


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Holm's step-down correction for one family of tests, which SciPy lacks."""
    rising = sorted((p, place) for place, p in enumerate(p_values) if p is not None)
    corrected: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for rank, (p, place) in enumerate(rising):
        corrected[place] = highest = min(1.0, max(highest, (len(rising) - rank) * p))
    return corrected


def huber_trend(days: Sequence[float], values: Sequence[float]) -> dict[str, float | None]:
    """A line that outliers hardly move, and a one-sided rank test of its falling."""
    x, y = np.subtract(days, np.mean(days)), np.asarray(values, float)
    design = np.c_[np.ones_like(x), x]
    line = np.linalg.lstsq(design, y)[0]
    for _ in range(_RESCALINGS):
        residuals = y - design @ line
        spread = stats.median_abs_deviation(residuals, scale="normal")
        if (corner := _HUBER_DEVIATIONS * spread) <= 1e-12 * np.abs(y).max():
            break  # most points lie on the line, and give no scale
        # In units of the corner, so that the solver's tolerances suit any signal.
        fit = optimize.least_squares(
            lambda guess, scaled: design @ guess - scaled,
            line / corner,
            loss="huber",
            args=(y / corner,),
        )
        line = fit.x * corner
    # A t-test on Huber's standard error finds trends in mere noise when the days are few.
    falling = stats.kendalltau(x, y, alternative="less").pvalue if np.ptp(y) else np.nan
    return {
        "slope_per_day": float(line[1]),
        "intercept": float(line[0] - line[1] * np.mean(days)),
        "falling_p": finite(falling),
    }
