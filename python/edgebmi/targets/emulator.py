"""A core in Unicorn that calls C functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import unicorn
from numpy.typing import NDArray

from edgebmi.errors import CheckError
from edgebmi.targets.image import Image

_PAGE = 4096
_RETURN = 0x0700_0000
_RAM, _RAM_BYTES = 0x2000_0000, 2**20
_STACK, _STACK_BYTES = 0x2800_0000, 2**16
_BUFFERS, _BUFFER_SPACING = 0x6000_0000, 2**27
_DIRT = b"\xa5"


class Emulator:
    """Each buffer ends where unmapped memory begins, so that running past it is a fault."""

    def __init__(self, image: Image) -> None:
        self.image = image
        self.cpu, self._registers = image.core.new_cpu(), image.core.registers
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
        core, registers = self.image.core, self._registers
        for register, value in zip(registers.arguments[: len(arguments)], arguments, strict=True):
            self.cpu.reg_write(register, value)
        self.cpu.reg_write(registers.stack, _STACK + _STACK_BYTES)
        self.cpu.reg_write(registers.link, _RETURN | core.code_mark)
        try:
            self.cpu.emu_start(self.image.functions[function].start | core.code_mark, _RETURN)
        except unicorn.UcError as error:
            place = self.function_at(self.cpu.reg_read(registers.program_counter))
            raise CheckError(f"the emulated {core.title} faulted in {place}: {error}") from error
        return self.cpu.reg_read(registers.arguments[0])

    def watch_memory(self, kinds: int, span: range, on_access: Callable[[int, int], None]) -> int:
        """Tells the address and size of each access of Unicorn's `kinds`; returns its hook."""

        def hook(cpu: unicorn.Uc, _kind: int, address: int, size: int, *_: object) -> None:
            self.image.core.after_memory_hook(cpu)
            on_access(address, size)

        self.cpu.ctl_flush_tb()  # code that was translated before has no hook in it
        return self.cpu.hook_add(kinds, hook, begin=span.start, end=span.stop - 1)

    def function_at(self, address: int) -> str:
        functions = self.image.functions
        return next((name for name in functions if address in functions[name]), hex(address))

    def stack_bytes_in_use(self) -> int:
        return _STACK + _STACK_BYTES - self.cpu.reg_read(self._registers.stack)

    def stack_bytes_written(self) -> int:
        """The high-water mark of all calls so far."""
        return len(self.cpu.mem_read(_STACK, _STACK_BYTES).lstrip(_DIRT))

    def _map(self, address: int, size: int) -> None:
        self.cpu.mem_map(address, size, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)


def whole_pages(size: int) -> int:
    return -(-size // _PAGE) * _PAGE
