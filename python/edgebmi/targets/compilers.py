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

from edgebmi.errors import ToolError, check_choice
from edgebmi.targets.cores import DEFAULT_CORE
from edgebmi.targets.target import Target

CROSS_COMPILERS = ("gcc", "zig")
WARNINGS = ("-Wall", "-Wextra", "-Wconversion", "-Werror")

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


@dataclass(frozen=True)
class CrossCompiler(Compiler):
    choice: str  # one of CROSS_COMPILERS
    core: Target


def host_compiler() -> Compiler:
    """$CC, else the first C compiler on the PATH, else zig from its pip package."""
    if chosen := shlex.split(os.environ.get("CC", "")):
        return Compiler(f"CC={shlex.join(chosen)}", tuple(chosen))
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return Compiler(name, (name,))
    return Compiler("zig cc", _zig())


def cross_compiler(choice: str | None = None, core: Target = DEFAULT_CORE) -> CrossCompiler:
    """By default the core's gcc when it is on the PATH, else zig."""
    if choice is not None:
        check_choice("compiler", choice, CROSS_COMPILERS)
    if choice != "zig" and shutil.which(core.gcc[0]):
        return CrossCompiler(core.gcc[0], core.gcc, "gcc", core)
    if choice == "gcc":
        raise ToolError(f"{core.gcc[0]} is not on the PATH; install it, or choose --compiler zig")
    return CrossCompiler("zig cc", (*_zig(), *core.zig_flags), "zig", core)


def _zig() -> tuple[str, ...]:
    if importlib.util.find_spec("ziglang") is None:
        raise ToolError("no C compiler was found; run `pip install ziglang`")
    return sys.executable, "-m", "ziglang", "cc"
