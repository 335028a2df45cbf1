"""The link's two ends, with the nRF52840's image on the far one."""

import itertools
import random

import pytest

import edgebmi
from edgebmi.firmware.link import Link
from edgebmi.firmware.nrf52 import Nrf52840
from edgebmi.firmware.protocol import SEQUENCES, Kind, Message, Refusal
from edgebmi.firmware.replay import replay
from edgebmi.program.reference import Reference
from firmware.symbols import symbol_address


class Line:
    """A port that passes the bytes of both directions through `harm`."""

    name, byte_seconds, reply_seconds = "the line", 0.0, 60.0

    def __init__(self, chip, harm):
        self.chip, self.harm = chip, harm

    def write(self, data):
        self.chip.write(self.harm(data))

    def read(self, seconds):
        return self.harm(self.chip.read(seconds))


class Noise:
    """Drops, repeats or corrupts each byte with this chance, and now and then repeats a packet."""

    def __init__(self, chance, seed):
        self.chance, self.random = chance, random.Random(seed)
        self.harmed = {"drop": 0, "repeat": 0, "corrupt": 0, "repeat packet": 0}

    def __call__(self, data):
        out = bytearray()
        for byte in data:
            if self.random.random() >= self.chance:
                out.append(byte)
                continue
            kind = self.random.choice(["drop", "repeat", "corrupt"])
            self.harmed[kind] += 1
            wrong = byte ^ self.random.randrange(1, 256)
            out.extend({"drop": [], "repeat": [byte, byte], "corrupt": [wrong]}[kind])
        repeated = bool(data) and self.random.random() < 10 * self.chance
        self.harmed["repeat packet"] += repeated
        return bytes(out) * (1 + repeated)


@pytest.fixture
def chip(small_image):
    chip = Nrf52840(small_image("nrf52840-dk"))
    Link(chip).await_start()
    return chip


@pytest.fixture
def run(small_model, small_file, monkeypatch):
    monkeypatch.setattr("secrets.randbelow", lambda _: 12345)  # the hello's bytes meet the noise
    recording = edgebmi.load_recording(small_file)
    return lambda port, steps: replay(small_model, recording, steps, port)


def ask(chip, *fields):
    chip.write(Message(*fields).encode())
    (reply,) = filter(None, map(Message.decode, chip.read(0).split(b"\0")))
    return reply


@pytest.mark.long
def test_ten_thousand_frames_through_noise_all_arrive(chip, run):
    noise = Noise(0.003, seed=0)
    result = run(Line(chip, noise), 10_000)
    assert (result.mismatch, result.steps) == (None, 10_000)
    assert min(noise.harmed.values()) > 300 and result.resent_packets > 500


@pytest.mark.parametrize("chance", [0.03, 0.1, 1.0])
def test_worse_noise_ends_with_an_error_and_no_wrong_row(chip, run, chance):
    with pytest.raises(edgebmi.EdgebmiError, match=r"no intact answer|no edgebmi firmware"):
        run(Line(chip, Noise(chance, seed=1)), 10_000)


def test_a_port_that_only_babbles_is_given_up():
    line = Line(None, None)
    line.reply_seconds, line.write, line.read = 0.001, len, lambda _: b"boot: hello\r\n\0"
    with pytest.raises(edgebmi.ToolError, match="no edgebmi firmware answers on the line"):
        Link(line).hello()


def test_a_repeat_is_answered_but_not_decoded(chip, small_model, small_file):
    frames = edgebmi.load_recording(small_file).first_frames(20)
    rows = Reference(small_model.program).push(frames)
    ask(chip, Kind.RESET, 1)
    for sequence, (frame, row) in enumerate(zip(frames, rows, strict=True), 2):
        first, again = (ask(chip, Kind.FRAMES, sequence, frame.tobytes()) for _ in range(2))
        assert first == again and first.payload[4:] == row.tobytes()
        assert ask(chip, Kind.RESET, 1).reason == Refusal.OUT_OF_ORDER
    twice = Reference(small_model.program).push(frames.repeat(2, axis=0))[::2]
    assert (twice != rows).any()  # or this test could not fail


def test_refusals(chip):
    assert ask(chip, Kind.FRAMES, 1, bytes(4)).reason == Refusal.NOT_RESET
    assert ask(chip, Kind.RESET, 0).reason == Refusal.OUT_OF_ORDER
    assert ask(chip, Kind.RESET, 1).kind == Kind.WAS_RESET
    assert ask(chip, Kind.FRAMES, 3, bytes(4)).reason == Refusal.OUT_OF_ORDER
    for kind, payload in [(Kind.FRAMES, b""), (Kind.FRAMES, b"abc"), (Kind.RESET, b"a"), (9, b"")]:
        assert ask(chip, kind, 2, payload) == Message(Kind.REFUSED, 2, b"", Refusal.MALFORMED)


def test_sequence_numbers_wrap(chip, run, small_image):
    answer = symbol_address(small_image("nrf52840-dk"), "answer")
    chip._cpu.mem_write(answer + 2, (SEQUENCES - 5).to_bytes(2, "little"))
    assert run(chip, 20).passed
    assert Link(chip).hello().last_sequence == 16


@pytest.mark.parametrize("greeting_is_lost", [False, True])
def test_a_restart_is_an_error_and_not_a_wrong_row(chip, run, small_image, greeting_is_lost):
    fresh, calls = Nrf52840(small_image("nrf52840-dk")), itertools.count()
    if greeting_is_lost:
        fresh.read(0)

    def restart_once(data):
        if next(calls) == 21:
            line.chip = fresh
        return data

    line = Line(chip, restart_once)
    with pytest.raises(edgebmi.CheckError, match="restarted during the replay"):
        run(line, 100)


def test_another_version_of_the_protocol_is_refused(chip, monkeypatch):
    monkeypatch.setattr("edgebmi.firmware.protocol.VERSION", 2)
    with pytest.raises(edgebmi.InputError, match="speaks version 1"):
        Link(chip).hello()
