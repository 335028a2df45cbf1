"""Write an export to a folder without harming what is already there."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from edgebmi import progress, resources
from edgebmi.errors import InputError, ToolError, check_choice
from edgebmi.export.c.generator import DEFAULT_PREFIX, generate_c
from edgebmi.export.options import GENERATED_MARK, Optimize
from edgebmi.files import PathLike, atomic_write, open_input
from edgebmi.program.model import Model
from edgebmi.targets.cores import CORES, DEFAULT_CORE

TARGETS = (*CORES, "portable", "onnx", "tflite")

_FILE_SUFFIXES = (".onnx", ".tflite", ".c", ".h")


def export_model(
    model: Model,
    folder: PathLike,
    *,
    target: str = DEFAULT_CORE.name,
    optimize: Optimize = "speed",
    name: str = DEFAULT_PREFIX,
) -> list[Path]:
    """Write the model as C, or as one `name`.onnx or `name`.tflite; returns the files.

    A `folder` that ends in .onnx or .tflite is that file itself. The C has `name` before each
    public symbol. A README and a CMakeLists.txt come with it, unless the folder has the user's own.
    """
    check_choice("target", target, TARGETS)
    suffix = Path(folder).suffix.lower()
    if suffix in _FILE_SUFFIXES and suffix != f".{target}" and not Path(folder).is_dir():
        fix = "name a folder" if suffix in (".c", ".h") else f"choose --target {suffix[1:]}"
        raise InputError(f"the target {target} writes no file such as {folder}; {fix}")
    if target in ("onnx", "tflite"):
        return [_export_file(model, Path(folder), target, optimize, name)]
    files = generate_c(model, CORES.get(target), optimize, name, with_guides=True)
    for guide in [Path(folder, file) for file in files if not file.endswith((".c", ".h"))]:
        if guide.is_dir() or (guide.is_file() and not is_generated(guide)):
            progress.note(f"{guide} was not written by edgebmi, so it is left alone.")
            del files[guide.name]
    if any(path.name not in files for path in Path(folder).glob("ebmi-*.h")):
        # Another export's kernels include these, so those of two releases must not mix.
        files |= {path.name: path.read_text("utf-8") for path in resources.KERNELS.glob("ebmi-*.h")}
    return write_files(files, Path(folder))


def generate_file(model: Model, target: str, optimize: Optimize = "speed") -> bytes:
    """Each format's library is loaded only when it is needed."""
    try:
        if target == "onnx":
            from edgebmi.export.onnx import generate_onnx as generate
        else:
            from edgebmi.export.tflite.generator import generate_tflite as generate
    except ImportError as error:
        package = "onnx" if target == "onnx" else "ai-edge-litert"
        raise ToolError(f"cannot write {target}: {error}; run `pip install {package}`") from error
    return generate(model, optimize)


def _export_file(model: Model, folder: Path, target: str, optimize: Optimize, name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,47}", name):
        raise InputError(f"{name!r} cannot name a file; use up to 48 letters, digits, _, - or .")
    is_file = folder.suffix.lower() == f".{target}" and not folder.is_dir()
    path = folder if is_file else folder / f"{name}.{target}"
    content = generate_file(model, target, optimize)
    if path.is_file():
        with open_input(path) as earlier:  # these formats have no first line
            if not any(GENERATED_MARK.encode() in piece for piece in earlier):
                raise _not_ours(path)
    with atomic_write(path) as file:
        file.write(content)
    return path


def write_files(files: Mapping[str, str], folder: Path) -> list[Path]:
    """An earlier export is replaced; a user's own file of the same name is not."""
    for name, text in files.items():
        path = folder / name
        if GENERATED_MARK in text and path.is_file() and not is_generated(path):
            raise _not_ours(path)
    # No file takes its place before all are written. Then they do so from the last to the first,
    # so the kernels come before the C that calls them, and that before the header that it checks.
    with ExitStack() as stack:
        for name, text in files.items():
            stack.enter_context(atomic_write(folder / name)).write(text.encode())
    return [folder / name for name in files]


def is_generated(path: Path) -> bool:
    with open_input(path) as file:
        return GENERATED_MARK.encode() in file.readline()


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} was not written by edgebmi, so it is left alone; choose another folder or --name"
    )
