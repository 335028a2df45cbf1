"""Boot an image in QEMU, with its serial port on a pair of sockets."""

import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from edgebmi.errors import InputError, ToolError
from edgebmi.firmware.boards import Stm32f4Board
from edgebmi.firmware.image import Image

QEMU = "qemu-system-arm"
_WRITE_SECONDS = 60


@dataclass(frozen=True)
class _Machine:
    name: str
    flash_kib: int
    ram_kib: int
    systick_mhz: int  # fixed, whatever the firmware asks of the clock
    shift: int  # an instruction lasts 2**shift ns: just over a tick, so that each one is counted


_MACHINES = {
    "stm32f4": _Machine("netduinoplus2", 1024, 192, 168, 3),
    "mps2": _Machine("mps2-an386", 4096, 4096, 25, 6),
}


class QemuPort:
    byte_seconds = 0.001
    reply_seconds = 2.0  # this line loses nothing, so haste would only repeat requests

    def __init__(self, name: str, machine: _Machine, line: socket.socket, log: Path) -> None:
        self.name, self.emulator = name, f"QEMU {machine.name}"
        self.ticks_an_instruction = machine.systick_mhz * 2**machine.shift / 1000
        self._line, self._log = line, log

    def write(self, data: bytes) -> None:
        self._line.settimeout(_WRITE_SECONDS)
        try:
            self._line.sendall(data)
        except OSError as error:
            raise self._stopped() from error

    def read(self, seconds: float) -> bytes:
        self._line.settimeout(seconds)
        try:
            if data := self._line.recv(2**16):
                return data
        except TimeoutError:
            return b""
        except OSError as error:
            raise self._stopped() from error
        raise self._stopped()

    def _stopped(self) -> ToolError:
        lines = self._log.read_text(errors="replace").splitlines()
        cause = next((line for line in lines if "warning" not in line), "no message")
        return ToolError(f"{QEMU} stopped: {cause}; check that it is version 7.2 or newer")


def require_qemu() -> None:
    if not shutil.which(QEMU):
        raise ToolError(
            f"{QEMU} is not on the PATH; install it (Debian's package has that name), "
            "or emulate nrf52840-dk, which does not need it"
        )


@contextmanager
def boot_in_qemu(image: Image) -> Iterator[QemuPort]:
    require_qemu()
    board, machine = image.board, _MACHINES[image.board.family]
    if len(image.flash) > 1024 * machine.flash_kib or image.ram_bytes > 1024 * machine.ram_kib:
        raise InputError(
            f"the image takes {len(image.flash):,} bytes of flash and {image.ram_bytes:,} of RAM, "
            f"but QEMU's {machine.name} has {machine.flash_kib} and {machine.ram_kib} KiB; "
            "emulate mps2-an386, or use the real board"
        )
    ports_before = board.usart - 1 if isinstance(board, Stm32f4Board) else 0
    command = [
        *(QEMU, "-machine", machine.name, "-nodefaults", "-display", "none"),
        *("-icount", f"shift={machine.shift}", "-kernel", "image.bin"),
        # The multiplexer's buffer speeds the port up. No byte is 256, so none is its escape.
        *("-chardev", "stdio,id=link,signal=off,mux=on", "-echr", "256"),
        *("-serial", "null") * ports_before,
        *("-serial", "chardev:link"),
    ]
    ours, theirs = socket.socketpair()
    with ours, tempfile.TemporaryDirectory(prefix="edgebmi-") as folder:
        Path(folder, "image.bin").write_bytes(image.flash)
        log = Path(folder, "log")
        with theirs, log.open("wb") as errors:
            line = theirs.fileno()
            qemu = subprocess.Popen(command, cwd=folder, stdin=line, stdout=line, stderr=errors)
        try:
            yield QemuPort(f"the emulated {board.name}", machine, ours, log)
        finally:
            qemu.kill()
            qemu.wait()
