"""For `pytest --nudge`, which finds the tests that pass only by the luck of rounding."""

import numpy as np

CONTINUOUS = [
    "normal",
    "standard_normal",
    "uniform",
    "random",
    "gamma",
    "standard_t",
    "exponential",
]
CONTINUOUS += ["lognormal", "logistic", "laplace", "multivariate_normal", "beta"]


class Nudged(np.random.Generator):
    """Gives the same random numbers as its parent, but for their last two bits."""

    salt = 0

    def __reduce__(self):
        return Nudged, (self.bit_generator,)


def nudging(name):
    def draw(self, *args, **options):
        values = getattr(np.random.Generator, name)(self, *args, **options)
        # The change depends only on the value, so that a seed still gives one result.
        bits = np.asarray(values, dtype=float).view(np.int64) >> (3 + Nudged.salt % 40)
        return values * (1 + (bits % 5 - 2) * 2.0**-52)

    return draw


def generators(seed, plain=np.random.default_rng):
    """A function to stand in for np.random.default_rng."""
    Nudged.salt = seed
    for name in CONTINUOUS:
        setattr(Nudged, name, nudging(name))
    return lambda seed=None: Nudged(plain(seed).bit_generator)
