"""Accuracy of decoded against true behaviour, both [steps, outputs]; means over the outputs."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]


def r2(true: Floats, decoded: Floats) -> float:
    """Outputs that never move are left out. If all are so, one that is met exactly scores 1."""
    true, decoded = _moving(true, decoded)
    error = _mean_square_error(true, decoded)
    variance = true.var(axis=0, dtype=np.float64)
    unexplained = np.divide(error, variance, out=(error > 0) * 1.0, where=variance > 0)
    return float(np.mean(1 - unexplained))


def correlation(true: Floats, decoded: Floats) -> float:
    """Pearson's coefficient; 0 for an output that is decoded as a constant. Left out as in `r2`."""
    true, decoded = _moving(true, decoded)
    left = true - true.mean(axis=0, dtype=np.float64)
    right = decoded - decoded.mean(axis=0, dtype=np.float64)
    spread = left.std(axis=0) * right.std(axis=0)
    covariance = (left * right).mean(axis=0)
    return float(np.divide(covariance, spread, out=np.zeros_like(spread), where=spread > 0).mean())


def rmse(true: Floats, decoded: Floats) -> float:
    return float(np.sqrt(_mean_square_error(true, decoded)).mean())


def decoding_snr(true: Floats, decoded: Floats) -> float:
    """The behaviour's variance over the squared error, in dB; not finite if either is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = true.var(axis=0, dtype=np.float64) / _mean_square_error(true, decoded)
        return float(np.mean(10 * np.log10(ratio)))


def _moving(true: Floats, decoded: Floats) -> tuple[Floats, Floats]:
    moves = (true != true[:1]).any(axis=0)
    return (true[:, moves], decoded[:, moves]) if 0 < moves.sum() < moves.size else (true, decoded)


def _mean_square_error(true: Floats, decoded: Floats) -> NDArray[np.float64]:
    return np.mean(np.subtract(true, decoded, dtype=np.float64) ** 2, axis=0)


def finite(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
