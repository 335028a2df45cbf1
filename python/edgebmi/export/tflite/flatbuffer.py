"""Collect tensors and built-in operators, and pack them with LiteRT's schema."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.typing import ArrayLike, DTypeLike

from edgebmi.export.options import GENERATED_MARK

_SCHEMA_VERSION, _IDENTIFIER, _BUFFER_ALIGNMENT = 3, b"TFL3", 16

# Each operator that may be used: the version that takes its types, and its table of options.
OPERATORS = {
    "ADD": (3, "AddOptions"),
    "CAST": (1, None),
    "CONCATENATION": (3, "ConcatenationOptions"),
    "DIV": (1, "DivOptions"),
    "FULLY_CONNECTED": (7, "FullyConnectedOptions"),
    "GATHER": (2, "GatherOptions"),
    "LOGISTIC": (3, None),
    "MAXIMUM": (4, None),
    "MINIMUM": (4, None),
    "MUL": (4, "MulOptions"),
    "QUANTIZE": (2, None),
    "RESHAPE": (1, None),
    "SLICE": (4, None),
    "SUB": (5, "SubOptions"),
    "TANH": (3, None),
    "TRANSPOSE": (5, None),
}


@dataclass(frozen=True)
class Tensor:
    """A scale of zero means plain integers. Every zero point is zero."""

    index: int
    shape: tuple[int, ...]
    scale: float


class _AlignedBuffer(schema.BufferT):
    """The schema asks for this alignment, but its Python code does not see to it."""

    def Pack(self, builder: flatbuffers.Builder) -> int:
        builder.Prep(_BUFFER_ALIGNMENT, len(self.data))
        return super().Pack(builder)


class FlatBuffer:
    def __init__(self) -> None:
        self.scope = ""  # what new tensors are named after
        self._graph = schema.SubGraphT(name="step", tensors=[], operators=[])
        self._buffers = [schema.BufferT()]  # the first is empty, for tensors without data
        self._codes: list[str] = []
        self._constants: dict[tuple[object, ...], Tensor] = {}

    def tensor(self, shape: Sequence[int], scale: float, dtype: DTypeLike = np.int16) -> Tensor:
        index = len(self._graph.tensors)
        self._graph.tensors.append(
            schema.TensorT(
                name=f"{self.scope}/{index}",
                shape=list(shape),
                type=getattr(schema.TensorType, np.dtype(dtype).name.upper()),
                quantization=schema.QuantizationParametersT(scale=[scale], zeroPoint=[0])
                if scale
                else None,
            )
        )
        return Tensor(index, tuple(shape), scale)

    def constant(self, values: ArrayLike, scale: float, dtype: DTypeLike = np.int16) -> Tensor:
        array = np.asarray(values, np.dtype(dtype).newbyteorder("<"))
        key = (array.dtype, array.shape, scale, array.tobytes())
        if key not in self._constants:
            self._constants[key] = self.tensor(array.shape, scale, dtype)
            self._graph.tensors[-1].buffer = self._buffer(array.tobytes())
        return self._constants[key]

    def operator(
        self,
        name: str,
        inputs: Sequence[Tensor],
        scale: float,
        *,
        shape: Sequence[int] | None = None,
        dtype: DTypeLike = np.int16,
        **options: Any,
    ) -> Tensor:
        """Returns its output, which has the first input's shape unless it is given another."""
        output = self.tensor(shape or inputs[0].shape, scale, dtype)
        if name not in self._codes:
            self._codes.append(name)
        operator = schema.OperatorT(
            opcodeIndex=self._codes.index(name),
            inputs=[tensor.index for tensor in inputs],
            outputs=[output.index],
        )
        if table := OPERATORS[name][1]:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, table)
            operator.builtinOptions = getattr(schema, f"{table}T")(**options)
        self._graph.operators.append(operator)
        return output

    def pack(
        self,
        inputs: Mapping[str, Tensor],
        outputs: Mapping[str, Tensor],
        metadata: Mapping[str, str],
    ) -> bytes:
        self._graph.inputs = [tensor.index for tensor in inputs.values()]
        self._graph.outputs = [tensor.index for tensor in outputs.values()]
        signature = schema.SignatureDefT(
            signatureKey="serving_default", inputs=self._named(inputs), outputs=self._named(outputs)
        )
        entries = [
            schema.MetadataT(name=key, buffer=self._buffer(text.encode()))
            for key, text in metadata.items()
        ]
        model = schema.ModelT(
            version=_SCHEMA_VERSION,
            description=GENERATED_MARK,
            operatorCodes=[_operator_code(name) for name in self._codes],
            subgraphs=[self._graph],
            buffers=self._buffers,
            metadata=entries,
            signatureDefs=[signature],
        )
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), _IDENTIFIER)
        return bytes(builder.Output())

    def _named(self, ports: Mapping[str, Tensor]) -> list[schema.TensorMapT]:
        for name, tensor in ports.items():
            self._graph.tensors[tensor.index].name = name
        return [schema.TensorMapT(name, tensor.index) for name, tensor in ports.items()]

    def _buffer(self, data: bytes) -> int:
        self._buffers.append(_AlignedBuffer(np.frombuffer(data, np.uint8)))
        return len(self._buffers) - 1


def _operator_code(name: str) -> schema.OperatorCodeT:
    code = getattr(schema.BuiltinOperator, name)  # all are below 127, so the old field holds them
    return schema.OperatorCodeT(
        deprecatedBuiltinCode=code, builtinCode=code, version=OPERATORS[name][0]
    )
