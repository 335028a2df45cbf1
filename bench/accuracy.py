"""The default recipes' accuracy on real recordings."""

import numpy as np

import edgebmi
from bench.pages import DECODING, ON_CHIP, RECORDINGS, processor, table, write_page
from bench.training import Result, Run, train_all
from edgebmi import metrics
from edgebmi.runtime.cost import measure_cost

_RECIPES = (*ON_CHIP, "ukf")
_COSTED, _STEPS = "jango_day0", 250


def run() -> None:
    results = train_all([Run(name, recipe) for recipe in _RECIPES for name in RECORDINGS])
    header = ["Recipe", *(f"`{name}`" for name in RECORDINGS), "Flash, B", "RAM, B", "Cycles"]
    write_page(
        "accuracy",
        "The decoders on real recordings",
        """Test R², the mean over outputs, of `edgebmi train --recipe RECIPE` with its defaults and
        seed 0: the integer model, which is what the chip computes, and in brackets its float self
        before pruning. Each recording is split in time, 50/25/25; the recipes' settings and each
        stopping point were chosen on the validation parts.""",
        table([*header, "Seconds"], (_row(recipe, results) for recipe in _RECIPES)),
        f"""Flash, RAM and estimated cycles a step are those of the `{_COSTED}` model (96 channels,
        bins of 50 ms) on the [emulated Cortex-M4](chip.md#method), optimized for speed. Seconds are
        the processor time of the longest of the four runs, on one core ({processor()}). All four
        recordings hold spike counts; accuracy from raw signal has been measured on simulated signal
        only.""",
        "## In TFLite and ONNX",
        """The same models under `predict --backend tflite`, in ai-edge-litert: their test R² less
        that of the chip. The last column counts the values that differ from the chip's under
        `--backend onnx`, over all steps of the four recordings.""",
        table([*header[:-3], "ONNX"], (_export_row(recipe, results) for recipe in ON_CHIP)),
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
                    "`stevenson_m1`, for [updates](updates.md)",
                    "171 units, 50 ms bins, reach velocity",
                    "Stevenson et al. 2011 (KordingLab/spykesML)",
                ),
            ],
            text_columns=3,
        ),
    )


def _row(recipe: str, results: dict[Run, Result]) -> list[str]:
    own = [results[Run(name, recipe)] for name in RECORDINGS]
    scores = [_scores(result.model) for result in own]
    cost = ["not on a chip", "", ""]
    if recipe in ON_CHIP:
        frames = edgebmi.load_recording(DECODING / f"{_COSTED}.npz").first_frames(_STEPS)
        found = measure_cost(results[Run(_COSTED, recipe)].model, frames, compiler="gcc")
        sizes = found.flash_bytes, found.ram_bytes, found.estimated_cycles_per_step
        cost = [f"{size:,.0f}" for size in sizes]
    return [f"`{recipe}`", *scores, *cost, f"{max(r.processor_seconds for r in own):.0f}"]


def _export_row(recipe: str, results: dict[Run, Result]) -> list[str]:
    row, differing = [f"`{recipe}`"], 0
    for name in RECORDINGS:
        model, path = results[Run(name, recipe)].model, DECODING / f"{name}.npz"
        chip, onnx = (edgebmi.predict(model, path, backend=each) for each in ("c", "onnx"))
        differing += int((chip != onnx).sum())
        tflite = edgebmi.predict(model, path, backend="tflite")
        true, test = np.load(path)["kinematics"], slice(len(chip) * 3 // 4, None)
        lost = metrics.r2(true[test], tflite[test]) - metrics.r2(true[test], chip[test])
        row.append(f"{lost:+.5f}")
    return [*row, f"{differing:,}"]


def _scores(model: edgebmi.Model) -> str:
    integer = model.scores.get("integer")
    in_float = f"({model.scores['float'].test_r2:.3f})"
    return f"{integer.test_r2:.3f} {in_float}" if integer else in_float
