"""The boards, and whether a model fits each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from edgebmi.export.options import Optimize
from edgebmi.files import PathLike
from edgebmi.firmware.boards import Board, load_board, shipped_boards
from edgebmi.firmware.image import Image, linker_for
from edgebmi.program.model import Model
from edgebmi.runtime.cost import DeviceCost, measure_cost


@dataclass(frozen=True)
class Fit:
    """Of the whole firmware. The load is the worst step's estimated cycles, as a share of a step.

    It includes the board's wait states. The milliwatts are the core's mean for decoding.
    """

    flash_bytes: int
    ram_bytes: int
    estimated_load: float
    fits_flash: bool
    fits_ram: bool
    fits_time: bool
    weights_in_ram: bool = False
    estimated_milliwatts: float | None = None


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
        fits |= {n: _fit(model, image, optimize, compiler) for n, image in images.items()}
    return [_info(board, fits[n]) for n, board in enumerate(chosen)]


def cost_on_board(
    model: Model, frames: NDArray[Any], board: Board, optimize: Optimize, compiler: str | None
) -> DeviceCost:
    """With the weights where the board's firmware would keep them."""
    with linker_for(model, optimize, compiler, board.core) as linker:
        return _cost(model, frames, linker.link(board), optimize, compiler)


def _cost(
    model: Model, frames: NDArray[Any], image: Image, optimize: Optimize, compiler: str | None
) -> DeviceCost:
    board = image.board
    flash = replace(board.flash, holds_constants=not image.weights_in_ram)
    cost = measure_cost(model, frames, optimize, compiler, board.clock_mhz, board.core, flash)

    def milliwatts(milliamps: float | None, share: float) -> float | None:
        return None if milliamps is None else share * milliamps * board.supply_volts

    return replace(
        cost,
        board=board.name,
        weights_in_ram=image.weights_in_ram,
        estimated_milliwatts=milliwatts(board.running_milliamps, cost.estimated_clock_share),
        estimated_sleep_milliwatts=milliwatts(
            board.sleeping_milliamps, max(1 - cost.estimated_clock_share, 0)
        ),
    )


def _fit(model: Model, image: Image, optimize: Optimize, compiler: str | None) -> Fit:
    assert model.vector is not None  # or nothing would have linked
    cost = _cost(model, model.vector.frames, image, optimize, compiler)
    step_cycles = 1e6 * image.board.clock_mhz * model.program.front_end.step_seconds
    load = cost.estimated_worst_step_cycles / step_cycles
    fits = image.fits_flash, image.fits_ram, load <= 1
    sizes = len(image.flash), image.ram_bytes
    return Fit(*sizes, load, *fits, image.weights_in_ram, cost.estimated_milliwatts)


def _info(board: Board, fit: Fit | None) -> BoardInfo:
    flash, ram = 1024 * board.flash_kib, 1024 * board.ram_kib
    return BoardInfo(board.name, board.description, board.clock_mhz, flash, ram, fit)
