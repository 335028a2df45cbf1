"""How commands write their files, so that nothing is lost."""

from pathlib import Path

import click

import edgebmi
from edgebmi.files import PathLike, check_writable, keep_copy
from edgebmi.program.model_file import is_model_file, model_bytes
from edgebmi.recordings.replacing import check_model_name, check_replaceable


def check_model_output(output: Path, force: bool, *inputs: PathLike) -> None:
    check_writable(output, *inputs)
    check_model_name(output)
    check_replaceable(output, force=force)


def save_beside_old(model: edgebmi.Model, output: Path) -> None:
    if output.is_file() and is_model_file(output) and output.read_bytes() != model_bytes(model):
        click.echo(f"Replacing {output}; kept the old model as {keep_copy(output)}", err=True)
    edgebmi.save_model(model, output)
