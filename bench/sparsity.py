"""What each pattern of zeros costs in accuracy, and what it saves on the chip."""

from bench.pages import over_seeds, table, write_page
from bench.training import COSTED, cost_of, validation_scores

_RECORDINGS = ("indy_20160927_04", "jango_day0", "chewie_20131003")
_PATTERNS: dict[str, dict[str, object]] = {
    "unstructured": {"pruning": "unstructured"},
    "pairs": {},
    "block": {"pruning": "block"},
}


def run() -> None:
    header = ["`pruning`", *(f"`{name}`" for name in _RECORDINGS)]
    write_page(
        "sparsity",
        "Sparsity",
        f"""The integer `gru` with half of its weights zero, in each
        [pattern](../training.md#zeros). Scores are validation R²: the mean of three seeds, and
        their range. Cycles are estimated
        for an update of the `{COSTED}` model on the [emulated Cortex-M4](chip.md#method), with
        `--optimize speed` and then `size`.""",
        table(
            [*header, "Cycles", "Flash, B", "Cycles, size", "Flash, size, B"], map(_row, _PATTERNS)
        ),
    )


def _row(pattern: str) -> list[str]:
    settings = _PATTERNS[pattern]
    scores = (validation_scores(name, "gru", **settings) for name in _RECORDINGS)
    row = [f"`{pattern}`", *map(over_seeds, scores)]
    for optimize in ("speed", "size"):
        cost = cost_of("gru", settings, optimize)
        row += [f"{cost.estimated_cycles_per_step:,.0f}", f"{cost.flash_bytes:,}"]
    return row
