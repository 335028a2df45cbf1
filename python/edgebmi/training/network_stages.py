"""A network's three stages: float, pruned and integer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits
from torch import nn

from edgebmi.decoders.architecture import ENCODER, READOUT, build_graph
from edgebmi.decoders.graph import Graph
from edgebmi.decoders.network import Network
from edgebmi.errors import InputError
from edgebmi.program.ops import BLOCK_SHAPE
from edgebmi.quantisation.lowering import lower
from edgebmi.training.autoencoder import Autoencoder
from edgebmi.training.fitter import Fitter, decode
from edgebmi.training.training_set import AfterStage, Problem, Trained, Weights

# Shares of the fine-tuning batches, and of the learning rate.
_PRUNED_BATCHES, _PRUNED_RATE = 0.75, 0.5
_INTEGER_BATCHES, _INTEGER_RATE = 0.25, 0.05
_RESUMED_RATE = 0.3  # at the full rate, a minute of data overwrites what the old model knew
_FEWEST_STRETCHES, _FEWEST_RESUMED = 80, 20  # a resumed network is slower to learn them by heart


def run_stages(
    problem: Problem,
    seed: int,
    start_from: Weights | None,
    after_stage: AfterStage,
    graph: Graph | None = None,
) -> Trained:
    recipe = problem.recipe
    with _repeatable(seed):
        fitter = _fitter(problem, start_from, graph)
        network, batches = fitter.network, fitter.float_batches
        finetune = batches * recipe.finetune_share
        rate = recipe.learning_rate * (_RESUMED_RATE if start_from else 1)
        float_decoder = problem.float_decoder(lambda x: decode(network, torch.from_numpy(x)))

        # The fewer weights will stay, the harder the rest are pushed towards zero.
        l1_decay = recipe.l1_decay * math.sqrt(recipe.sparsity / (1 - recipe.sparsity))
        fitter.fit("float", batches, rate, l1_decay)
        after_stage("float", float_decoder)

        for layer in network.layers.values():
            layer.fold_norms()
            layer.prune(recipe.sparsity)
        batches = round(_PRUNED_BATCHES * finetune) if recipe.sparsity else 0
        fitter.fit("pruned", batches, _PRUNED_RATE * rate)
        after_stage("pruned", float_decoder)

        for layer in network.layers.values():
            layer.quantise()
        fitter.fit("integer", round(_INTEGER_BATCHES * finetune), _INTEGER_RATE * rate)
        program, output_bits = lower(network, problem.conditioning, fitter.peaks())

    after_stage("integer", problem.integer_decoder(program, output_bits))
    return problem.result(program, output_bits, _weights(network))


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """One thread: the sums keep their order on any machine, and layers this small lose nothing."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), threadpool_limits(1, "blas"):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _fitter(problem: Problem, start_from: Weights | None, graph: Graph | None) -> Fitter:
    recipe, conditioning, timeline = problem.recipe, problem.conditioning, problem.timeline
    sizes = len(conditioning.gain), len(problem.mean)
    graph = graph or build_graph(recipe, *sizes, problem.step_seconds)
    network = Network(graph, torch.from_numpy(conditioning.gain).float(), problem.step_seconds)
    for layer in network.layers.values():
        # A block would take whole inputs away from a readout of fewer rows.
        if recipe.pruning == "block" and layer.out_features >= BLOCK_SHAPE[0]:
            layer.block = BLOCK_SHAPE
    if start_from:  # its batch normalisation is already folded in
        _load_weights(network, start_from)
    elif recipe.batch_norm == "encoder":
        network.layers[ENCODER].norm_after = nn.BatchNorm1d(recipe.encoder_units)
    elif recipe.batch_norm == "readout":
        network.layers[READOUT].norm_before = nn.BatchNorm1d(recipe.units)

    inputs, stop = torch.from_numpy(problem.inputs), problem.training_steps
    autoencoder = None
    if recipe.reconstruction_weight and recipe.encoder_units:
        poisson = conditioning.sums_counts
        training = problem.features[:stop], timeline.until(stop)
        wanted = torch.from_numpy(conditioning.window_sums(*training)) if poisson else inputs
        autoencoder = Autoencoder(graph, wanted, poisson)
    steps, targets = (
        range(conditioning.settling_steps, stop),
        torch.from_numpy(problem.targets).float(),
    )
    # Only a network with a memory can learn to notice silence, and only among counts: a flat
    # voltage lies so far out that it would swamp training. The rest learn what masking gives.
    notices = graph.remembers and not conditioning.front_end.is_wide
    dead = (inputs[0] * notices).view(-1, conditioning.front_end.channels)
    parts = inputs, dead, targets, timeline, steps
    fewest = _FEWEST_RESUMED if start_from else _FEWEST_STRETCHES
    return Fitter(network, autoencoder, recipe, *parts, problem.step_seconds, fewest)


def _weights(network: Network) -> Weights:
    weights = {}
    for name, layer in network.layers.items():
        weights[f"{name}.weight"] = (layer.weight * layer.mask).detach().numpy()
        weights[f"{name}.bias"] = layer.bias.detach().numpy()
    return weights


def _load_weights(network: Network, weights: Weights) -> None:
    for key, parameter in network.named_parameters():
        if key not in weights or weights[key].shape != parameter.shape:
            raise InputError(
                f"the model to resume has another shape than this recipe (at {key}); "
                "keep its decoder, sizes and outputs, or train without --from"
            )
        parameter.data = torch.tensor(weights[key])
