"""Write a board's firmware to files, or into its flash."""

import io
import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from intelhex import IntelHex

from edgebmi.errors import InputError
from edgebmi.export.options import Optimize
from edgebmi.files import PathLike, atomic_write, check_writable
from edgebmi.firmware.boards import load_board
from edgebmi.firmware.image import Image, make_image
from edgebmi.firmware.protocol import model_hash
from edgebmi.program.model import Model

_SUFFIXES = ("elf", "hex", "bin", "map")


@dataclass(frozen=True)
class Firmware:
    """`ram_bytes` includes the stack. `files` is empty after a flash."""

    board: str
    compiler: str
    model_hash: str
    baud: int
    flash_bytes: int
    board_flash_bytes: int
    ram_bytes: int
    board_ram_bytes: int
    stack_bound_bytes: int
    files: tuple[Path, ...]


def build_firmware(
    model: Model,
    board: PathLike,
    folder: PathLike,
    *,
    optimize: Optimize = "speed",
    compiler: str | None = None,
    source: PathLike | None = None,
) -> Firmware:
    """Write ELF, HEX, BIN and the linker's map for a board, given by its name or its TOML file.

    `source` is a C file that defines source_read(), to take the place of replay over the link.
    """
    chosen = load_board(board)
    paths = tuple(Path(folder, f"edgebmi-{chosen.name}.{suffix}") for suffix in _SUFFIXES)
    for path in paths:
        check_writable(path)
    image = make_image(model, chosen, optimize, compiler, source)
    contents = (image.elf, _intel_hex(image), image.flash, image.link_map.encode())
    with ExitStack() as stack:  # no file takes its place before all are written
        for path, content in zip(paths, contents, strict=True):
            stack.enter_context(atomic_write(path)).write(content)
    return _summary(model, image, paths)


def flash_firmware(
    model: Model,
    board: PathLike,
    *,
    probe: str | None = None,
    unlock: bool = False,
    optimize: Optimize = "speed",
    compiler: str | None = None,
    source: PathLike | None = None,
) -> Firmware:
    """Build, program, read back and reset. `probe` is a debug probe's ID, or a part of it.

    Only the sectors that the image needs are erased, unless the chip is locked and `unlock`
    allows erasing all of it.
    """
    from edgebmi.firmware.programmer import program  # pyOCD's import takes half a second

    chosen = load_board(board)
    if chosen.pyocd_target is None:
        raise InputError(
            f"{chosen.name} has no pyocd_target, so it cannot be flashed from here; "
            f"run `edgebmi build --board {os.fspath(board)}` and load the image with its own tools"
        )
    image = make_image(model, chosen, optimize, compiler, source)
    program(image, probe, unlock)
    return _summary(model, image, ())


def _intel_hex(image: Image) -> bytes:
    records, text = IntelHex(), io.StringIO()
    records.frombytes(image.flash, offset=image.board.flash_start)
    records.write_hex_file(text)
    return text.getvalue().encode()


def _summary(model: Model, image: Image, files: tuple[Path, ...]) -> Firmware:
    return Firmware(
        board=image.board.name,
        compiler=image.compiler,
        model_hash=model_hash(model).hex(),
        baud=image.board.baud,
        flash_bytes=len(image.flash),
        board_flash_bytes=1024 * image.board.flash_kib,
        ram_bytes=image.ram_bytes,
        board_ram_bytes=1024 * image.board.ram_kib,
        stack_bound_bytes=image.stack_bytes,
        files=files,
    )
