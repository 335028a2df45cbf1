"""Move a network's first layers, without labels, until its state is spread as in training."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.distributions import MultivariateNormal, kl_divergence

from edgebmi import progress
from edgebmi.decoders.graph import Graph
from edgebmi.decoders.network import Network, tap_at
from edgebmi.decoders.scales import Weights
from edgebmi.features.timeline import Timeline
from edgebmi.program.front_end import whole_steps
from edgebmi.program.model import STATE_COVARIANCE, STATE_MEAN
from edgebmi.recordings.views import Steps
from edgebmi.training.repeatable import repeatable
from edgebmi.training.stretches import Stretches

_STRETCH_SECONDS, _LONGEST_STRETCH = 3.0, 150  # the second in updates
_BATCH_UPDATES, _TRAINING_DAY_UPDATES = 2400, 2**14
_BATCHES, _LEARNING_RATE = 60, 0.003
_PULL = 20.0  # on |change|² / |weights|²
_ADDED_VARIANCE = 1e-3  # a share of the mean variance, so that an idle unit weighs little


class States:
    """Draws what a network's readout reads. `inputs` starts with the row of silence."""

    def __init__(
        self,
        network: Network,
        inputs: NDArray[np.float32],
        timeline: Timeline,
        steps: Steps,
        update_seconds: float,
    ) -> None:
        self._network, self._inputs = network.eval(), torch.from_numpy(inputs)
        self._ages, runs = torch.from_numpy(timeline.ages()), timeline.runs(steps)
        longest = min(max(map(len, runs)), _LONGEST_STRETCH) if network.graph.remembers else 1
        self._length = min(whole_steps(_STRETCH_SECONDS, update_seconds), longest)
        self._stretches = Stretches(runs, self._length, np.ones(timeline.steps, bool))

    def moments(self, updates: int) -> tuple[Tensor, Tensor]:
        """The mean and the covariance over about so many."""
        steps, counted = self._stretches.draw(math.ceil(updates / self._length))
        tensors = self._network.trace(tap_at(self._inputs, steps, self._ages[steps]))
        states = tensors[self._network.graph.nodes[-1].sources[0]][counted].double()
        return states.mean(dim=0), torch.atleast_2d(torch.cov(states.T, correction=0))

    @torch.no_grad()
    def statistics(self) -> Weights:
        """What a model keeps of its training day."""
        # Without a memory each draw is independent, so fewer will do.
        mean, covariance = self.moments(_TRAINING_DAY_UPDATES // (4 if self._length == 1 else 1))
        return {STATE_MEAN: mean.numpy(), STATE_COVARIANCE: covariance.numpy()}


def realign(
    graph: Graph,
    weights: Weights,
    inputs: NDArray[np.float32],
    timeline: Timeline,
    steps: Steps,
    update_seconds: float,
) -> tuple[Weights, float]:
    """The first layers' new weights, and the share of the change that they took.

    Each half of the steps gives a change of its own. Drift is in both, and what the user
    happened to do is not. So their mean counts as far as they agree, by Spearman and Brown's
    formula for the reliability of two halves.
    """
    names = [name for name, shape in graph.layers.items() if shape.reads_input]
    with repeatable(0), progress.bar("realign", 2 * _BATCHES, "batches") as bar:
        changes = []
        for half in np.array_split(steps, 2):
            network = Network(graph, torch.from_numpy(inputs[1:].any(axis=0)), update_seconds)
            network.load(weights)
            states = States(network, inputs, timeline, half, update_seconds)
            changes.append(_change(network, names, states, weights))
            bar.update(_BATCHES)
    first, second = (torch.cat([each.flatten() for each in change]) for change in changes)
    agreement = max(float(torch.cosine_similarity(first, second, dim=0)), 0)
    share = 2 * agreement / (1 + agreement)
    moved: Weights = {}
    for name, one, other in zip(names, *changes, strict=True):
        moved[f"{name}.weight"] = weights[f"{name}.weight"] + share * (one + other).numpy() / 2
    return moved, share


def _change(network: Network, names: list[str], states: States, stored: Weights) -> list[Tensor]:
    """Of these layers' weights. Those that were pruned stay zero."""
    network.requires_grad_(False)
    for layer in (network.layers[name] for name in names):
        layer.mask = layer.mask * (layer.weight != 0)
    moving = [network.layers[name].weight.requires_grad_() for name in names]
    starts = [weight.detach().clone() for weight in moving]
    size = torch.cat([start.flatten() for start in starts]).square().sum().clamp(min=1e-12)

    mean, covariance = (
        torch.tensor(stored[key]).double() for key in (STATE_MEAN, STATE_COVARIANCE)
    )
    added = torch.eye(len(mean)) * (_ADDED_VARIANCE * covariance.diag().mean() + 1e-9)
    wanted = MultivariateNormal(mean, covariance + added, validate_args=False)
    optimiser = torch.optim.Adam(moving, _LEARNING_RATE)
    for _ in range(_BATCHES):
        mean, covariance = states.moments(_BATCH_UPDATES)
        found = MultivariateNormal(mean, covariance + added, validate_args=False)
        changes = [weight - start for weight, start in zip(moving, starts, strict=True)]
        pull = _PULL * sum(change.square().sum() for change in changes) / size
        optimiser.zero_grad()
        (kl_divergence(found, wanted) + pull).backward()
        optimiser.step()
    return [weight.detach() - start for weight, start in zip(moving, starts, strict=True)]
