"""Posteriors that can be drawn without PyMC, in ArviZ's container."""

import arviz as az
import numpy as np

SHAPE = 4, 1000
# A standard deviation from 4,000 draws errs by 1.1%, and a widened one by twice that.
ERROR = 4 * 0.022


def result(coords=None, dims=None, **groups):
    options = {"coords": coords, "dims": dims}
    if az.__version__.startswith("0."):
        return az.from_dict(**groups, **options)
    return az.from_dict(groups, **options)


def regression(X, y, rng, factorised=False):
    best = np.linalg.lstsq(X, y)[0]
    inverse = np.diag(1 / (X**2).sum(axis=0)) if factorised else np.linalg.inv(X.T @ X)
    sigma = np.sqrt(((y - X @ best) ** 2).sum() / rng.chisquare(len(y) - len(best), (*SHAPE, 1)))
    b = best + sigma * rng.multivariate_normal(0 * best, inverse, SHAPE)
    return {"b": b, "sigma": sigma[..., 0]}, -(((y - b @ X.T) / sigma) ** 2) / 2 - np.log(sigma)


def sd(draws, name):
    return draws["posterior"][name].std(["chain", "draw"]).to_numpy()
