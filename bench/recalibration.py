"""How decoders bear dead channels, and what a minute of a later day gives back."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import edgebmi
from bench.pages import BUILD, DECODING, SEEDS, over_seeds, table, write_page
from bench.training import Run, train_all
from edgebmi import metrics

_FIRST, _LATER = "jango_day0", "jango_day16"
_DEAD, _DRAWS = 19, 10
_TRAINING_SECONDS = (30, 60, 120)


def run() -> None:
    runs = {
        f"`{recipe}`": Run(_FIRST, recipe) for recipe in ("gru", "qrnn", "lstm", "aegru", "wiener")
    }
    runs["`gru`, `dead_share=0`"] = Run(_FIRST, "gru", (("dead_share", 0),))
    seeded = [Run(_FIRST, "gru", seed=seed) for seed in SEEDS]
    results = train_all(list(dict.fromkeys([*runs.values(), *seeded])))
    first, later = (DECODING / f"{name}.npz" for name in (_FIRST, _LATER))
    old = [results[each].model for each in seeded]
    write_page(
        "recalibration",
        "Dead channels and later days",
        f"""R² of integer models on the last quarter of a [real recording](accuracy.md). The
        models are trained on the first half of `{_FIRST}`.""",
        "## Dead channels",
        f"""{_DEAD} of the 96 channels are set to zero, so their death is simulated. With seed
        0; means over {_DRAWS} random draws, and in brackets the worst.""",
        table(
            ["Recipe", "None dead", "Dead", "Dead and masked"],
            ([name, *_with_dead(results[each].model, first)] for name, each in runs.items()),
        ),
        "## Sixteen days later",
        f"""Means of three seeds, and their range. Left as it is, that `gru` scores
        {over_seeds([_last_quarter(each, later) for each in old])} on `{_LATER}`. Here it is trained
        on the start of that day, and validated on half as much again.""",
        table(
            ["Seconds of training data", "With `--from`", "From nothing"],
            ([seconds, *_recalibrated(old, later, seconds)] for seconds in _TRAINING_SECONDS),
        ),
    )


def _with_dead(model: edgebmi.Model, path: Path) -> Iterator[str]:
    yield f"{_last_quarter(model, path):.3f}"
    rng, damaged, scores = np.random.default_rng(0), BUILD / "dead.npz", []
    for _ in range(_DRAWS):
        arrays, dead = dict(np.load(path)), rng.choice(len(model.channels), _DEAD, replace=False)
        arrays["counts"][:, dead] = 0
        np.savez(damaged, **arrays)
        masked = edgebmi.mask_channels(model, dead)
        scores.append([_last_quarter(each, damaged) for each in (model, masked)])
    yield from (f"{each.mean():.3f} ({each.min():.3f})" for each in np.array(scores).T)


def _recalibrated(old: list[edgebmi.Model], path: Path, seconds: float) -> Iterator[str]:
    arrays, start = dict(np.load(path)), BUILD / "start.npz"
    steps = round(2 * seconds / float(arrays["bin_seconds"]))  # training takes the first half
    cut = {key: arrays[key][:steps] for key in ("counts", "kinematics")}
    np.savez(start, bin_seconds=arrays["bin_seconds"], **cut)
    for resume in (True, False):
        new = (
            edgebmi.train(start, resume=each if resume else None, seed=each.seed) for each in old
        )
        yield over_seeds([_last_quarter(model, path) for model in new])


def _last_quarter(model: edgebmi.Model, path: Path) -> float:
    true, decoded = np.load(path)["kinematics"], edgebmi.predict(model, path, backend="c")
    start = len(true) * 3 // 4
    return metrics.r2(true[start:], decoded[start:])
