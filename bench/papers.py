"""The AEGRU paper's claim on real recordings, and what its authors' choices do for `aegru`."""

from statistics import mean

from bench.pages import RECORDINGS, over_seeds, table, write_page
from bench.training import COSTED, cost_of, seeded, validation_scores
from edgebmi.training.recipe import load_recipe

_PAIR = ("paper-aegru", "paper-aegru-control")
_CHOSEN_ON = ("indy_20160927_04", "jango_day0")
_CHOICES = ["batch_norm", "layer_norm", "readout_dropout", "resampled_share"]
_CHOICES += ["score_every_window", "variance_units", "finetune_rate_share"]


def run() -> None:
    paper = load_recipe(_PAIR[0], {})
    pairs = [[_test_scores(name, recipe) for recipe in _PAIR] for name in RECORDINGS]
    means = [[*map(mean, zip(*each, strict=True))] for each in zip(*pairs, strict=True)]
    labels = [*(f"`{name}`" for name in RECORDINGS), "The mean of those"]
    ahead = sum(min(aegru) > max(control) for aegru, control in pairs)
    behind = sum(max(aegru) < min(control) for aegru, control in pairs)
    cycles = [*map(_cycles, _PAIR)]
    choices = [{}, *({key: getattr(paper, key)} for key in _CHOICES)]
    write_page(
        "papers",
        "The AEGRU paper on real recordings",
        "## Against a plain GRU",
        f"""The [paper](../papers.md) reports R² 0.70 for its network and 0.67 for a plain GRU, on
        NeuroBench's six sessions. These are [other recordings](accuracy.md#the-recordings), with
        longer bins. Scores are test R² of the integer models: the mean of three seeds, and their
        range. Training takes the paper's {paper.epochs} epochs, and nothing is tuned. On a short
        recording those are few batches, which leaves both networks undertrained on
        `chewie_20131003`.""",
        table(
            ["Recording", *(f"`{recipe}`" for recipe in _PAIR), "Difference"],
            (
                [
                    label,
                    over_seeds(aegru),
                    over_seeds(control),
                    f"{mean(aegru) - mean(control):+.3f}",
                ]
                for label, (aegru, control) in zip(labels, [*pairs, means], strict=True)
            ),
        ),
        f"""Every seed of the AEGRU beats every seed of the control on {ahead} of the
        {len(pairs)} recordings, and the reverse holds on {behind}. A step takes an estimated
        {cycles[0]} cycles against {cycles[1]}, for the `{COSTED}` models on the
        [emulated Cortex-M4](chip.md#method).""",
        "## The authors' choices in `aegru`",
        """Each row changes one key to its value in `paper-aegru`. Scores are validation R² of the
        integer models, over the same seeds. `aegru` takes a choice only if it adds no cycles and
        gains more than the seeds' range on both recordings.""",
        table(
            ["Change", *(f"`{name}`" for name in _CHOSEN_ON), "Cycles, estimated"],
            map(_choice_row, choices),
        ),
    )


def _test_scores(recording: str, recipe: str) -> list[float]:
    results = seeded(recording, recipe)
    return [each.model.scores["integer"].test_r2 for each in results]


def _choice_row(choice: dict[str, object]) -> list[str]:
    label = "".join(f"`{key}={str(value).lower()}`" for key, value in choice.items()) or "None"
    scores = (over_seeds(validation_scores(name, "aegru", **choice)) for name in _CHOSEN_ON)
    return [label, *scores, _cycles("aegru", **choice)]


def _cycles(recipe: str, **settings: object) -> str:
    return f"{cost_of(recipe, settings).estimated_cycles_per_step:,.0f}"
