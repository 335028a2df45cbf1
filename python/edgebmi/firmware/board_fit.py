"""The boards, and whether a model fits each."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgebmi.export.options import Optimize
from edgebmi.files import PathLike
from edgebmi.firmware.boards import Board, load_board, shipped_boards
from edgebmi.firmware.image import Image, linker_for
from edgebmi.program.model import Model
from edgebmi.runtime.cost import measure_cost


@dataclass(frozen=True)
class Fit:
    """Of the whole firmware. The load is the worst step's estimated cycles, as a share of a step.

    The estimate assumes flash without wait states, so leave a margin.
    """

    flash_bytes: int
    ram_bytes: int
    estimated_load: float
    fits_flash: bool
    fits_ram: bool
    fits_time: bool


@dataclass(frozen=True)
class BoardInfo:
    name: str
    description: str
    clock_mhz: int
    flash_bytes: int
    ram_bytes: int
    fit: Fit | None


def list_boards(
    model: Model | None = None,
    *,
    boards: Sequence[PathLike] = (),
    optimize: Optimize = "speed",
    compiler: str | None = None,
) -> list[BoardInfo]:
    """The shipped boards, or those that `boards` names; with a model, how it fits each."""
    chosen = [load_board(board) for board in boards or shipped_boards()]
    if model is None:
        return [_info(board, None) for board in chosen]
    fits: dict[int, Fit] = {}
    for core in dict.fromkeys(board.core for board in chosen):
        with linker_for(model, optimize, compiler, core) as linker:
            images = {n: linker.link(board) for n, board in enumerate(chosen) if board.core is core}
        assert model.vector is not None  # or nothing would have linked
        cost = measure_cost(model, model.vector.frames, optimize, compiler, core=core)
        busy_hz = cost.estimated_worst_step_cycles / model.program.front_end.step_seconds
        fits |= {n: _fit(image, busy_hz) for n, image in images.items()}
    return [_info(board, fits[n]) for n, board in enumerate(chosen)]


def _fit(image: Image, busy_hz: float) -> Fit:
    load = busy_hz / (1e6 * image.board.clock_mhz)
    return Fit(len(image.flash), image.ram_bytes, load, image.fits_flash, image.fits_ram, load <= 1)


def _info(board: Board, fit: Fit | None) -> BoardInfo:
    flash, ram = 1024 * board.flash_kib, 1024 * board.ram_kib
    return BoardInfo(board.name, board.description, board.clock_mhz, flash, ram, fit)
