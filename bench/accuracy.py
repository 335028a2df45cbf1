"""The default recipes' accuracy on real recordings."""

import statistics

import numpy as np

import edgebmi
from bench.model_cache import Result
from bench.pages import DECODING, RECORDINGS, SEEDS, over_seeds, processor, table, write_page
from bench.training import COSTED, Run, cost_of, train_all
from edgebmi import metrics

_NETWORKS = ("gru", "qrnn", "aegru", "qrnn-400", "lstm", "srnn", "mrnn")
_FILTERS = ("wiener", "wiener-cascade", "kalman")
_ON_CHIP, _OFF_CHIP = (*_NETWORKS, *_FILTERS), "ukf"

_Seeds = dict[str, list[Result]]  # by recording


def run() -> None:
    runs = {
        (recipe, name): [Run(name, recipe, seed=seed) for seed in _seeds_of(recipe)]
        for recipe in (*_ON_CHIP, _OFF_CHIP)
        for name in RECORDINGS
    }
    finished = train_all([run for own in runs.values() for run in own])
    results = {
        recipe: {name: [finished[run] for run in runs[recipe, name]] for name in RECORDINGS}
        for recipe in (*_ON_CHIP, _OFF_CHIP)
    }
    header = ["Recipe", *(f"`{name}`" for name in RECORDINGS)]
    write_page(
        "accuracy",
        "The decoders on real recordings",
        f"""Test R², the mean over outputs, of `edgebmi train --recipe RECIPE` with its defaults.
        It is the integer model's, which is what the chip computes; `{_OFF_CHIP}` runs on the host
        only, in float. For a network it is the mean of three seeds and their range; the filters
        draw no random numbers. Each recording is split in time, 50/25/25, and the recipes'
        settings and each stopping point were chosen on the validation parts. All four recordings
        hold spike counts; accuracy from raw signal has been measured on simulated signal only.""",
        table(header, ([f"`{name}`", *map(_test, own.values())] for name, own in results.items())),
        "## Their cost",
        f"""Flash, RAM and estimated cycles a step are those of the `{COSTED}` model of seed 0 (96
        channels, bins of 50 ms, so that every step is an update) on the
        [emulated Cortex-M4](chip.md#method), optimized for speed. The change in R² is that from
        the float model to the pruned integer one, over all recordings and seeds. Training is the
        processor time of the longest run, on one core ({processor()}).""",
        table(
            ["Recipe", "Flash, B", "RAM, B", "Cycles", "Change in R²", "Training, s"],
            ([f"`{recipe}`", *_costs(recipe, results[recipe])] for recipe in _ON_CHIP),
        ),
        "## In TFLite and ONNX",
        """The models of seed 0 under `predict --backend tflite`, in ai-edge-litert: their test R²
        less that of the chip. The last column counts the values that differ from the chip's under
        `--backend onnx`, over all steps of the four recordings.""",
        table([*header, "ONNX"], ([f"`{name}`", *_exports(results[name])] for name in _ON_CHIP)),
        "## The recordings",
        table(
            ["Recording", "Content", "Recorded by"],
            [
                (
                    "`indy_20160927_04`",
                    "30 units, 10 ms bins, reach velocity",
                    "O'Doherty, Cardoso, Makin and Sabes (Zenodo 583331)",
                ),
                (
                    "`jango_day0`, `jango_day16`",
                    "96 channels, 50 ms bins, wrist force",
                    "Farshchian et al. (arXiv 1810.00045)",
                ),
                (
                    "`chewie_20131003`",
                    "174 units, 100 ms bins, reach velocity",
                    "Dyer et al. 2017, Nature Biomedical Engineering 1:967",
                ),
                (
                    "`stevenson_m1`, for [later days](days.md)",
                    "171 units, 50 ms bins, reach velocity",
                    "Stevenson et al. 2011 (KordingLab/spykesML)",
                ),
            ],
            text_columns=3,
        ),
    )


def _seeds_of(recipe: str) -> tuple[int, ...]:
    return SEEDS if recipe in _NETWORKS else SEEDS[:1]


def _test(results: list[Result]) -> str:
    return over_seeds([[*each.model.scores.values()][-1].test_r2 for each in results])


def _costs(recipe: str, results: _Seeds) -> list[str]:
    cost = cost_of(recipe, {})
    every = [each for own in results.values() for each in own]
    scores = (each.model.scores for each in every)
    change = statistics.mean(each["integer"].test_r2 - each["float"].test_r2 for each in scores)
    return [
        *(f"{x:,.0f}" for x in (cost.flash_bytes, cost.ram_bytes, cost.estimated_cycles_per_step)),
        f"{change:+.3f}",
        f"{max(each.processor_seconds for each in every):.0f}",
    ]


def _exports(results: _Seeds) -> list[str]:
    row, differing = [], 0
    for name, (first, *_) in results.items():
        model, path = first.model, DECODING / f"{name}.npz"
        chip, onnx = (edgebmi.predict(model, path, backend=each) for each in ("c", "onnx"))
        differing += int((chip != onnx).sum())
        tflite = edgebmi.predict(model, path, backend="tflite")
        true, test = np.load(path)["kinematics"], slice(len(chip) * 3 // 4, None)
        lost = metrics.r2(true[test], tflite[test]) - metrics.r2(true[test], chip[test])
        row.append(f"{lost:+.5f}")
    return [*row, f"{differing:,}"]
