import os

import nudge
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import gbcal

os.environ["GBCAL_PROGRESS"] = "0"
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--fork-kernels", action="store_true", help="start notebooks sooner, as a build does"
    )
    parser.addoption(
        "--nudge",
        type=int,
        metavar="SEED",
        help="change the last bits of every random input, as another processor's rounding might",
    )


def pytest_configure(config):
    # Only xdist's workers start kernels.
    if config.getoption("fork_kernels", False) and hasattr(config, "workerinput"):
        import kernels

        kernels.fork_from_now_on()
    if (seed := config.getoption("nudge", None)) is not None:
        np.random.default_rng = nudge.generators(seed)


@pytest.fixture
def chemists():
    return gbcal.datasets.biochemists()


@pytest.fixture(scope="session")
def articles():
    formula = "art ~ fem + mar + kid5 + phd + ment"
    return gbcal.fit(formula, gbcal.datasets.biochemists(), loss="poisson")


@pytest.fixture
def table():
    """Heteroscedastic data with a response for every loss, and a column for every option."""
    rng, n = np.random.default_rng(0), 240
    x, z = rng.normal(size=(2, n))
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "g": rng.choice(["a", "b", "c"], n),
            "y": 1 + x + np.exp(z / 2) * rng.normal(size=n),
            "count": rng.poisson(np.exp(0.5 + x / 2) * rng.gamma(2, 0.5, n)),
            "event": (rng.logistic(size=n) < x).astype(int),
            "w": rng.uniform(0.5, 2, n),
            "k": rng.integers(1, 4, n),
            "cluster": np.arange(n) // 4,
        }
    )
