"""Instructions on the emulated Cortex-M4, beside CMSIS-DSP and float C."""

import subprocess
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import edgebmi
from bench.pages import BUILD, ON_CHIP, PAGES, table, write_page
from bench.peers import cmsis, float_c
from bench.peers.running import Work
from edgebmi.export import passes
from edgebmi.export.options import Optimize
from edgebmi.program.front_end import Raw
from edgebmi.program.ops import Dense
from edgebmi.runtime.cost import DeviceCost, measure_cost
from edgebmi.targets.compilers import cross_compiler

WITH_PEERS = ("gru", "qrnn", "aegru", "qrnn-400")
SIGNALS = ("lmp", "mua", "amplitude", "esa+lmp")
RAW = "`gru` on `esa`"
BLOCKS = "`gru`, 75% in blocks"
# Recorded elsewhere; the page gives the method.
CMSIS_NN = {"`gru`": 38_094, "`aegru`": 189_044, "`qrnn-400`": 1_284_706}

_BRIEF = {"batches": 40, "stretch_seconds": 0.2}
_COUNT_STEPS, _RAW_STEPS = 250, 50


@dataclass(frozen=True)
class Subject:
    model: edgebmi.Model
    frames: NDArray[Any]

    def cost(self, optimize: Optimize = "speed", compiler: str = "gcc") -> DeviceCost:
        return measure_cost(self.model, self.frames, optimize, compiler)


def run() -> None:
    subjects = _subjects()
    costs = {name: subject.cost() for name, subject in subjects.items()}
    peers = {f"`{recipe}`": _network_peers(subjects[f"`{recipe}`"]) for recipe in WITH_PEERS}
    esa = subjects[RAW].model.program.front_end
    assert isinstance(esa, Raw)
    q15, in_float = (
        cmsis.esa_work(esa, subjects[RAW].frames, in_float=in_float) for in_float in (False, True)
    )
    samples = esa.frames_for(1) * esa.channels
    esa_rows = {
        "edgebmi": _front_end_work(costs[RAW]).per(samples),
        "CMSIS-DSP, Q15": q15.per(samples),
        "CMSIS-DSP, float32": in_float.per(samples),
    }
    _plot(esa_rows, costs, peers)
    gcc = cross_compiler("gcc").name
    version = subprocess.check_output([gcc, "-dumpversion"], text=True).strip()
    write_page(
        "chip",
        "Instructions on the Cortex-M4",
        """Every figure comes from an emulator (Unicorn), none from silicon. Instructions are
        exact counts. Cycles, in brackets, are [estimates](../report.md#the-estimate-of-cycles).""",
        "![Instructions of edgebmi and its peers](chip.png)",
        "## ESA, a sample",
        table(["", "Instructions (cycles)"], ([k, _cell(v, 1)] for k, v in esa_rows.items())),
        "## The other front ends, a sample",
        table(
            ["", "Instructions (cycles)"],
            (
                [f"`{name}`", _cell(_front_end_work(costs[f"`gru` on `{name}`"]).per(samples), 1)]
                for name in SIGNALS
            ),
        ),
        "## Networks, a step",
        table(
            ["", "edgebmi", "Float C", "CMSIS-DSP, products only", "CMSIS-NN, recorded"],
            (
                [name, _cell(_work(costs[name])), *map(_cell, others), _recorded(name)]
                for name, others in peers.items()
            ),
        ),
        "## Every decoder, for speed or size",
        _memory_table(subjects),
        "## Where the instructions go",
        table(
            ["", "Mean instructions a step, by function"],
            ([name, _profile(cost)] for name, cost in costs.items()),
            text_columns=2,
        ),
        "## Method",
        f"""96 simulated channels, one 4 ms step a call: {_COUNT_STEPS} steps of counts at about
        10 Hz a channel, or {_RAW_STEPS} steps of raw signal at 30 kHz, aligned to a word. The
        models have the default recipes' shapes and sparsity and are trained only briefly; a
        Wiener filter's cost grows with the taps that it chooses, which are few here. The
        compiler is {gcc} {version}, for edgebmi with `-std=c99 -mcpu=cortex-m4 -mthumb -O2
        -ffreestanding`. A front end's figure includes the scaling of the features to 16 bits and
        the whole of `bmi_push`.""",
        """The peers run in the same emulator on the same inputs, may use the FPU, and must come
        within 5% of edgebmi's results. Each is built with `-O2 -ffast-math`, `-Ofast`, `-Ofast
        -funroll-loops` and that with `-flto`, CMSIS-DSP also with and without
        `ARM_MATH_LOOPUNROLL`, and its lowest count is shown.""",
        f"""CMSIS-DSP is that of the `cmsisdsp` {cmsis.VERSION} source package. Its ESA is a block
        mean, a transpose, a biquad, the absolute value and block means. Its column under Networks
        counts only the Q15 matrix products that remain after edgebmi's reuse of past
        products, each by the cheapest of `arm_mat_vec_mult_q15`, `arm_mat_mult_fast_q15` and
        `arm_dot_prod_q15`, without biases, gates or windows. Float C is the whole network, with
        the same reuse, fused gates, tables for the activations, and a first layer that skips zero
        counts.""",
        """CMSIS-NN is in no package registry, so its counts are recorded figures and not of this
        run: the July 2026 source, arm-none-eabi-gcc 12.2 with `-Ofast`, under Unicorn. It has no
        GRU or QRNN, so its int16 × int8 matrix and activation kernels were joined as the papers
        describe the networks, without reuse; the `qrnn-400` count covers those kernels only.""",
    )


def _subjects() -> dict[str, Subject]:
    counts, raw = BUILD / "counts.npz", BUILD / "raw.npz"
    edgebmi.simulate(counts, kind="counts", seconds=40)
    edgebmi.simulate(raw, seconds=5, rate_hz=30000)
    bins = edgebmi.load_recording(counts).first_frames(_COUNT_STEPS)
    subjects = {
        f"`{recipe}`": Subject(edgebmi.train(counts, recipe=recipe, settings=_BRIEF), bins)
        for recipe in ON_CHIP
    }
    blocks = _BRIEF | {"pruning": "block", "sparsity": 0.75}
    subjects[BLOCKS] = Subject(edgebmi.train(counts, settings=blocks), bins)
    subjects["`gru` on `fks`"] = Subject(
        edgebmi.train(counts, features="fks", settings=_BRIEF), bins
    )
    model = edgebmi.train(raw, settings=_BRIEF)
    frames = edgebmi.load_recording(raw).first_frames(
        model.program.front_end.frames_for(_RAW_STEPS)
    )
    subjects[RAW] = Subject(model, frames)
    for signal in SIGNALS:
        model = edgebmi.train(raw, features=signal, settings=_BRIEF)
        subjects[f"`gru` on `{signal}`"] = Subject(model, frames)
    return subjects


def _network_peers(subject: Subject) -> tuple[Work, Work]:
    program = subject.model.program
    layers = [op.layer for op in passes.optimized(program, "speed").ops if isinstance(op, Dense)]
    products = sum((cmsis.product_work(*layer.weights.shape) for layer in layers), Work(0, 0))
    return float_c.network_work(program, subject.frames), products


def _front_end_work(cost: DeviceCost) -> Work:
    def besides_network(by_layer: dict[str, float]) -> float:
        return sum(n for name, n in by_layer.items() if not name.startswith(("layer_", "loop_gru")))

    return Work(
        besides_network(cost.instructions_by_layer), besides_network(cost.estimated_cycles_by_layer)
    )


def _work(cost: DeviceCost) -> Work:
    return Work(cost.instructions_per_step, cost.estimated_cycles_per_step)


def _cell(work: Work, decimals: int = 0) -> str:
    return f"{work.instructions:,.{decimals}f} ({work.cycles:,.{decimals}f})"


def _recorded(name: str) -> str:
    return f"{CMSIS_NN[name]:,}" if name in CMSIS_NN else ""


def _memory_table(subjects: dict[str, Subject]) -> str:
    rows = []
    for name, subject in subjects.items():
        for optimize in ("speed", "size"):
            cost, zig = (subject.cost(optimize=optimize, compiler=c) for c in ("gcc", "zig"))
            sizes = (
                cost.worst_step_instructions,
                cost.flash_bytes,
                cost.ram_bytes,
                cost.stack_bytes,
            )
            load = f"{cost.estimated_clock_share:.1%}"
            figures = [_cell(_work(cost)), *(f"{n:,}" for n in sizes), load]
            rows.append([name, optimize, *figures, f"{zig.instructions_per_step:,.0f}"])
    header = ["", "`--optimize`", "Instructions (cycles)", "Worst step", "Flash, B", "RAM, B"]
    return table([*header, "Stack, B", "Of 64 MHz", "Instructions with zig"], rows, text_columns=2)


def _profile(cost: DeviceCost) -> str:
    ranked = sorted(cost.instructions_by_layer.items(), key=lambda item: -item[1])
    return "; ".join(f"`{name}` {count:,.0f}" for name, count in ranked)


def _plot(
    esa: dict[str, Work], costs: dict[str, DeviceCost], peers: dict[str, tuple[Work, Work]]
) -> None:
    panels = {"ESA, a sample": {name: work.instructions for name, work in esa.items()}}
    for name, (in_float, products) in peers.items():
        bars = {"edgebmi": costs[name].instructions_per_step, "float C": in_float.instructions}
        bars["CMSIS-DSP, products only"] = products.instructions
        bars |= {"CMSIS-NN, recorded": CMSIS_NN[name]} if name in CMSIS_NN else {}
        panels[f"{name.strip('`')}, a step"] = bars
    figure = Figure(figsize=(8, 7), layout="constrained")
    heights = [len(bars) for bars in panels.values()]
    for axes, (title, bars) in zip(
        figure.subplots(len(panels), height_ratios=heights), panels.items(), strict=True
    ):
        colours = ["tab:orange" if name == "edgebmi" else "0.65" for name in bars]
        drawn = axes.barh(list(bars), list(bars.values()), color=colours)
        labels = [f"{n:,.0f}" if n > 100 else f"{n:.1f}" for n in bars.values()]
        axes.bar_label(drawn, labels, padding=3)
        axes.set_title(title, loc="left", fontweight="bold", fontsize=10)
        axes.set(xticks=[], xlim=(0, 1.15 * np.max(list(bars.values()))))
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle("Instructions on an emulated Cortex-M4, 96 channels (fewer is better)")
    PAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(PAGES / "chip.png", dpi=90)
