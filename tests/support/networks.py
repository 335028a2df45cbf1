"""Torch networks as a user writes them, and what torch itself makes of them."""

import warnings

import numpy as np
import torch
from torch import nn

import edgebmi

CHANNELS = 13


class Recurrent(nn.Module):
    """A stock layer without its state, so that it fits a Sequential."""

    def __init__(self, kind, *sizes, batch_first=True, **options):
        super().__init__()
        self.layer = kind(*sizes, batch_first=batch_first, **options)

    def forward(self, x):
        return self.layer(x)[0]


class AlongTime(nn.Sequential):
    """Layers that take [batch, channels, time], in a network that has time before channels."""

    def forward(self, x):
        return super().forward(x.transpose(1, 2)).transpose(1, 2)


class Lambda(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def stock(kind=nn.GRU, units=7, *, inputs=CHANNELS, seed=0, **options):
    torch.manual_seed(seed)
    return nn.Sequential(Recurrent(kind, inputs, units, **options), nn.Linear(units, 2)).eval()


def batch_norm(width):
    """As after training: no statistic is at its default."""
    norm = nn.BatchNorm1d(width)
    for tensor in (norm.weight, norm.running_var):
        nn.init.uniform_(tensor, 0.5, 2)
    for tensor in (norm.bias, norm.running_mean):
        nn.init.uniform_(tensor, -1, 1)
    return norm


def mixed():
    """Has every operation that format 2 adds: ReLU, and a convolution's delay from zero."""
    torch.manual_seed(0)
    convolution = AlongTime(nn.ConstantPad1d((4, 0), 0), nn.Conv1d(9, 6, 3, dilation=2))
    layers = [nn.Linear(CHANNELS, 9), nn.ReLU(), convolution, Recurrent(nn.GRU, 6, 5)]
    return nn.Sequential(*layers, nn.Linear(5, 2)).eval()


def write_onnx(network, path, shape=(1, 5, CHANNELS), *, states=(), dynamo=False, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        example = (torch.ones(shape), *states)
        torch.onnx.export(network, example, path, dynamo=dynamo, verbose=False, **options)
    return path


@torch.no_grad()
def torch_rows(network, features, batch_axis=0):
    x = torch.tensor(features, dtype=torch.float32).unsqueeze(batch_axis)
    return network(x).squeeze(batch_axis).numpy()


def worst_r2(true, decoded):
    """Of the outputs."""
    assert true.shape == decoded.shape
    return float(np.min(1 - np.mean((true - decoded) ** 2, axis=0) / true.var(axis=0)))


def r2_against_torch(model, network, counts_file, batch_axis=0):
    true = torch_rows(network, np.load(counts_file)["counts"], batch_axis)
    return worst_r2(true, edgebmi.predict(model, counts_file))
