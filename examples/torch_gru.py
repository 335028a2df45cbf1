"""A GRU of your own, trained in plain PyTorch, as C for a Cortex-M4.

python examples/torch_gru.py [FOLDER]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from torch import nn

import edgebmi

CHANNELS, TRAINING_STEPS, STRETCH_STEPS = 48, 4500, 30


class Decoder(nn.Module):
    """Takes spike counts [batch, time, channels]. The scaling is part of the network."""

    def __init__(self, speed):
        super().__init__()
        self.gru, self.readout = nn.GRU(CHANNELS, 24, batch_first=True), nn.Linear(24, 2)
        self.speed = speed

    def forward(self, counts):
        return self.readout(self.gru(counts)[0]) * self.speed


def train_in_torch(counts, velocity):
    torch.manual_seed(0)
    network = Decoder(speed=float(velocity.std()))
    optimiser = torch.optim.Adam(network.parameters(), 0.005)
    for _ in range(150):
        steps = torch.randint(len(counts) - STRETCH_STEPS, (32, 1)) + torch.arange(STRETCH_STEPS)
        optimiser.zero_grad()
        nn.functional.mse_loss(network(counts[steps]), velocity[steps]).backward()
        optimiser.step()
    return network


export = sys.argv[1] if len(sys.argv) > 1 else "export"
with tempfile.TemporaryDirectory() as folder:
    data = Path(folder) / "reach.npz"
    edgebmi.simulate(data, kind="counts", seconds=300, channels=CHANNELS, bin_seconds=0.05)
    with np.load(data) as arrays:
        counts, velocity = (torch.tensor(arrays[key]).float() for key in ("counts", "kinematics"))
    network = train_in_torch(counts[:TRAINING_STEPS], velocity[:TRAINING_STEPS])

    model = edgebmi.import_model(network, data)
    edgebmi.export_model(model, export, target="cortex-m4")
    if not edgebmi.verify(model, data, exported=export).passed:
        sys.exit("the C does not give the bits of the model")
    on_chip = torch.from_numpy(edgebmi.predict(model, data, backend="cortex-m4"))


def test_r2(decoded):
    true, decoded = velocity[TRAINING_STEPS:], decoded[TRAINING_STEPS:].detach()
    return float((1 - (true - decoded).square().mean(0) / true.var(0)).mean())


print(f"Wrote {export}/bmi.c and bmi.h")
in_torch = test_r2(network(counts[None])[0])
print(
    f"R² on simulated signal: {in_torch:.3f} in torch, {test_r2(on_chip):.3f} on the emulated chip"
)
