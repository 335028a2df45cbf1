"""Time and memory on the host: ESA, signals of spikes, the generator, and a step from Python."""

import multiprocessing
import re
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import edgebmi
from bench.pages import BUILD, processor, table, write_page
from edgebmi.program.signals import HIGH_PASS_HZ, LOW_PASS_GAIN
from edgebmi.recordings.contents import Unit

_RATE_HZ, _CHANNELS = 30000, 96
_MS_FRAMES = _RATE_HZ // 1000
_ROUNDS, _STEPS_A_ROUND = 21, 1000


def run() -> None:
    with tempfile.TemporaryDirectory(dir=BUILD) as name:
        esa_rows = [row for minutes in (1, 10) for row in _esa_rows(Path(name), minutes)]
        export_rows = [row for channels in (96, 1024) for row in _export_rows(Path(name), channels)]
        spike_rows = _spike_rows(Path(name))
        step_rows = _step_rows(Path(name))
    write_page(
        "host",
        "Speed on the host",
        f"""Wall-clock time of one run and the peak resident memory of a fresh process
        ({processor()}, Linux). Imports are outside the time and inside the memory.""",
        "## ESA",
        f"""{_CHANNELS} channels of simulated signal at {_RATE_HZ} Hz, from an `.npz` file in the
        page cache to features at `--window 0.004`. edgebmi's time includes compiling its kernel.
        SciPy gets the file through the same reader and runs the same chain with `lfilter`, in
        chunks, in float32 and along contiguous rows.""",
        table(
            ["Signal", "", "Seconds", "Times real time", "Peak, MB", "Of that, features"],
            esa_rows,
            text_columns=2,
        ),
        "## Signals of spikes",
        f"""Ten minutes of {_CHANNELS} simulated channels at about 10 Hz, in bins of 4 ms. For the
        waveform features each spike has 48 random samples, which are in memory already.""",
        table(["Signal", "Seconds", "Peak, MB"], spike_rows),
        "## The generator",
        "From an `.ebmi` file to a folder of C.",
        table(["Recipe", "Channels", "Seconds", "Peak, MB", "C, kB"], export_rows),
        "## One step from Python",
        f"""A `gru-every-step` on {_CHANNELS} simulated channels, one frame a call, on one
        thread. The
        contenders take turns in one process, for {_ROUNDS} rounds of {_STEPS_A_ROUND:,} steps. The
        float networks have the same layers with random weights, get their frames as float32, and
        do not scale their output; edgebmi's time includes checking the frame and scaling the
        row.""",
        table(["", "Median round, µs a step", "Fastest round"], step_rows),
    )


def _esa_rows(folder: Path, minutes: int) -> list[list[str]]:
    path = folder / "raw.npz"
    edgebmi.simulate(path, seconds=60 * minutes, channels=_CHANNELS, rate_hz=_RATE_HZ)
    rows, means = [], []
    for name, job in (("edgebmi, integer", _integer_esa), ("SciPy", _scipy_esa)):
        seconds, peak, (size, mean) = _alone(job, path)
        figures = [f"{seconds:.1f}", f"{60 * minutes / seconds:.0f}", f"{peak:.0f}", f"{size:.0f}"]
        rows.append([f"{minutes} min", name, *figures])
        means.append(mean)
    np.testing.assert_allclose(means[0], means[1], rtol=0.01)
    path.unlink()
    return rows


def _spike_rows(folder: Path) -> list[list[str]]:
    path = folder / "spikes.npz"
    edgebmi.simulate(path, kind="counts", seconds=600, channels=_CHANNELS)
    rows = []
    for kind in ("baks", "fks", "amplitude", "width-moment3"):
        seconds, peak, _ = _alone(partial(_spike_signal, kind), path)
        rows.append([f"`{kind}`", f"{seconds:.1f}", f"{peak:.0f}"])
    return rows


def _export_rows(folder: Path, channels: int) -> list[list[str]]:
    data, path = folder / "counts.npz", folder / "model.ebmi"
    edgebmi.simulate(data, kind="counts", seconds=10, channels=channels)
    rows = []
    for recipe in ("gru", "qrnn-400"):
        edgebmi.save_model(edgebmi.train(data, recipe=recipe, settings={"batches": 5}), path)
        seconds, peak, size = _alone(_export, path)
        rows.append(
            [f"`{recipe}`", f"{channels:,}", f"{seconds:.2f}", f"{peak:.0f}", f"{size:,.0f}"]
        )
    return rows


Stepper = tuple[Callable[[Any], object], Any]  # a step, and the frames in the form that it takes


def _step_rows(folder: Path) -> list[list[str]]:
    import torch
    from torch import nn

    data = folder / "counts.npz"
    edgebmi.simulate(data, kind="counts", seconds=10, channels=_CHANNELS)
    model = edgebmi.train(data, recipe="gru-every-step", settings={"batches": 5})
    frames = edgebmi.load_recording(data).first_frames(_STEPS_A_ROUND)[:, None]
    encoded, units = int(model.recipe["encoder_units"]), int(model.recipe["units"])

    class FloatGru(nn.Module):
        def __init__(self, fused: bool) -> None:
            super().__init__()
            self.encoder, self.readout = nn.Linear(_CHANNELS, encoded), nn.Linear(units, 2)
            self.cell, self.fused = (nn.GRU if fused else nn.GRUCell)(encoded, units), fused

        def forward(self, x: torch.Tensor, state: torch.Tensor) -> tuple[torch.Tensor, ...]:
            result = self.cell(self.encoder(x), state)
            state = result[1] if self.fused else result
            return self.readout(state), state

    # Each peer gets its quickest form: torch its cell, and onnxruntime its fused GRU operator.
    floats, float_file = frames.astype(np.float32), folder / "float.onnx"
    example = torch.zeros(1, 1, _CHANNELS), torch.zeros(1, 1, units)
    torch.onnx.export(FloatGru(fused=True).eval(), example, float_file, verbose=False)
    torch.set_num_threads(1)
    push = edgebmi.StreamingDecoder(model).push
    steppers: dict[str, Stepper] = {
        "`StreamingDecoder`": (push, frames),
        "`StreamingDecoder`, from int64 counts": (push, frames.astype(np.int64)),
        "onnxruntime, float": (_onnx_step(float_file, np.float32), floats[:, None]),
        "onnxruntime, edgebmi's integer export": (
            _onnx_step(edgebmi.export_model(model, folder, target="onnx")[0], np.int16),
            frames,
        ),
        "torch, float": (_carrying(FloatGru(fused=False), example[1][0]), torch.tensor(floats)),
    }
    with torch.inference_mode():
        rounds = [[*map(_microseconds_a_step, steppers.values())] for _ in range(_ROUNDS)]
    return [
        [name, f"{np.median(times):.1f}", f"{min(times):.1f}"]
        for name, times in zip(steppers, np.transpose(rounds), strict=True)
    ]


def _onnx_step(path: Path, state_type: type) -> Callable[[Any], object]:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    frame_name, state_name = (port.name for port in session.get_inputs())
    outputs = [port.name for port in session.get_outputs()]
    return _carrying(
        lambda frame, state: session.run(outputs, {frame_name: frame, state_name: state}),
        np.zeros(session.get_inputs()[1].shape, state_type),
    )


def _carrying(step: Callable[[Any, Any], Any], state: Any) -> Callable[[Any], object]:
    def push(frame: Any) -> object:
        nonlocal state
        row, state = step(frame, state)
        return row

    return push


def _microseconds_a_step(stepper: Stepper) -> float:
    step, frames = stepper[0], list(stepper[1])
    return timeit.timeit(lambda: [*map(step, frames)], number=1) / len(frames) * 1e6


Job = Callable[[Path], Callable[[], Any]]  # imports what it needs, and returns the timed part


def _alone(job: Job, path: Path) -> tuple[float, float, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, job, path).result()


def _timed(job: Job, path: Path) -> tuple[float, float, Any]:
    work = job(path)
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    # getrusage would report the parent's peak, which a child inherits.
    peak_kib = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds, int(peak_kib) * 1024 / 1e6, result


def _integer_esa(path: Path) -> Callable[[], Any]:
    def work() -> Any:
        values = edgebmi.compute_features(path, "esa", window_seconds=0.004, integer=True).values
        return values.nbytes / 1e6, values[100:].mean(axis=0)

    return work


def _scipy_esa(path: Path) -> Callable[[], Any]:
    from scipy.signal import butter, lfilter

    def work() -> Any:
        high_pass = [x.astype(np.float32) for x in butter(1, HIGH_PASS_HZ, "highpass", fs=_RATE_HZ)]
        low_pass = [LOW_PASS_GAIN], [1, LOW_PASS_GAIN - 1]
        high_state, low_state = np.zeros((_CHANNELS, 1), np.float32), np.zeros((_CHANNELS, 1))
        recording = edgebmi.load_recording(path)
        values, done = np.empty((recording.samples // (4 * _MS_FRAMES), _CHANNELS)), 0
        for chunk in recording.frames.chunks(50 * 4 * _MS_FRAMES, 0, recording.samples):
            signal = np.ascontiguousarray(chunk.T, np.float32)
            signal -= signal.mean(axis=0)
            signal, high_state = lfilter(*high_pass, signal, zi=high_state)
            means = np.abs(signal, out=signal).reshape(_CHANNELS, -1, _MS_FRAMES).mean(axis=2)
            envelope, low_state = lfilter(*low_pass, means, zi=low_state)
            steps = envelope.reshape(_CHANNELS, -1, 4).mean(axis=2).T
            values[done : done + len(steps)] = steps
            done += len(steps)
        return values.nbytes / 1e6, values[100:].mean(axis=0)

    return work


def _spike_signal(kind: str, path: Path) -> Callable[[], Any]:
    recording, rng, units = edgebmi.load_recording(path), np.random.default_rng(0), []
    for channel, counts in enumerate(recording.first_frames(recording.samples).T):
        times = np.repeat((np.arange(len(counts)) + 0.5) * recording.frame_seconds, counts)
        waves = 1e-5 * rng.standard_normal((len(times), 1, 48))
        units.append(Unit(name="", channel=channel, times=times.view, waveforms=waves.view))
    return lambda: len(
        edgebmi.compute_features(replace(recording, units=tuple(units)), kind).values
    )


def _export(path: Path) -> Callable[[], Any]:
    def work() -> float:
        files = edgebmi.export_model(edgebmi.load_model(path), path.parent / "export")
        return sum(file.stat().st_size for file in files) / 1e3

    return work
