"""From a recipe to a graph: an encoder, the cells, and a linear readout."""

from edgebmi.decoders.cells import CELLS
from edgebmi.decoders.graph import Graph, Node, Step
from edgebmi.program.front_end import whole_steps
from edgebmi.training.recipe import Recipe

ENCODER, READOUT = "encoder", "readout"


def build_graph(recipe: Recipe, channels: int, outputs: int, step_seconds: float) -> Graph:
    graph = Graph()
    stride = whole_steps(recipe.stride_seconds, step_seconds)
    carried: list[dict[str, Node] | None]
    carried = [{} if recipe.windows else None for _ in range(recipe.layers)]
    for age in reversed(range(max(recipe.windows, 1))):
        suffix = f"ago{age}" if age else ""
        x = Step(graph, "window", suffix).tap(channels, age * stride)
        if recipe.encoder_units:
            x = Step(graph, "", suffix).dense(ENCODER, x, recipe.encoder_units)
        for layer in range(recipe.layers):
            scope = recipe.decoder.split("-")[0] + (str(layer + 1) if recipe.layers > 1 else "")
            x = CELLS[recipe.decoder](Step(graph, scope, suffix, carried[layer]), x, recipe.units)
    Step(graph, "").dense(READOUT, x, outputs)
    return graph
