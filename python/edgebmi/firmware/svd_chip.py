"""A whole chip in Unicorn, for those that QEMU lacks: core, memory, and registers from an SVD."""

import functools
import operator
import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import unicorn
from unicorn import arm_const as arm

from edgebmi.errors import CheckError
from edgebmi.firmware.boards import RAM_START
from edgebmi.firmware.image import Image
from edgebmi.targets.emulator import whole_pages

_PAGE = 0x1000
_DEVICES = (range(0x1000_0000, 0x1000_2000), range(0x4000_0000, 0x6000_0000))
_SYSTEM_CONTROL = range(0xE000_E000, 0xE000_F000)
_RETURN = 0x1F00_0000
_SYSTICK, _FIRST_IRQ = 15, 16
_SYSTICK_PERIOD = 2**24
_STACKED_BYTES = 32
_WORD = struct.Struct("<I")
_MOST_INSTRUCTIONS_UNFED = 2**27


@dataclass(frozen=True)
class Register:
    name: str
    reset_value: int = 0
    bits: int = 0xFFFF_FFFF  # those that its fields cover


@dataclass(frozen=True)
class Description:
    registers: dict[int, Register]
    irqs: dict[str, int]


_CORE_REGISTERS = {
    0xE000_E010: Register("SYST.CSR"),
    0xE000_E014: Register("SYST.RVR"),
    0xE000_E018: Register("SYST.CVR"),
    **{0xE000_E100 + 4 * word: Register(f"NVIC.ISER{word}") for word in range(4)},
    0xE000_ED04: Register("SCB.ICSR"),
    0xE000_ED08: Register("SCB.VTOR"),
}


@functools.cache
def read_svd(file: str, peripherals: tuple[str, ...]) -> Description:
    """These peripherals, from one of the vendors' files that pyOCD ships."""
    from pyocd.debug.svd.loader import SVDFile  # pyOCD's import takes half a second

    svd = SVDFile.from_builtin(file)
    svd.load()
    registers = dict(_CORE_REGISTERS)
    irqs: dict[str, int] = {}
    for peripheral in (found for found in svd.device.peripherals if found.name in peripherals):
        irqs |= {irq.name: irq.value for irq in peripheral.interrupts or ()}
        for register in peripheral.registers:
            masks = ((2**field.bit_width - 1) << field.bit_offset for field in register.fields)
            registers[peripheral.base_address + register.address_offset] = Register(
                f"{peripheral.name}.{register.name}",
                register.reset_value or 0,
                functools.reduce(operator.or_, masks, 0),
            )
    return Description(registers, irqs)


class SvdChip(ABC):
    """A Port. An access to a register or a bit that the SVD does not have is an error.

    A register keeps what is written, unless `on_write` or `on_read` has its name. SysTick counts
    instructions. Time on the wire passes, and interrupts come, only while the core sleeps.
    """

    byte_seconds = 0.0
    reply_seconds = 60.0  # never waited for: a read runs the chip until it is idle
    emulator = "Unicorn"
    ticks_an_instruction = 1.0

    def __init__(self, image: Image, description: Description) -> None:
        self.name = f"the emulated {image.board.name}"
        self.description, self._core = description, image.board.core
        self.values = {each.name: each.reset_value for each in description.registers.values()}
        self.on_read: dict[str, Callable[[], int]] = {
            "SYST.CVR": lambda: -self._instructions % _SYSTICK_PERIOD,
            "SCB.ICSR": lambda: self._active | self._systick_is_pending() << 26,
        }
        self.on_write: dict[str, Callable[[int], None]] = {}
        self.incoming: deque[int] = deque()
        self.outgoing = bytearray()
        self._instructions = self._fed_at = self._wraps = self._active = 0
        self._block_lengths: dict[tuple[int, int], int] = {}
        self._error: str | None = None
        self._cpu = self._power_on(image)
        self._started = False

    @abstractmethod
    def serial_irq(self) -> int | None:
        """Let the wire catch up, and return the port's IRQ if it now asks for an interrupt."""

    def feed_watchdog(self) -> None:
        self._fed_at = self._instructions

    def write(self, data: bytes) -> None:
        self.incoming.extend(data)

    def read(self, seconds: float) -> bytes:
        if not self._started:
            self._started = True
            self._run(self._cpu.reg_read(arm.UC_ARM_REG_PC))
        while exception := self._next_exception():
            self._take(exception)
            self._run(self._cpu.reg_read(arm.UC_ARM_REG_PC))  # until it sleeps again
        sent, self.outgoing = bytes(self.outgoing), bytearray()
        return sent

    def _power_on(self, image: Image) -> unicorn.Uc:
        board, cpu = image.board, self._core.new_cpu()
        code = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        cpu.mem_map(board.flash_start, whole_pages(len(image.flash)), code)
        cpu.mem_write(board.flash_start, image.flash)
        cpu.mem_map(_RETURN, _PAGE, code)
        cpu.mem_map(RAM_START, whole_pages(1024 * board.ram_kib))
        cpu.mem_write(RAM_START, b"\xa5" * 1024 * board.ram_kib)
        for region in (*_DEVICES, _SYSTEM_CONTROL):
            start = region.start
            cpu.mmio_map(
                start, len(region), self._read_register, start, self._write_register, start
            )
        cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._count)
        stack, entry = struct.unpack_from("<II", image.flash)
        cpu.reg_write(arm.UC_ARM_REG_SP, stack)
        cpu.reg_write(arm.UC_ARM_REG_PC, entry)
        return cpu

    def _systick_is_pending(self) -> bool:
        return self._instructions // _SYSTICK_PERIOD > self._wraps

    def _next_exception(self) -> int | None:
        if self._systick_is_pending():
            self._wraps = self._instructions // _SYSTICK_PERIOD
            return _SYSTICK
        irq = self.serial_irq()
        if irq is not None and self.values[f"NVIC.ISER{irq // 32}"] >> irq % 32 & 1:
            return _FIRST_IRQ + irq
        return None

    def _take(self, exception: int) -> None:
        cpu, interrupted = self._cpu, self._cpu.context_save()
        stack = (cpu.reg_read(arm.UC_ARM_REG_SP) - _STACKED_BYTES) & ~7
        cpu.mem_write(stack, bytes(_STACKED_BYTES))
        cpu.reg_write(arm.UC_ARM_REG_SP, stack)
        cpu.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        vector = cpu.mem_read(self.values["SCB.VTOR"] + _WORD.size * exception, _WORD.size)
        self._active = exception
        self._run(*_WORD.unpack(vector))
        self._active = 0
        cpu.context_restore(interrupted)

    def _run(self, address: int) -> None:
        """Until a handler returns or the core sleeps."""
        try:
            self._cpu.emu_start(address | 1, _RETURN)
        except unicorn.UcError as error:
            self._error = str(error)
        if self._error:
            place = self._cpu.reg_read(arm.UC_ARM_REG_PC)
            raise CheckError(f"{self.name} stopped near {place:#010x}: {self._error}")

    def _stop(self, error: str) -> None:
        self._error = self._error or error
        self._cpu.emu_stop()

    def _count(self, cpu: unicorn.Uc, address: int, size: int, _: object) -> None:
        length = self._block_lengths.get((address, size))
        if length is None:
            length = self._core.block_cost(bytes(cpu.mem_read(address, size))).instructions
            self._block_lengths[address, size] = length
        self._instructions += length
        if self._instructions - self._fed_at > _MOST_INSTRUCTIONS_UNFED:
            self._stop("the watchdog ran out")

    def _register_at(self, address: int) -> Register:
        if register := self.description.registers.get(address):
            return register
        self._stop(f"no register that is modelled has the address {address:#010x}")
        return _CORE_REGISTERS[0xE000_E010]

    def _read_register(self, _: unicorn.Uc, offset: int, size: int, start: int) -> int:
        name = self._register_at(start + offset).name
        return self.on_read[name]() if name in self.on_read else self.values[name]

    def _write_register(
        self, _: unicorn.Uc, offset: int, size: int, value: int, start: int
    ) -> None:
        register = self._register_at(start + offset)
        if unknown := value & ~(register.bits | register.reset_value):
            self._stop(f"{register.name} has no bits {unknown:#x}")
        elif register.name in self.on_write:
            self.on_write[register.name](value)
        else:
            self.values[register.name] = value
