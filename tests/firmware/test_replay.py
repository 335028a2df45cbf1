"""Whole images in the emulators."""

import functools
import json
import os
import select
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import edgebmi
from edgebmi.firmware.boards import load_board
from edgebmi.firmware.image import Linker
from edgebmi.firmware.link import Link
from edgebmi.firmware.nrf52 import Nrf52840
from edgebmi.firmware.replay import boot, replay, stream
from edgebmi.program.reference import Reference
from edgebmi.runtime.cost import measure_cost
from edgebmi.targets.compilers import cross_compiler
from firmware.conftest import BRIEF
from support.environment import shared


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """case(kind): a model and its recording."""

    @functools.cache
    def make(kind):
        if kind == "counts":
            path = shared("decoding/chewie_20131003.npz")
        else:
            path = tmp_path_factory.mktemp("data") / "raw.npz"
            edgebmi.simulate(path, seconds=2, channels=6)
        return edgebmi.train(path, settings=BRIEF), edgebmi.load_recording(path)

    return make


@pytest.fixture(scope="module")
def linker(case, tmp_path_factory):
    @functools.cache
    def make(kind, compiler):
        folder = tmp_path_factory.mktemp("build")
        return Linker(case(kind)[0], "speed", cross_compiler(compiler), folder)

    return make


@pytest.mark.parametrize(("kind", "steps"), [("counts", 50), ("raw", 8)])
def test_every_board_gives_the_bits_within_its_stack(
    case, linker, emulated_board, compiler, kind, steps
):
    with boot(linker(kind, compiler).link(load_board(emulated_board))) as port:
        Link(port).await_start()
        result = replay(*case(kind), steps, port)
    assert (result.mismatch, result.steps) == (None, steps)
    assert result.stack_bound_bytes / 2 < result.stack_used_bytes < result.stack_bound_bytes
    assert result.clock_fell_back == emulated_board.startswith("nucleo")  # QEMU's PLL never locks


def test_instructions_are_the_profilers_and_never_called_cycles(
    small_model, small_image, small_file, emulated_board
):
    recording = edgebmi.load_recording(small_file)
    with boot(small_image(emulated_board)) as port:
        Link(port).await_start()
        result = replay(small_model, recording, 100, port)
    profiled = measure_cost(small_model, recording.first_frames(100))
    assert 0 < result.instructions_per_step - profiled.instructions_per_step < 40  # reading SysTick
    assert (result.cycles_per_step, result.worst_step_cycles) == (None, None)


def test_the_command_labels_an_emulation(cli, small_model_file, small_file):
    command = ("stream", small_model_file, "--data", small_file, "--emulate", "nrf52840-dk")
    outcome = cli(*command, "--seconds", 0.2)
    assert outcome.code == 0
    for words in ("emulated in Unicorn", "on 50 steps", "instructions", "paced by the board"):
        assert words in outcome.out


@contextmanager
def on_a_terminal(chip):
    """The name of a pseudo-terminal that has the chip at its other end."""
    far, near = os.openpty()
    stop = threading.Event()
    chip.read(0)  # it started long before the port is opened

    def serve():
        while not stop.is_set():
            if select.select([far], [], [], 0.01)[0]:
                chip.write(os.read(far, 4096))
                os.write(far, chip.read(0))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(near)
    finally:
        stop.set()
        thread.join()
        os.close(far)
        os.close(near)


def test_a_serial_port_twice_in_a_row(cli, small_model_file, small_file, small_image):
    with on_a_terminal(Nrf52840(small_image("nrf52840-dk"))) as port:
        command = ("stream", small_model_file, "--data", small_file, "--port", port)
        text, as_json = cli(*command, "--seconds", 0.2), cli(*command, "--seconds", 0.4, "--json")
    assert text.code == 0 and "cycles" in text.out and "instructions" not in text.out
    result = json.loads(as_json.out)
    assert (result["passed"], result["steps"], result["emulator"]) == (True, 100, None)
    assert result["cycles_per_step"] > 0 and result["instructions_per_step"] is None


def test_a_board_with_another_model_is_refused(cli, small_file, small_image):
    edgebmi.save_model(edgebmi.train(small_file, settings=BRIEF), "model.ebmi")
    with on_a_terminal(Nrf52840(small_image("nrf52840-dk"))) as port:
        outcome = cli("stream", "--data", small_file, "--port", port)
    assert outcome.refused("runs another model", "edgebmi flash")


def test_a_differing_row_is_named(cli, small_model_file, small_file, monkeypatch):
    push = Reference.push

    def off_by_one(self, frames):
        rows = push(self, frames)
        rows[7:, 1] += np.int16(1)
        return rows

    monkeypatch.setattr(Reference, "push", off_by_one)
    outcome = cli(
        "stream", small_model_file, "--data", small_file, "--emulate", "nrf52840-dk", "--json"
    )
    mismatch = json.loads(outcome.out)["mismatch"]
    assert (outcome.code, mismatch["step"], mismatch["index"]) == (1, 7, 1)
    assert mismatch["expected"] == mismatch["found"] + 1 and "first at step 7" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "either --port"),
        (("--port", "p", "--emulate", "nrf52840-dk"), "either --port"),
        (("--port", "no-such-port"), "does not exist"),
        (("--port", "p", "--baud", 0), "baud rate"),
        (("--emulate", "arduino"), "nucleo-f446re"),
        (("--emulate", "nrf52840-dk", "--seconds", "nan"), "positive time"),
    ],
)
def test_bad_arguments(cli, small_model_file, small_file, arguments, words):
    assert cli("stream", small_model_file, "--data", small_file, *arguments).refused(words)


def test_a_recording_that_does_not_fit(small_model, counts_file):
    with pytest.raises(edgebmi.InputError, match="96 channels"):
        stream(small_model, counts_file, emulate="nrf52840-dk")


def test_without_qemu_the_message_says_what_to_install(small_image, monkeypatch):
    image = small_image("mps2-an386")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(edgebmi.ToolError, match="qemu-system-arm is not on the PATH"), boot(image):
        pass


def test_the_board_is_reset_after_each_pause(cli, small_model_file, small_file, tmp_path):
    """The reference starts afresh after a pause, so a board that went on would differ."""
    times = 0.004 * np.r_[0:10, 500:510]
    table = np.c_[times, np.load(small_file)["counts"][:20]]
    np.savetxt(tmp_path / "a.csv", table, "%g", ",", header="time,a,b,c,d", comments="")
    assert len(edgebmi.load_recording(tmp_path / "a.csv").spans) == 2
    outcome = cli("stream", small_model_file, "--data", "a.csv", "--emulate", "nrf52840-dk")
    assert outcome.code == 0 and "on 20 steps" in outcome.out
