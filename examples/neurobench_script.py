"""An edgebmi model inside a NeuroBench script of your own, with your data and your metrics.

python examples/neurobench_script.py model.ebmi counts.npz
"""

import sys

import numpy as np
import torch
from neurobench.benchmarks import Benchmark
from neurobench.metrics.workload import MSE, R2
from neurobench.models import TorchModel
from torch.utils.data import DataLoader, TensorDataset

import edgebmi


class ChipModel(torch.nn.Module):
    """Takes [bins, channels]. The state runs on from batch to batch, so do not shuffle."""

    def __init__(self, decoder):
        super().__init__()
        self.decoder = decoder

    def forward(self, counts):
        return torch.from_numpy(self.decoder.push(counts.numpy()))


model_path, data_path = sys.argv[1:]
model, data = edgebmi.load_model(model_path), np.load(data_path)
counts, velocity = torch.tensor(data["counts"]), torch.tensor(data["kinematics"])

test_start = len(counts) * 3 // 4
decoder = edgebmi.StreamingDecoder(model)
decoder.push(counts[:test_start].numpy())  # the state runs in, as it would on the chip
test_set = DataLoader(TensorDataset(counts[test_start:], velocity[test_start:]), batch_size=256)

benchmark = Benchmark(TorchModel(ChipModel(decoder)), test_set, [], [], [[], [R2, MSE]])
results = benchmark.run(quiet=True)

# NeuroBench finds weights and operations in torch's layers, and would score compiled C as zero.
# edgebmi.report shows it the model's integer layers, in the same harness.
report = edgebmi.report(model, data_path)
results["Footprint"] = report.footprint_bytes
results["Effective_MACs"] = report.effective_macs
for metric, value in results.items():
    print(f"{metric}: {value:.6g}")
