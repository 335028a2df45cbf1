"""The ways to compute a dense layer, with its weights laid out as csrc/ebmi-dense*.h say."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.export.c.text import Definitions, wrap
from edgebmi.export.options import Optimize
from edgebmi.program.arithmetic import half
from edgebmi.program.ops import BLOCK_SHAPE, Layer

TILE = BLOCK_SHAPE[0]


def padded(width: int) -> int:
    return -(-width // TILE) * TILE


class Kernel(ABC):
    """`density` is the share of inputs that are not zero, if the layer reads counts."""

    header = "dense"  # csrc/ebmi-HEADER.h holds its C
    reads_counts = False  # as they are, and not as int16

    def __init__(self, layer: Layer, optimize: Optimize, density: float | None) -> None:
        self.layer, self.for_speed, self.density = layer, optimize == "speed", density
        self.weights = np.pad(layer.weights, [(0, padded(n) - n) for n in layer.weights.shape])
        self.rows, self.columns = self.weights.shape
        self.groups = self.rows // TILE  # of rows
        self.tiles = self.weights.reshape(self.groups, TILE, -1, TILE).swapaxes(1, 2)
        self.used = np.asarray(self.tiles.any(axis=(2, 3)))
        self.used[0, 0] |= not self.used.any()  # C has no empty arrays
        self.bits = 16 if self.for_speed else 8  # of a weight in a tile

    def applies(self) -> bool:
        return self.layer.weight_bits == 8

    @abstractmethod
    def cost(self) -> float:
        """Instructions as gcc compiles it for speed, or bytes of flash for size."""

    @abstractmethod
    def layout(self) -> NDArray[Any]: ...

    @abstractmethod
    def call(self, weights: str, bias: str, definitions: Definitions) -> str:
        """The statements that compute y from x."""

    def define(self, definitions: Definitions) -> str:
        """The name of a function (x, y) that computes the layer."""
        layer = self.layer
        weights = definitions.array(f"weights_{layer.name}", self.layout(), aligned=True)
        rounded = np.pad(layer.bias + half(layer.shift), (0, self.rows - len(layer.bias)))
        body = self.call(weights, definitions.array(f"bias_{layer.name}", rounded), definitions)
        parameters = [f"const {'uint8_t' if self.reads_counts else 'int16_t'} *x", "int16_t *y"]
        return definitions.function(f"layer_{layer.name}", parameters, body, key=body)

    def _interleaved(self, tiles: NDArray[Any]) -> NDArray[Any]:
        halves = tiles.reshape(-1, TILE, 2, 2)  # [tile, row, pair of columns, column of the pair]
        return halves.swapaxes(2, 3) if self.bits == 8 else halves.swapaxes(1, 2).astype(np.int16)


class AllTiles(Kernel):
    def cost(self) -> float:
        return 11 * self.used.size + 13 * self.groups if self.for_speed else self.weights.size

    def layout(self) -> NDArray[Any]:
        return self._interleaved(self.tiles)

    def call(self, weights: str, bias: str, definitions: Definitions) -> str:
        sizes = self.rows, self.columns, self.layer.shift
        return _call(f"ebmi_dense{self.bits}", weights, bias, *sizes, "x", "y")


class BlockSparse(Kernel):
    """Only the tiles that are not zero, from a list."""

    def cost(self) -> float:
        each_tile, each_group = (16, 20) if self.for_speed else (TILE**2 + 2, 2)
        return each_tile * int(self.used.sum()) + each_group * self.groups

    def layout(self) -> NDArray[Any]:
        return self._interleaved(self.tiles[self.used])

    def call(self, weights: str, bias: str, definitions: Definitions) -> str:
        steps = [value for row in self.used for value in (row.sum(), *np.flatnonzero(row) * TILE)]
        plan = definitions.array(f"plan_{self.layer.name}", np.array(steps, np.uint16))
        sizes = self.rows, self.layer.shift
        return _call(f"ebmi_blocks{self.bits}", weights, bias, plan, *sizes, "x", "y")


class Unrolled(BlockSparse):
    """A call for each of those tiles, which takes more flash than the tile's weights."""

    def applies(self) -> bool:
        few = self.used.sum() <= min(256, 0.8 * self.used.size)
        return super().applies() and self.for_speed and few

    def cost(self) -> float:
        return 12 * int(self.used.sum()) + 10 * self.groups

    def call(self, weights: str, bias: str, definitions: Definitions) -> str:
        lines = [f"const int16_t *weights = {weights};", f"const int32_t *bias = {bias};"]
        lines.append("ebmi_sums sums;")
        for row in map(np.flatnonzero, self.used):
            lines.append("ebmi_start(&sums, &bias);")
            lines += [f"ebmi_tile_at(&sums, &weights, x + {at * TILE});" for at in row]
            lines.append(f"ebmi_finish(&sums, {self.layer.shift}, &y);")
        return "\n".join(lines)


class SparseInput(Kernel):
    """Only the columns whose count is not zero. The sums are on the stack, so the rows are few."""

    reads_counts = True

    def applies(self) -> bool:
        on_counts = self.density is not None
        return super().applies() and self.for_speed and on_counts and self.rows <= 128

    def cost(self) -> float:
        columns = self.layer.weights.shape[1]
        added = (self.density or 0) * columns * (7 * self.groups + 20)
        return 2 * columns + added + 14 * self.groups - 4 * columns  # the others need int16 counts

    def layout(self) -> NDArray[Any]:
        return self.weights.T[: self.layer.weights.shape[1]].astype(np.int16)

    def call(self, weights: str, bias: str, definitions: Definitions) -> str:
        sizes = self.rows, self.layer.weights.shape[1], self.layer.shift
        call = _call("ebmi_sparse_input", weights, bias, *sizes, "x", "sums", "y")
        return f"int32_t sums[{self.rows}];\n{call}"


class Int16Weights(Kernel):
    header = "dense-int16"

    def __init__(self, layer: Layer, optimize: Optimize, density: float | None) -> None:
        super().__init__(layer, optimize, density)
        self.rows = len(layer.weights)  # it takes them one by one

    def applies(self) -> bool:
        return self.layer.weight_bits == 16

    def cost(self) -> float:
        return self.rows * self.columns * (1 if self.for_speed else 2)

    def layout(self) -> NDArray[Any]:
        return self.weights[: self.rows]

    def call(self, weights: str, bias: str, definitions: Definitions) -> str:
        sizes = self.rows, self.columns, self.layer.shift
        return _call("ebmi_dense_int16", weights, bias, *sizes, "x", "y")


KERNELS = (AllTiles, BlockSparse, Unrolled, SparseInput, Int16Weights)


def choose_kernel(layer: Layer, optimize: Optimize, density: float | None) -> Kernel:
    """The cheapest that applies; of equal ones, the first."""
    kernels = (kind(layer, optimize, density) for kind in KERNELS)
    return min((each for each in kernels if each.applies()), key=lambda each: each.cost())


def _call(function: str, *arguments: object) -> str:
    return wrap(function, map(str, arguments)) + ";"
