"""A torch module as an ONNX model, so that both go the same way from there."""

import copy
import io
import warnings

import onnx
import torch
from torch import Tensor, nn

from edgebmi.errors import InputError
from edgebmi.importer.onnx_file import check_values, first_line, parse_onnx
from edgebmi.importer.onnx_graph import FREE_STEPS
from edgebmi.importer.operators import unsupported
from edgebmi.metrics import Floats


def export_module(module: object, features: Floats) -> onnx.ModelProto:
    """The module itself is left as it is."""
    name = type(module).__name__
    if not isinstance(module, nn.Module):
        raise InputError(
            f"an object of type {name} cannot be imported; give an ONNX file or a torch.nn.Module"
        )
    check_values(name, sum(each.numel() for each in module.parameters()))
    if any(isinstance(each, nn.LSTM) and each.proj_size for each in module.modules()):
        raise unsupported(f"{name} has an LSTM with projections")
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            own = copy.deepcopy(module).cpu().float().eval()
            # The tracing exporter keeps an RNN whole, and is many times faster.
            example = (_example(own, features),)
            torch.onnx.export(own, example, file, dynamo=False)  # type: ignore[arg-type]
        except RuntimeError as error:
            raise unsupported(f"torch cannot export {name}: {first_line(error)}") from error
    return parse_onnx(file.getvalue(), name)


@torch.no_grad()
def _example(module: nn.Module, features: Floats) -> Tensor:
    """A batch of one, in the first order of axes that the module takes."""
    x = torch.from_numpy(features).float()[torch.arange(FREE_STEPS) % len(features)]
    examples = [x[None], x[:, None], x.T[None], x]
    layers = [each for each in module.modules() if isinstance(each, nn.RNNBase | nn.Conv1d)]
    if layers and isinstance(layers[0], nn.RNNBase) and not layers[0].batch_first:
        examples.insert(0, examples.pop(1))
    errors = []
    for example in examples:
        try:
            module(example)
        except (RuntimeError, TypeError, ValueError, IndexError, AssertionError) as error:
            errors.append(first_line(error))
        else:
            return example
    raise InputError(
        f"{type(module).__name__} does not run on {x.shape[1]} features a step alone: {errors[0]}; "
        "use the features that it was trained on, or export it to ONNX yourself"
    )
