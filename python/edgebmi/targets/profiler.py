"""Count what the emulator executes, by function."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import unicorn

from edgebmi.targets.emulator import Emulator
from edgebmi.targets.target import Cost


@dataclass
class Tally:
    """Instructions are exact, with those that an IT block skips; cycles are an estimate."""

    instructions: Counter[str] = field(default_factory=Counter)
    cycles: Counter[str] = field(default_factory=Counter)
    deepest_stack: int = 0


@contextmanager
def profiled(emulator: Emulator) -> Iterator[Tally]:
    """Everything that runs inside the block adds to the tally."""
    tally, core = Tally(), emulator.image.core
    known: dict[tuple[int, int], tuple[str, Cost]] = {}
    last_end = 0

    def on_block(cpu: unicorn.Uc, address: int, size: int, _: object) -> None:
        nonlocal last_end
        if (address, size) not in known:
            cost = core.block_cost(bytes(cpu.mem_read(address, size)))
            known[address, size] = emulator.function_at(address), cost
            tally.deepest_stack = max(tally.deepest_stack, emulator.stack_bytes_in_use())
        function, cost = known[address, size]
        tally.instructions[function] += cost.instructions
        tally.cycles[function] += cost.cycles + (core.refill_cycles if address != last_end else 0)
        last_end = address + size

    hook = emulator.cpu.hook_add(unicorn.UC_HOOK_BLOCK, on_block)
    emulator.cpu.ctl_flush_tb()  # code that was translated before has no hook in it
    try:
        yield tally
    finally:
        emulator.cpu.hook_del(hook)
        emulator.cpu.ctl_flush_tb()
