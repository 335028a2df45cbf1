"""Choose the cheapest kernel for a dense layer, and lay its weights out as ebmi-dense.h says."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edgebmi.export.c.text import Definitions, wrap
from edgebmi.program.arithmetic import half
from edgebmi.program.ops import BLOCK_SHAPE, Layer

Optimize = Literal["speed", "size"]
Kernel = Literal["dense", "blocks", "spelled", "fired", "wide"]

TILE = BLOCK_SHAPE[0]
# Instructions for each tile, and for each four rows, as gcc compiles the 16-bit kernels.
_INSTRUCTIONS: dict[Kernel, tuple[int, int]] = {
    "dense": (11, 13),
    "blocks": (16, 20),
    "spelled": (12, 10),
}
_MAX_SPELLED_TILES = 256  # a spelled tile takes more flash for its code than for its weights
_MAX_FIRED_ROWS = 128  # their sums are on the stack


def padded(width: int) -> int:
    return -(-width // TILE) * TILE


def choose_kernel(layer: Layer, optimize: Optimize, counts_density: float | None) -> Kernel:
    """`counts_density` is the share of inputs that are not zero, if the layer reads counts."""
    if layer.is_wide:
        return "wide"
    used = _used_tiles(_tiles(layer))
    groups, kept = len(used), int(used.sum())
    if optimize == "size":
        plan_bytes = 2 * (groups + kept)
        return "blocks" if kept * TILE**2 + plan_bytes < used.size * TILE**2 else "dense"

    costs: dict[Kernel, float] = {
        kernel: (used.size if kernel == "dense" else kept) * each_tile + groups * each_group
        for kernel, (each_tile, each_group) in _INSTRUCTIONS.items()
    }
    if kept > min(_MAX_SPELLED_TILES, 0.8 * used.size):
        del costs["spelled"]
    if counts_density is not None and groups * TILE <= _MAX_FIRED_ROWS:
        columns = layer.weights.shape[1]
        widening = 4 * columns  # the others need the counts as int16
        fired = counts_density * columns * (7 * groups + 20)
        costs["fired"] = 2 * columns + fired + 14 * groups - widening
    return min(costs, key=lambda kernel: costs[kernel])


def define_layer(layer: Layer, kernel: Kernel, optimize: Optimize, definitions: Definitions) -> str:
    """The name of a function (x, y) that computes the layer."""
    body = (
        _wide(layer, definitions)
        if kernel == "wide"
        else _narrow(layer, kernel, optimize, definitions)
    )
    parameters = [f"const {'uint8_t' if kernel == 'fired' else 'int16_t'} *x", "int16_t *y"]
    return definitions.function(f"layer_{layer.name}", parameters, body, key=body)


def _call(function: str, *arguments: object) -> str:
    return wrap(function, map(str, arguments)) + ";"


def _wide(layer: Layer, definitions: Definitions) -> str:
    rows, columns = layer.weights.shape
    laid_out = np.pad(layer.weights, ((0, 0), (0, padded(columns) - columns)))
    weights = definitions.array(f"weights_{layer.name}", laid_out, aligned=True)
    bias = definitions.array(f"bias_{layer.name}", layer.bias + half(layer.shift))
    return _call("ebmi_wide", weights, bias, rows, padded(columns), layer.shift, "x", "y")


def _narrow(layer: Layer, kernel: Kernel, optimize: Optimize, definitions: Definitions) -> str:
    tiles = _tiles(layer)
    rows, columns = tiles.shape[0] * TILE, tiles.shape[1] * TILE
    bits = 8 if optimize == "size" else 16
    used = _used_tiles(tiles)
    if kernel == "fired":
        laid_out = np.pad(layer.weights, ((0, rows - len(layer.weights)), (0, 0))).T.astype(
            np.int16
        )
    else:
        laid_out = _interleave(tiles if kernel == "dense" else tiles[used], bits)
    weights = definitions.array(f"weights_{layer.name}", laid_out, aligned=True)
    rounded = np.pad(layer.bias + np.int32(half(layer.shift)), (0, rows - len(layer.bias)))
    bias = definitions.array(f"bias_{layer.name}", rounded)

    if kernel == "dense":
        body = _call(f"ebmi_dense{bits}", weights, bias, rows, columns, layer.shift, "x", "y")
    elif kernel == "blocks":
        steps = [value for row in used for value in (row.sum(), *np.flatnonzero(row) * TILE)]
        plan = definitions.array(f"plan_{layer.name}", np.array(steps, np.uint16))
        body = _call(f"ebmi_blocks{bits}", weights, bias, plan, rows, layer.shift, "x", "y")
    elif kernel == "fired":
        body = f"int32_t sums[{rows}];\n"
        body += _call(
            "ebmi_fired", weights, bias, rows, len(laid_out), layer.shift, "x", "sums", "y"
        )
    else:
        body = _spell(weights, bias, used, layer.shift)
    return body


def _spell(weights: str, bias: str, used: NDArray[np.bool_], shift: int) -> str:
    """One call for each tile that is not zero, so that no list of them is read at run time."""
    lines = [f"const int16_t *weights = {weights};", f"const int32_t *bias = {bias};"]
    lines.append("ebmi_sums sums;")
    for row in used:
        lines.append("ebmi_start(&sums, &bias);")
        lines += [f"ebmi_tile_at(&sums, &weights, x + {at * TILE});" for at in np.flatnonzero(row)]
        lines.append(f"ebmi_finish(&sums, {shift}, &y);")
    return "\n".join(lines)


def _tiles(layer: Layer) -> NDArray[Any]:
    """[groups of rows, groups of columns, row, column]."""
    weights = np.pad(layer.weights, [(0, padded(size) - size) for size in layer.weights.shape])
    return weights.reshape(len(weights) // TILE, TILE, -1, TILE).swapaxes(1, 2)


def _used_tiles(tiles: NDArray[Any]) -> NDArray[np.bool_]:
    used = np.asarray(tiles.any(axis=(2, 3)))
    used[0, 0] |= not used.any()  # C has no empty arrays
    return used


def _interleave(tiles: NDArray[Any], bits: int) -> NDArray[Any]:
    halves = tiles.reshape(-1, TILE, 2, 2)  # [tile, row, pair of columns, column of the pair]
    return halves.swapaxes(2, 3) if bits == 8 else halves.swapaxes(1, 2).astype(np.int16)
