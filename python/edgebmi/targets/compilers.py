"""Find a compiler and run it."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from edgebmi.errors import InputError, ToolError

ARM_GCC = "arm-none-eabi-gcc"
CROSS_COMPILERS = ("gcc", "zig")
WARNINGS = ("-Wall", "-Wextra", "-Wconversion", "-Werror")

_ZIG = (sys.executable, "-m", "ziglang", "cc")
_TIMEOUT_SECONDS = 600


@dataclass(frozen=True)
class Compiler:
    name: str
    command: tuple[str, ...]

    def run(self, arguments: Sequence[str | Path]) -> str:
        """Returns what the compiler printed to stdout."""
        command = [*self.command, *map(str, arguments)]
        try:
            result = subprocess.run(
                command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise ToolError(f"cannot run {self.name}: {error}; check its installation") from error
        if result.returncode:
            lines = result.stderr.splitlines() or ["no message"]
            cause = next(
                (line for line in lines if "error" in line or "undefined" in line), lines[0]
            )
            failure = ToolError(f"{self.name} failed: {cause.strip()}")
            failure.add_note(f"{shlex.join(command)}\n{result.stderr}")
            raise failure
        return result.stdout


def host_compiler() -> Compiler:
    """$CC, else the first C compiler on the PATH, else zig from its pip package."""
    if chosen := shlex.split(os.environ.get("CC", "")):
        return Compiler(f"CC={shlex.join(chosen)}", tuple(chosen))
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return Compiler(name, (name,))
    return _zig()


def cross_compiler(choice: str | None = None) -> Compiler:
    """For the Cortex-M4: arm-none-eabi-gcc when it is on the PATH, else zig."""
    if choice not in (None, *CROSS_COMPILERS):
        raise InputError(f"there is no compiler {choice!r}; choose {' or '.join(CROSS_COMPILERS)}")
    if choice != "zig" and shutil.which(ARM_GCC):
        return Compiler(ARM_GCC, (ARM_GCC, "-mcpu=cortex-m4", "-mthumb"))
    if choice == "gcc":
        raise ToolError(f"{ARM_GCC} is not on the PATH; install it, or choose --compiler zig")
    return _zig("-target", "thumb-freestanding-eabi", "-mcpu=cortex_m4", "-fomit-frame-pointer")


def _zig(*flags: str) -> Compiler:
    if importlib.util.find_spec("ziglang") is None:
        raise ToolError("no C compiler was found; run `pip install ziglang`")
    return Compiler("zig cc", (*_ZIG, *flags))
