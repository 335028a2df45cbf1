"""What pruning costs in accuracy, and what it saves on the chip."""

import edgebmi
from bench.pages import DECODING, RECORDINGS, table, write_page
from bench.training import Result, Run, train_all
from edgebmi.runtime.cost import measure_cost

_STEPS = 250
_PLAIN = (("dead_share", 0), ("long_stretch_steps", 0), ("reconstruction_weight", 0))


def run() -> None:
    runs = [
        Run(recording, "gru", (("pruning", pruning), ("sparsity", sparsity), *_PLAIN))
        for recording in RECORDINGS
        for pruning in ("unstructured", "block")
        for sparsity in (0.5, 0.75, 0.9)
    ]
    results = train_all(runs)
    header = ["Pruning", "Zeros", "Test R²", "Instructions", "Flash, B"]
    header += ["Instructions, size", "Flash, size, B"]
    sections = []
    for recording in RECORDINGS:
        rows = (_row(run, results[run]) for run in runs if run.recording == recording)
        sections += [f"## `{recording}`", table(header, rows)]
    write_page(
        "sparsity",
        "Sparsity",
        f"""The integer `gru` with `--set pruning=KIND --set sparsity=SHARE`, trained as for
        [accuracy](accuracy.md) but with `dead_share`, `long_stretch_steps` and
        `reconstruction_weight` at 0. Instructions are the mean a step over the recording's first
        {_STEPS} steps on the [emulated Cortex-M4](chip.md#method), with `--optimize speed` and
        then `size`. Unstructured zeros save work only where all sixteen weights of a block happen
        to be zero.""",
        *sections,
    )


def _row(run: Run, result: Result) -> list[str]:
    model = result.model
    frames = edgebmi.load_recording(DECODING / f"{run.recording}.npz").first_frames(_STEPS)
    row = [f"{model.recipe['pruning']}", f"{model.recipe['sparsity']:.0%}"]
    row.append(f"{model.scores['integer'].test_r2:.3f}")
    for cost in (
        measure_cost(model, frames, "speed", "gcc"),
        measure_cost(model, frames, "size", "gcc"),
    ):
        row += [f"{cost.instructions_per_step:,.0f}", f"{cost.flash_bytes:,}"]
    return row
