"""How decoders bear dead channels."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import edgebmi
from bench.pages import BUILD, DECODING, table, write_page
from bench.training import Run, train_all
from edgebmi import metrics

_FIRST = "jango_day0"
_DEAD, _DRAWS = 19, 10


def run() -> None:
    runs = {
        f"`{recipe}`": Run(_FIRST, recipe) for recipe in ("gru", "qrnn", "lstm", "aegru", "wiener")
    }
    runs["`gru`, `dead_share=0`"] = Run(_FIRST, "gru", (("dead_share", 0),))
    results, first = train_all(list(runs.values())), DECODING / f"{_FIRST}.npz"
    write_page(
        "dead-channels",
        "Dead channels",
        f"""R² of integer models on the last quarter of a [real recording](accuracy.md). The
        models are trained on the first half of `{_FIRST}`.""",
        f"""{_DEAD} of the 96 channels are set to zero, so their death is simulated. With seed
        0; means over {_DRAWS} random draws, and in brackets the worst.""",
        table(
            ["Recipe", "None dead", "Dead", "Dead and masked"],
            ([name, *_with_dead(results[each].model, first)] for name, each in runs.items()),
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


def _last_quarter(model: edgebmi.Model, path: Path) -> float:
    true, decoded = np.load(path)["kinematics"], edgebmi.predict(model, path, backend="c")
    start = len(true) * 3 // 4
    return metrics.r2(true[start:], decoded[start:])
