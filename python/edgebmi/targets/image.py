"""Cross-compile C into an image for the emulator."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from edgebmi import resources
from edgebmi.targets.compilers import CrossCompiler
from edgebmi.targets.target import Target

FLAGS = ("-std=c99", "-O2", "-ffreestanding")


@dataclass(frozen=True)
class Image:
    """Code and constants, which start at `address`. Writable data must start as zeros."""

    core: Target
    address: int
    flash: bytes
    functions: dict[str, range]


def build_image(
    compiler: CrossCompiler, sources: Sequence[Path], flags: Sequence[str], entry: str
) -> Image:
    """Links without any library, so a call of libc or of a compiler's helper is an error."""
    script = resources.KERNELS / "harness" / "emulator.ld"
    with tempfile.TemporaryDirectory(prefix="edgebmi-") as folder:
        path = Path(folder) / "image.elf"
        link: list[str | Path] = ["-nostdlib", "-T", script, f"-Wl,-e,{entry}", "-o", path]
        compiler.run([*FLAGS, *flags, *sources, *link])
        with path.open("rb") as file:
            return _read(ELFFile(file), compiler.core)


def _read(elf: ELFFile, core: Target) -> Image:
    text, symbols = elf.get_section_by_name(".text"), elf.get_section_by_name(".symtab")
    assert text is not None and isinstance(symbols, SymbolTableSection)
    functions = {}
    for symbol in symbols.iter_symbols():
        if symbol["st_info"]["type"] == "STT_FUNC":
            start = symbol["st_value"] & ~core.code_mark
            functions[symbol.name] = range(start, start + symbol["st_size"])
    return Image(core, text["sh_addr"], text.data(), functions)
