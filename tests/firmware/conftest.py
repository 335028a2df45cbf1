import functools

import numpy as np
import pytest

import edgebmi
from edgebmi.firmware.boards import load_board
from edgebmi.firmware.image import make_image
from edgebmi.firmware.qemu import QEMU
from support.environment import require_tool

BRIEF = {"batches": 4, "stretch_seconds": 0.1}


@pytest.fixture(params=["mps2-an386", "nrf52840-dk", "nucleo-f429zi", "nucleo-f446re"])
def emulated_board(request):
    if request.param != "nrf52840-dk":
        require_tool(QEMU, QEMU)
    return request.param


@pytest.fixture
def qemu():
    require_tool(QEMU, QEMU)


@pytest.fixture(scope="session")
def small_file(tmp_path_factory):
    """Random counts on few channels, because the emulated serial ports are slow."""
    rng = np.random.default_rng(0)
    path = tmp_path_factory.mktemp("data") / "small.npz"
    counts = rng.poisson(1.0, (10_000, 4)).astype(np.uint8)
    np.savez(path, counts=counts, bin_seconds=0.004, kinematics=counts @ rng.normal(size=(4, 2)))
    return path


@pytest.fixture(scope="session")
def small_model(small_file):
    return edgebmi.train(small_file, settings=BRIEF | {"units": 4, "encoder_units": 4})


@pytest.fixture(scope="session")
def small_model_file(small_model, small_file):
    edgebmi.save_model(small_model, small_file.with_suffix(".ebmi"))
    return small_file.with_suffix(".ebmi")


@pytest.fixture(scope="session")
def small_image(small_model):
    """small_image(board): the firmware of the small model."""
    return functools.cache(lambda board: make_image(small_model, load_board(board)))
