"""The main job from end to end, on simulated signal."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from edgebmi import progress
from edgebmi.export.folder import export_model
from edgebmi.files import PathLike, check_writable
from edgebmi.program.model import Model, Score
from edgebmi.program.model_file import save_model
from edgebmi.recordings.loader import load_recording
from edgebmi.recordings.simulator.simulation import simulate
from edgebmi.reports.figures import Report
from edgebmi.reports.report import report
from edgebmi.runtime.verification import Verification, verify
from edgebmi.trainer import train

_SECONDS = 80.0
_VERIFIED_SECONDS = 2.0
_SHORT_TRAINING = {"batches": 400, "stretch_seconds": 0.8}


@dataclass(frozen=True)
class Demo:
    model: Model
    verification: Verification
    report: Report


def run_demo(
    folder: PathLike, *, seed: int = 0, on_stage: Callable[[str, Score], None] | None = None
) -> Demo:
    """Leaves demo.ebmi, demo.png and the C in export/ in `folder`; the signal is not kept."""
    model_path, plot, export = (Path(folder) / name for name in ("demo.ebmi", "demo.png", "export"))
    check_writable(model_path)
    with tempfile.TemporaryDirectory(prefix="edgebmi-") as scratch:
        path = Path(scratch) / "reaching.npz"
        progress.note(f"Simulating {_SECONDS:g} s of raw signal on 96 channels")
        simulate(path, seconds=_SECONDS, seed=seed)
        recording = load_recording(path)
        progress.note("Training a GRU on its ESA, then pruning and quantising it")
        model = train(recording, settings=_SHORT_TRAINING, seed=seed, on_stage=on_stage)
        save_model(model, model_path)
        progress.note("Exporting C, and comparing it with Python bit for bit")
        export_model(model, export)
        verification = verify(model, recording, seconds=_VERIFIED_SECONDS, exported=export)
        progress.note("Scoring it with NeuroBench")
        return Demo(model, verification, report(model, recording, plot=plot))
