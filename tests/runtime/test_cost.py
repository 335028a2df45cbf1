"""Instruction counts are exact, so they can be held to a budget without any timing."""

import functools
import subprocess

import pytest
import unicorn

import edgebmi
from edgebmi.runtime.cost import measure_cost
from edgebmi.targets.cortex_m4 import CORTEX_M4
from edgebmi.targets.profiler import profiled
from support.environment import require_tool
from support.running import emulated

BLOCKS = {"pruning": "block", "sparsity": 0.75}
# Mean instructions a step with arm-none-eabi-gcc 12 and with zig. Lower one when you beat it.
RECORDED = {
    ("gru", "counts", "speed"): (6_438, 6_890),
    ("gru", "counts", "size"): (12_725, 13_126),
    ("qrnn", "counts", "speed"): (12_415, 13_277),
    ("aegru", "counts", "speed"): (19_835, 21_188),
    ("aegru", "counts", "size"): (43_457, 45_010),
    ("qrnn-400", "counts", "speed"): (189_414, 189_989),
    ("gru", "raw", "speed"): (82_925, 83_809),
    ("blocks", "counts", "speed"): (3_238, 3_420),
}


@pytest.fixture(scope="module")
def cost(trained, counts_file, raw_file):
    @functools.cache
    def measured(recipe, kind, optimize, compiler="gcc"):
        if compiler == "gcc":
            require_tool("arm-none-eabi-gcc", "gcc-arm-none-eabi")
        model = trained("gru", kind, **BLOCKS) if recipe == "blocks" else trained(recipe, kind)
        recording = edgebmi.load_recording(counts_file if kind == "counts" else raw_file)
        frames = recording.first_frames(100 if kind == "counts" else 1200)
        return measure_cost(model, frames, optimize, compiler)

    return measured


@pytest.mark.parametrize("case", RECORDED, ids="-".join)
def test_no_count_has_risen_by_more_than_two_percent(cost, case, compiler):
    if compiler == "gcc":
        version = subprocess.check_output(["arm-none-eabi-gcc", "-dumpversion"], text=True)
        if not version.startswith("12."):
            pytest.skip("the counts were recorded with arm-none-eabi-gcc 12")
    recorded = RECORDED[case][compiler == "zig"]
    assert cost(*case, compiler).instructions_per_step == pytest.approx(recorded, rel=0.02)


@pytest.mark.parametrize(
    ("recipe", "kind", "target"),
    [
        ("aegru", "counts", 24_000),
        ("gru", "counts", 10_000),
        ("qrnn-400", "counts", 340_000),
        ("gru", "raw", 100_000),
    ],
)
def test_the_targets(cost, recipe, kind, target):
    assert cost(recipe, kind, "speed").instructions_per_step <= target


def test_esa_takes_at_most_seven_instructions_a_sample(cost):
    by_layer = cost("gru", "raw", "speed").instructions_by_layer
    esa = sum(n for name, n in by_layer.items() if not name.startswith(("layer_", "loop_gru")))
    assert 5 < esa / (96 * 120) <= 7


@pytest.mark.parametrize(
    ("features", "target", "recorded"),
    [("mua", 25, 20.3), ("amplitude", 25, 20.8), ("lmp", 6, 3.37)],
)
def test_the_other_front_ends_a_sample(trained, raw_file, features, target, recorded):
    require_tool("arm-none-eabi-gcc", "gcc-arm-none-eabi")
    frames = edgebmi.load_recording(raw_file).first_frames(6000)
    by_layer = measure_cost(
        trained("gru", "raw", features=features), frames, compiler="gcc"
    ).instructions_by_layer
    front_end = sum(
        n for name, n in by_layer.items() if not name.startswith(("layer_", "loop_gru"))
    )
    assert front_end / (96 * 120) <= min(target, 1.02 * recorded)


def test_the_small_aegru_fits(cost):
    small = cost("aegru", "counts", "size")
    assert small.flash_bytes <= 16 * 1024 and small.ram_bytes + small.stack_bytes <= 8 * 1024
    assert small.worst_step_instructions <= 45_000


def test_block_sparsity_pays(cost):
    blocks, default = (cost(r, "counts", "speed").instructions_per_step for r in ("blocks", "gru"))
    assert blocks <= 0.6 * default


def test_the_profile_adds_up(cost):
    measured = cost("gru", "counts", "speed")
    assert sum(measured.instructions_by_layer.values()) == pytest.approx(
        measured.instructions_per_step
    )
    assert (
        measured.instructions_per_step < measured.worst_step_instructions
    )  # channels fire unevenly
    assert measured.estimated_clock_share == pytest.approx(
        measured.estimated_cycles_per_step / 256_000
    )
    assert measured.stack_bytes >= 4 * 32  # the first layer's sums


@pytest.mark.parametrize("kind", ["counts", "raw"])
def test_counting_by_block_agrees_with_stepping(trained, kind):
    model = trained("gru", kind)
    runner, frames, stepped = emulated(model), model.vector.frames[:125], []
    with profiled(runner.emulator) as tally:
        runner.push(frames)
    runner.reset()
    runner.emulator.cpu.hook_add(unicorn.UC_HOOK_CODE, lambda *_: stepped.append(1))
    runner.push(frames)
    # Stepping does not see the few instructions that an IT block skips.
    assert 0 <= tally.instructions.total() - len(stepped) <= 0.001 * len(stepped)


@pytest.mark.parametrize(
    ("code", "instructions", "cycles"),
    [
        ("0868 1168", 2, 3),  # ldr r0, [r1]; ldr r1, [r2]: pipelined
        ("0868 0168", 2, 4),  # ldr r0, [r1]; ldr r1, [r0]: the address waits
        ("0860", 1, 1),  # str r0, [r1]
        ("8850", 1, 2),  # str r0, [r1, r2]
        ("d1e9 0023", 1, 3),  # ldrd r2, r3, [r1]
        ("b0e8 000f", 1, 5),  # ldm r0!, {r8-r11}
        ("21fb 0200", 1, 1),  # smlad r0, r1, r2, r0
    ],
)
def test_cycles_follow_the_manual(code, instructions, cycles):
    found = CORTEX_M4.block_cost(bytes.fromhex(code))
    assert (found.instructions, found.cycles) == (instructions, cycles)
