import functools

import numpy as np
import pytest

import edgebmi


@pytest.fixture(scope="session")
def day_file(tmp_path_factory):
    """day_file(day, seed): four minutes of a simulated array of 48 channels."""

    @functools.cache
    def make(day, seed=0):
        path = tmp_path_factory.mktemp("days") / f"day{day}.npz"
        shape = {"seconds": 240, "channels": 48, "bin_seconds": 0.1}
        edgebmi.simulate(path, kind="counts", day=day, seed=seed, **shape)
        return path

    return make


@pytest.fixture(scope="session")
def first_model(day_file, run_cache):
    """first_model(recipe): trained on day 0, long enough to decode."""
    settings = {"batches": 80, "units": 16, "encoder_units": 16, "dead_share": 0}

    def model(recipe="gru"):
        make = functools.partial(edgebmi.train, day_file(0), recipe=recipe, settings=settings)
        return run_cache.get(("first day", recipe), make)

    return model


@pytest.fixture
def score():
    def last_quarter(model, path):
        true = np.load(path)["kinematics"]
        start = len(true) * 3 // 4
        return edgebmi.metrics.r2(true[start:], edgebmi.predict(model, path)[start:])

    return last_quarter
