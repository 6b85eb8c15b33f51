"""Data generators, filed by loss. Each takes a random stream and n, and returns X, y and the true θ."""

from typing import Any, TypeAlias

from gbcal._base import Seed, generator, unknown, whole
from gbcal._limits import MAX_SIMULATED_ROWS
from gbcal.study._designs import huber, logistic, paper, poisson, quadratic, tables
from gbcal.study._designs.parts import Data, Generator

Case: TypeAlias = int | str | Generator

# Each public function of these four modules is a case, under its own name with hyphens.
_DESIGNS = {
    name.replace("_", "-"): function
    for module in (huber, logistic, poisson, quadratic)
    for name, function in vars(module).items()
    if name[0] != "_" and getattr(function, "__module__", None) == module.__name__
}
CASES = paper.CASES | _DESIGNS | tables.CASES


def resolve(case: Any) -> Generator:
    if callable(case):
        return case
    if str(case) not in CASES:
        raise unknown("case", case, CASES)
    return CASES[str(case)]


def generate(case: Case, n: int, *, random_seed: Seed = None) -> Data:
    """One data set of a simulation case, as ``X, y, theta`` (and ``groups``, if it has clusters).

    >>> X, y, theta = generate(2, 100, random_seed=1)
    >>> X.shape, theta
    ((100, 4), array([ 1.,  1.,  2., -1.]))
    """
    return resolve(case)(generator(random_seed), whole("n", n, most=MAX_SIMULATED_ROWS))
