"""The cycles that a core waits for flash, behind caches that drop the least recently used line."""

from collections import OrderedDict
from dataclasses import dataclass


@dataclass(frozen=True)
class Flash:
    """Each line that no cache holds stalls the core. Nothing is prefetched."""

    wait_states: int
    line_bytes: int
    instruction_cache_bytes: int
    data_cache_bytes: int
    holds_constants: bool = True  # else the weights and tables have been copied to RAM


class Cache:
    def __init__(self, flash: Flash, size: int) -> None:
        self._flash, self._room = flash, size // flash.line_bytes
        self._lines: OrderedDict[int, None] = OrderedDict()

    def stall(self, address: int, size: int) -> int:
        """The cycles that reading these bytes waits."""
        lines, line_bytes, misses = self._lines, self._flash.line_bytes, 0
        for line in range(address // line_bytes, (address + size - 1) // line_bytes + 1):
            if line in lines:
                lines.move_to_end(line)
                continue
            misses += 1
            lines[line] = None
            if len(lines) > self._room:
                lines.popitem(last=False)
        return misses * self._flash.wait_states
