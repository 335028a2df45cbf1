"""Read an ONNX file that may be damaged or hostile, with all its weights in memory."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import onnx
from google.protobuf.message import DecodeError
from onnx import external_data_helper

from edgebmi.errors import InputError
from edgebmi.files import PathLike, open_input
from edgebmi.importer.operators import refuse_unknown_layers, shown

MAX_FILE_BYTES = 2**27  # with its external data
MAX_VALUES = 2**24
MAX_NODES = 2**15


def load_onnx(path: PathLike) -> onnx.ModelProto:
    with open_input(path, "name an ONNX file") as file:
        _check_bytes(str(path), Path(path).stat().st_size)
        content = file.read(MAX_FILE_BYTES + 1)  # a pipe states no size
    return parse_onnx(content, str(path), Path(path).absolute().parent)


def parse_onnx(content: bytes, name: str, folder: Path | None = None) -> onnx.ModelProto:
    """External data must lie in `folder`."""
    _check_bytes(name, len(content))
    if content.startswith(b"PK\x03\x04"):
        raise InputError(
            f"{name} is a zip archive, as torch.save writes, and not ONNX; use torch.onnx.export, "
            "or give the module to edgebmi.import_model"
        )
    try:
        model = onnx.load_model_from_string(content)
    except DecodeError as error:
        raise _damaged(name, "it cannot be parsed") from error
    if not model.graph.node or not model.graph.output or not model.opset_import:
        raise _damaged(name, "it holds no whole network")
    if len(model.graph.node) > MAX_NODES:
        raise InputError(
            f"{name} is too large: it has over {MAX_NODES:,} nodes; export it with fewer steps"
        )
    try:
        refuse_unknown_layers(model.graph)
        tensors = list(_tensors(model, name))
        check_values(name, sum(math.prod(map(abs, tensor.dims)) for tensor in tensors))
        size = len(content)
        for tensor in filter(external_data_helper.uses_external_data, tensors):
            size += _external_bytes(tensor, name, folder)
            _check_bytes(name, size)
            external_data_helper.load_external_data_for_tensor(tensor, str(folder))
            tensor.data_location = onnx.TensorProto.DEFAULT
            del tensor.external_data[:]
        onnx.checker.check_model(model)
    except (onnx.checker.ValidationError, ValueError, TypeError, OSError) as error:
        raise _damaged(name, first_line(error)) from error
    return model


def check_values(what: str, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{what} is too large: it has {count:,} values, above the limit of {MAX_VALUES:,}; "
            "export a smaller network, or one with fewer steps"
        )


def first_line(error: Exception) -> str:
    """Of a library's message, which may quote the file."""
    line = next(iter(str(error).strip().splitlines()), type(error).__name__)
    return "".join(character for character in line[:200] if character.isprintable())


def _tensors(model: onnx.ModelProto, name: str) -> Iterator[onnx.TensorProto]:
    """All of them: whatever else could hold a tensor is refused."""
    given = [attribute for node in model.graph.node for attribute in node.attribute]
    nested = any(
        each.HasField("g") or each.graphs or each.HasField("sparse_tensor") or each.sparse_tensors
        for each in given
    )
    if nested or model.graph.sparse_initializer or model.functions or model.training_info:
        raise InputError(
            f"{name} holds subgraphs, functions or sparse tensors; export it as one plain graph"
        )
    yield from model.graph.initializer
    for attribute in given:
        yield from [attribute.t] if attribute.HasField("t") else attribute.tensors


def _external_bytes(tensor: onnx.TensorProto, name: str, folder: Path | None) -> int:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    location = entries.get("location", "")
    written = PureWindowsPath(location)  # it knows the separators and roots of every system
    if (
        folder is None
        or written.anchor
        or ".." in written.parts
        or not Path(os.path.realpath(folder / location)).is_relative_to(folder.resolve())
    ):
        raise InputError(
            f"{name} points to external data outside its folder, '{shown(location)}'; "
            "export it again with its weights inside or beside it"
        )
    if not (folder / location).is_file():
        raise InputError(
            f"{name} keeps its weights in '{shown(location)}', which is missing; put it beside it"
        )
    available = (folder / location).stat().st_size - int(entries.get("offset", 0))
    length = int(entries.get("length", 0)) or available
    if not 0 <= length <= available:
        raise _damaged(name, f"its external data '{shown(location)}' ends too early")
    return length


def _check_bytes(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} is too large: it takes {size:,} bytes, above the limit of "
            f"{MAX_FILE_BYTES:,}; export a smaller network"
        )


def _damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name} is cut off, damaged or not ONNX: {cause}; export it again")
