"""An estimate of cycles, from the Cortex-M4 Technical Reference Manual (r0p1), section 3.3.

It assumes memory without wait states and aligned accesses. Where the manual gives a range, the
middle is taken.
"""

import re
from dataclasses import dataclass

import capstone

REFILL_CYCLES = 2  # after a taken branch: 1 to 3
_DIVIDE_CYCLES = 7  # 2 to 12
_FLOAT_CYCLES = {"vdiv": 14, "vsqrt": 14, "vmla": 3, "vmls": 3, "vfma": 3, "vfms": 3, "vnml": 3}
_MULTIPLE = ("ldm", "stm", "push", "pop", "vldm", "vstm", "vpush", "vpop")

_DISASSEMBLER = capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS)


@dataclass(frozen=True)
class Cost:
    instructions: int
    cycles: int


def block_cost(code: bytes) -> Cost:
    """Of straight-line code, without the refill if its last branch is taken."""
    instructions = cycles = 0
    just_loaded = None  # the register, if the instruction before was a single load
    for _, _, mnemonic, operands in _DISASSEMBLER.disasm_lite(code, 0):
        instructions += 1
        cycles += _cycles(mnemonic, operands, just_loaded)
        is_single_load = mnemonic.startswith("ldr") and not mnemonic.startswith("ldrd")
        just_loaded = operands.split(",")[0] if is_single_load else None
    return Cost(instructions, cycles)


def _cycles(mnemonic: str, operands: str, just_loaded: str | None) -> int:
    if mnemonic.startswith(_MULTIPLE):
        registers = operands.partition("{")[2].split(", ")
        return 1 + sum(2 if register.startswith("d") else 1 for register in registers)
    if mnemonic.startswith(("ldrd", "strd")):
        return 3
    if mnemonic.startswith(("ldr", "str")):
        address = re.findall(r"\b[a-z]\w+", operands.partition("[")[2])
        pipelined = just_loaded is not None and just_loaded not in address
        buffered = mnemonic.startswith("str") and len(address) == 1  # no register offset
        return 1 if pipelined or buffered else 2
    if mnemonic.startswith(("vldr", "vstr", "tbb", "tbh")):
        return 2
    if mnemonic.startswith(("udiv", "sdiv")):
        return _DIVIDE_CYCLES
    return next((n for name, n in _FLOAT_CYCLES.items() if mnemonic.startswith(name)), 1)
