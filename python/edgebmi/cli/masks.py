"""The command that takes channels out of a model."""

from pathlib import Path

import click

import edgebmi
from edgebmi.cli import console, options
from edgebmi.files import check_writable
from edgebmi.progress import hold_notes
from edgebmi.recordings.names import listed


@click.command()
@options.model
@click.option(
    "--channels", default="", metavar="LIST", help="Numbers from 0, ranges and names: 3,40-47."
)
@click.option(
    "--data",
    type=options.PATH,
    help="Also mask those that are silent or saturated here. It needs no behaviour.",
)
@click.option("-o", "--output", type=options.PATH, help="[default: MODEL-masked.ebmi]")
@options.as_json
def mask(
    model_path: Path, channels: str, data: Path | None, output: Path | None, as_json: bool
) -> None:
    """Make a trained model ignore dead channels."""
    if not channels and data is None:
        raise click.UsageError("give --channels or --data.")
    output = output or Path(f"{model_path.stem}-masked.ebmi")
    check_writable(output, model_path, *filter(None, [data]))
    with hold_notes():
        model = edgebmi.mask_channels(edgebmi.load_model(model_path), channels, data=data)
    edgebmi.save_model(model, output)
    facts = edgebmi.describe(output)
    if as_json:
        console.as_json({"output": output} | facts)
    else:
        masked = facts["masked_channels"] or []
        names = f": {listed(masked)}" if masked else ""
        click.echo(
            f"Wrote {output}, with {len(masked)} of {facts['channels']} channels masked{names}"
        )


COMMANDS = (mask,)
