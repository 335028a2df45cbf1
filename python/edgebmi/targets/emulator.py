"""A Cortex-M4 in Unicorn that calls C functions."""

from typing import Any

import numpy as np
import unicorn
from numpy.typing import NDArray
from unicorn import arm_const as arm

from edgebmi.errors import CheckError
from edgebmi.targets.image import Image

_PAGE = 4096
_RETURN = 0x0700_0000
_RAM, _RAM_BYTES = 0x2000_0000, 2**20
_STACK, _STACK_BYTES = 0x2800_0000, 2**16
_BUFFERS, _BUFFER_SPACING = 0x6000_0000, 2**27
_DIRT = b"\xa5"
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)


class Emulator:
    """Each buffer ends where unmapped memory begins, so that running past it is a fault."""

    def __init__(self, image: Image) -> None:
        self.image = image
        self.cpu = cortex_m4()
        read_only = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        self.cpu.mem_map(image.address, whole_pages(len(image.flash)), read_only)
        self.cpu.mem_write(image.address, image.flash)
        self.cpu.mem_map(_RETURN, _PAGE, read_only)
        self._map(_RAM, _RAM_BYTES)
        self._map(_STACK, _STACK_BYTES)
        self.cpu.mem_write(_STACK, _DIRT * _STACK_BYTES)
        self._buffers: dict[str, range] = {}

    def buffer(self, name: str, size: int, spare: int = 0) -> int:
        """The address of `size` bytes, `spare` past a multiple of four; valid until the next."""
        if name not in self._buffers:
            start = _BUFFERS + len(self._buffers) * _BUFFER_SPACING
            self._buffers[name] = range(start, start)
        mapped = self._buffers[name]
        if len(mapped) < size + 8:
            if mapped:
                self.cpu.mem_unmap(mapped.start, len(mapped))
            mapped = self._buffers[name] = range(mapped.start, mapped.start + whole_pages(size + 8))
            self._map(mapped.start, len(mapped))
            self.cpu.mem_write(mapped.start, _DIRT * len(mapped))
        return (mapped.stop - size - spare) // 4 * 4 + spare

    def put(self, name: str, array: NDArray[Any], spare: int = 0) -> int:
        address = self.buffer(name, array.nbytes, spare)
        self.cpu.mem_write(address, array.tobytes())
        return address

    def get(self, address: int, like: NDArray[Any]) -> NDArray[Any]:
        data = self.cpu.mem_read(address, like.nbytes) if like.size else b""
        return np.frombuffer(data, like.dtype).reshape(like.shape)

    def call(self, function: str, *arguments: int) -> int:
        for register, value in zip(_ARGUMENTS[: len(arguments)], arguments, strict=True):
            self.cpu.reg_write(register, value)
        self.cpu.reg_write(arm.UC_ARM_REG_SP, _STACK + _STACK_BYTES)
        self.cpu.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        try:
            self.cpu.emu_start(self.image.functions[function].start | 1, _RETURN)
        except unicorn.UcError as error:
            place = self.function_at(self.cpu.reg_read(arm.UC_ARM_REG_PC))
            raise CheckError(f"the emulated Cortex-M4 faulted in {place}: {error}") from error
        return self.cpu.reg_read(arm.UC_ARM_REG_R0)

    def function_at(self, address: int) -> str:
        functions = self.image.functions
        return next((name for name in functions if address in functions[name]), hex(address))

    def stack_bytes_in_use(self) -> int:
        return _STACK + _STACK_BYTES - self.cpu.reg_read(arm.UC_ARM_REG_SP)

    def stack_bytes_written(self) -> int:
        """The high-water mark of all calls so far."""
        return len(self.cpu.mem_read(_STACK, _STACK_BYTES).lstrip(_DIRT))

    def _map(self, address: int, size: int) -> None:
        self.cpu.mem_map(address, size, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)


def cortex_m4() -> unicorn.Uc:
    cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
    return cpu


def whole_pages(size: int) -> int:
    return -(-size // _PAGE) * _PAGE
