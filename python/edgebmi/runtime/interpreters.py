"""The ONNX and TFLite exports in their own runtimes, behind the reference's front end."""

from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import ToolError
from edgebmi.export.folder import generate_file
from edgebmi.export.onnx_and_tflite import FEATURES, NEXT_STATE, ROW, STATE, lasting_values
from edgebmi.program.model import Model
from edgebmi.program.reference import Reference
from edgebmi.runtime.runners import Rows

RunStep = Callable[[NDArray[Any], Rows], Sequence[Rows]]  # features, state -> row, next state


class Interpreter:
    """It knows of the state only what the file's metadata tells every caller."""

    def __init__(self, model: Model, run_step: RunStep, state_size: int) -> None:
        self._front_end, self._outputs = Reference(model.program), len(model.outputs)
        self._run_step = run_step
        self._state = np.zeros((1, state_size), np.int16)
        self._lasting = lasting_values(model.program)

    def reset(self) -> None:
        self._front_end.reset()
        self._state = np.zeros_like(self._state)

    def restart(self) -> None:
        self._front_end.reset()
        self._state[:, self._lasting :] = 0

    def hold(self, held: bool) -> None:
        if self._lasting:
            self._state[0, 0] = held

    def push(self, frames: NDArray[Any]) -> Rows:
        features = self._front_end.features(frames)
        rows = np.empty((len(features), self._outputs), np.int16)
        for step, values in enumerate(features):
            rows[step], self._state = self._run_step(values[None], self._state)
        return rows


def onnx_interpreter(model: Model) -> Interpreter:
    content = generate_file(model, "onnx")
    runtime = _first_installed("onnxruntime", "onnxruntime")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1  # a step is too small to share out
    session = runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])

    def run_step(features: NDArray[Any], state: Rows) -> Sequence[Rows]:
        inputs = {FEATURES: features.astype(model.program.front_end.feature_type), STATE: state}
        return session.run([ROW, NEXT_STATE], inputs)

    return Interpreter(model, run_step, session.get_inputs()[1].shape[1])


def tflite_interpreter(model: Model) -> Interpreter:
    content = generate_file(model, "tflite")
    runtime = _first_installed(
        "ai-edge-litert", "ai_edge_litert.interpreter", "tflite_runtime.interpreter"
    )
    # The default delegate takes no int16, and would only announce itself on stderr.
    resolver = runtime.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = runtime.Interpreter(model_content=content, experimental_op_resolver_type=resolver)
    interpreter.allocate_tensors()
    features_in, state_in = interpreter.get_input_details()
    outputs = [output["index"] for output in interpreter.get_output_details()]

    def run_step(features: NDArray[Any], state: Rows) -> Sequence[Rows]:
        interpreter.set_tensor(features_in["index"], features.astype(features_in["dtype"]))
        interpreter.set_tensor(state_in["index"], state)
        interpreter.invoke()
        return [interpreter.get_tensor(index) for index in outputs]

    return Interpreter(model, run_step, state_in["shape"][1])


def _first_installed(package: str, *modules: str) -> ModuleType:
    causes = []
    for module in modules:
        try:
            return import_module(module)
        except ImportError as error:
            causes.append(error)
    raise ToolError(f"cannot load the runtime: {causes[0]}; run `pip install {package}`")
