"""A bound on the stack that a function and all that it calls can use, from linked Thumb code.

It reads the instructions, so it works for any compiler and sees inline assembly too.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import capstone
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from edgebmi.errors import InputError

_DISASSEMBLER = capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS)
_CONDITION = "(?:eq|ne|cs|hs|cc|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?"
_NUMBER = r"(0x[0-9a-f]+|\d+)"

_BRANCH = re.compile(rf"(?:bl?{_CONDITION}(?:\.w)? |cbn?z \w+, )#{_NUMBER}")
_CALL = re.compile(rf"bl{_CONDITION} ")
_PUSH = re.compile(r"(?:v?push\S* |v?stmdb\S* sp!, )\{(.*)\}")
_GROW = re.compile(rf"sub\S* sp, (?:sp, )?#{_NUMBER}|.*\[sp, #-{_NUMBER}\]!")
_SHRINK = re.compile(rf"add\S* sp, (?:sp, )?#{_NUMBER}|v?ldm\S* sp!, .*")
_SETS_SP = re.compile(r"(?!cmp|str|stm\S* sp,|ldm\S* sp,)\S+ sp\b.*")
_JUMPS_BY_POINTER = re.compile(r"(?:blx|bx)\S* (?!lr).*|blx\S* lr|(?:mov|ldr)\S* pc, (?!\[sp\]).*")


@dataclass(frozen=True)
class _Function:
    name: str
    code: range


class StackBounds:
    """Of the functions in an image's .text section."""

    def __init__(self, elf: ELFFile) -> None:
        text, table = elf.get_section_by_name(".text"), elf.get_section_by_name(".symtab")
        assert text is not None and isinstance(table, SymbolTableSection)
        self._text, self._start = text.data(), text["sh_addr"]
        self._functions: list[_Function] = []
        marks = [(self._start + len(self._text), "$d")]
        for symbol in table.iter_symbols():
            address = symbol["st_value"] & ~1  # the lowest bit marks Thumb code
            if symbol["st_info"]["type"] == "STT_FUNC":
                code = range(address, address + symbol["st_size"])
                self._functions.append(_Function(symbol.name, code))
            elif symbol.name.startswith(("$t", "$d")):  # where code and constants begin
                marks.append((address, symbol.name[:2]))
        self._code = [range(a, b) for (a, kind), (b, _) in pairwise(sorted(marks)) if kind == "$t"]
        self._known: dict[_Function, int] = {}

    def of(self, name: str) -> int:
        return self._bound(next(f for f in self._functions if f.name == name), ())

    def _bound(self, function: _Function, callers: tuple[_Function, ...]) -> int:
        if function in callers:
            raise _unbounded(function, "is recursive")
        if function not in self._known:
            frame, callees = self._scan(function)
            below = (self._bound(callee, (*callers, function)) for callee in callees)
            self._known[function] = frame + max(below, default=0)
        return self._known[function]

    def _scan(self, function: _Function) -> tuple[int, set[_Function]]:
        """All that the function ever pushes, as if one path did it all, and whom it calls."""
        frame, callees = 0, set()
        for instruction in self._instructions(function.code):
            if match := _BRANCH.fullmatch(instruction):
                target = int(match[1], 0)
                calls_itself = _CALL.match(instruction) and target == function.code.start
                if calls_itself or target not in function.code:
                    callees.add(self._function_at(target, function))
            elif match := _PUSH.fullmatch(instruction):
                frame += sum(8 if name.startswith("d") else 4 for name in match[1].split(", "))
            elif match := _GROW.fullmatch(instruction):
                frame += int(match[1] or match[2], 0)
            elif _JUMPS_BY_POINTER.fullmatch(instruction):
                raise _unbounded(function, "calls through a pointer")
            elif _SETS_SP.fullmatch(instruction) and not _SHRINK.fullmatch(instruction):
                raise _unbounded(function, "has a frame of varying size")
        return frame, callees

    def _function_at(self, address: int, caller: _Function) -> _Function:
        for function in self._functions:
            if address in function.code:
                return function
        raise _unbounded(caller, "jumps to code outside any function")

    def _instructions(self, function: range) -> Iterator[str]:
        for code in self._code:
            start, stop = max(code.start, function.start), min(code.stop, function.stop)
            if start < stop:
                data = self._text[start - self._start : stop - self._start]
                for _, _, mnemonic, operands in _DISASSEMBLER.disasm_lite(data, start):
                    yield f"{mnemonic} {operands}"


def _unbounded(function: _Function, cause: str) -> InputError:
    return InputError(
        f"the stack has no bound, because {function.name} {cause}; "
        "use direct calls and arrays of a fixed size"
    )
