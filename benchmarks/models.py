"""calibrate on a PyMC model, and on draws that another sampler made."""

import subprocess
import sys
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from timing import peak, race, row

import gbcal
from gbcal._methods.calibration.components import Components

README = """
import gbcal, pymc as pm
data = gbcal.datasets.biochemists()
with pm.Model() as model:
    beta = pm.Normal("beta", 0, 1, shape=2)
    pm.Poisson("art", pm.math.exp(beta[0] + beta[1] * data.ment.to_numpy()), observed=data.art)
"""


def bench_model() -> None:
    def process(last: str) -> None:
        subprocess.run([sys.executable, "-c", README + last], check=True, capture_output=True)

    ours, theirs = race(
        partial(process, "gbcal.calibrate(model, random_seed=1)"),
        partial(process, "pm.sample(model=model, chains=4, nuts_sampler='nutpie', random_seed=1)"),
        2,
    )
    row(
        "The README's model in a new process, against `pm.sample` with nutpie",
        f"{ours:.1f} s against {theirs:.1f} s, **{ours / theirs:.2f} times** as long",
    )


def slope_draws(n: int, dtype: str) -> Any:
    """4,000 exact draws of a slope, from a model that ignores its uneven noise."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    y = x * rng.normal(size=n)
    b = rng.normal(x @ y / (x @ x), (x @ x) ** -0.5, (4, 1000))
    pointwise = -((y.astype(dtype) - b[..., None].astype(dtype) * x.astype(dtype)) ** 2) / 2
    groups = {
        "posterior": {"b": (["chain", "draw"], b)},
        "log_likelihood": {"y": (["chain", "draw", "row"], pointwise)},
    }
    return xr.DataTree.from_dict({name: xr.Dataset(each) for name, each in groups.items()})


def bench_draws() -> None:
    """Without the checks, each of the two is replaced by a function that finds no fault."""
    unchecked = mock.patch.multiple(
        Components,
        false_curvature=lambda *_, **__: None,
        share_seen=lambda _, x: np.ones(x.shape[1]),
    )
    for n, dtype in [
        (1000, "float64"),
        (20_000, "float64"),
        (20_000, "float32"),
        (100_000, "float32"),
    ]:
        draws = slope_draws(n, dtype)
        job = partial(gbcal.calibrate, draws)
        ours, plain = race(job, unchecked(job), 5)
        memory = peak(job) / draws["log_likelihood"]["y"].nbytes
        row(
            f"`calibrate` on 4,000 draws of {n:,} rows, {dtype}",
            f"{ours:.2f} s, **{ours / plain:.2f} times** as long as without the checks, and "
            f"**{memory:.2f} times** the log-likelihood's memory",
        )
