"""The long studies whose results ship with the package."""

from typing import Any

import numpy as np
import pandas as pd

from gbcal import datasets
from gbcal._base import unknown
from gbcal.study._replicate import Setting

SEED = 2026
REPS = {
    "paper": 1000,
    "printed": 1000,
    "small": 10_000,
    "development": 10_000,
    "held-out": 10_000,
    "flat-prior": 10_000,
    "applied": 10_000,
    "stress": 10_000,
    "stress-prior": 10_000,
    "prior": 10_000,
    "blind": 10_000,
    "blind-flat": 10_000,
    "fresh": 10_000,
    "fresh-flat": 10_000,
    "selectors": 400,
    "adjusted": 500,
}

_DEVELOPMENT = {
    "quadratic": ["laplace", "dummies", "fan", "curved", "lognormal", "clustered"],
    "huber": ["laplace", "outliers"],
    "poisson": ["overdispersed", "zero-inflated"],
    "logistic": ["binary", "proportions"],
}
_HELD_OUT = {
    "quadratic": ["wide", "unbalanced", "proportional", "interaction", "chance", "panel"],
    "huber": ["cauchy", "wedge"],
    "poisson": ["frailty", "underdispersed", "spending"],
    "logistic": ["uncommon", "twins"],
}
_STRESS = {
    "quadratic": ["skewed-mean", "skewed-noise", "skewed-fan", "square", "far-rows", "noisy"],
    "huber": ["faint"],
    "poisson": ["geometric", "sparse"],
    "logistic": ["crowded", "packed"],
}
_APPLIED = {
    "quadratic": ["wages", "costs", "fertiliser", "schools", "biomarkers", "ratings"],
    "huber": ["houses", "delays", "assay", "growth"],
    "poisson": ["visits", "species", "crashes"],
    "logistic": ["relapse", "screening", "germination"],
}
_BLIND = {
    "quadratic": ["trial", "rainfall", "villages", "uptake", "reactor", "electricity"],
    "huber": ["returns", "repairs", "eyes", "soils"],
    "poisson": ["absences", "moths", "seizures"],
    "logistic": ["churn", "controls", "adherence"],
}
_FRESH = {
    "quadratic": ["lungs", "fuel", "concrete", "sleep", "callbacks", "commutes"],
    "huber": ["sonar", "surgery", "wafers"],
    "poisson": ["citations", "landings", "goals"],
    "logistic": ["turnout", "putts", "canopy", "lameness"],
}


def _grid(
    methods: Any = None,
    glm: Any = (),
    cases: Any = (1, 2, 3),
    sizes: Any = (100, 400, 1000),
    **options: Any,
) -> list[Setting]:
    return [
        Setting(
            loss,
            case,
            n,
            methods=methods and [*methods, *(glm if loss == "quadratic" else ())],
            **options,
        )
        for loss in ("quadratic", "huber")
        for case in cases
        for n in sizes
    ]


def _pairings(cases: dict[str, list[str]], methods: list[str], **options: Any) -> list[Setting]:
    return [
        Setting(loss, case, 100, methods=methods, detail=True, **options)
        for loss in cases
        for case in cases[loss]
    ]


def settings(name: str = "paper") -> list[Setting]:
    """The settings of a stored study.

    ==================  ====================================================================
    ``"paper"``         The paper's 18 settings and its methods
    ``"printed"``       Case 2 with the standard deviations that the paper's text gives
    ``"small"``         Small-sample corrections, in the 18 settings
    ``"development"``   The same at n = 100, on designs that helped to choose CM-small
    ``"held-out"``      The same at n = 100, on designs written after its first two corrections
    ``"flat-prior"``    The held-out designs again, under a flat prior
    ``"applied"``       Designs like applied problems, under a flat prior
    ``"stress"``        Designs written to make CM-small fail, under a flat prior
    ``"stress-prior"``  The same, with CM-small given the paper's prior
    ``"prior"``         CM-small given the paper's prior, at n = 100: its cases and held-out
    ``"blind"``         Designs written without sight of CM-small, under the paper's prior
    ``"blind-flat"``    The same, under a flat prior
    ``"fresh"``         More such designs, written once CM-small was final: the paper's prior
    ``"fresh-flat"``    The same, under a flat prior
    ``"selectors"``     Every selector, in the 18 settings
    ``"adjusted"``      Matrix adjustments and scalar rates: quadratic loss, n = 100 and 400
    ==================  ====================================================================
    """
    small = ["cm", "cm-hc2", "cm-hc3", "cm-small"]
    flat = ["cm", "cm-hc3", "cm-small"]
    pair = ["cm-small", "cm-small-prior"]
    match name:
        case "paper":
            return _grid()
        case "printed":
            return _grid(cases=["2-printed"])
        case "small":
            return _grid(small, detail=True)
        case "development":
            quantile = Setting("quantile", "outliers", 100, methods=small[:-1], detail=True)
            return [*_pairings(_DEVELOPMENT, small), quantile]
        case "held-out":
            return _pairings(_HELD_OUT, small)
        case "flat-prior":
            return _pairings(_HELD_OUT, flat, prior="flat")
        case "applied":
            return _pairings(_APPLIED, flat, prior="flat")
        case "stress":
            return _pairings(_STRESS, flat, prior="flat")
        case "stress-prior":
            return _pairings(_STRESS, pair[1:])
        case "prior":
            alone = pair[1:]  # "small" and "held-out" hold plain CM-small on the same data sets
            return _grid(alone, sizes=[100], detail=True) + _pairings(_HELD_OUT, alone)
        case "blind":
            return _pairings(_BLIND, ["cm", *pair])
        case "blind-flat":
            return _pairings(_BLIND, flat, prior="flat")
        case "fresh":
            return _pairings(_FRESH, ["cm", *pair])
        case "fresh-flat":
            return _pairings(_FRESH, flat, prior="flat")
        case "selectors":
            every = ["ws1", "ws2", "fi", "cm", "cm-small", "bc", "matsubara", "safebayes"]
            return _grid(every, glm=["holmes-walker", "quasi"], detail=True)
        case "adjusted":
            methods = ["ws2", "cm-small", "llb", "curvature", "q-posterior"]
            return [
                Setting("quadratic", case, n, methods=methods, draws=2000, detail=True)
                for case in (1, 2, 3)
                for n in (100, 400)
            ]
    raise unknown("study", name, REPS)


def against_published(table: pd.DataFrame) -> pd.DataFrame:
    """Set results beside the paper's Tables 1 and 2, with distances in standard errors.

    ``omega_z`` and ``coverage_z`` are ours less the published figure, over the standard error of
    that difference. It counts the Monte Carlo error of both studies (the paper's has 1,000
    replicates), and the rounding of its rates to two decimals. Rows of the case
    ``"2-printed"`` are compared with the paper's Case 2.
    """
    as_published = table.rename(index={"2-printed": "2"}, level="case").index
    published = datasets.published().reindex(as_published).set_axis(table.index)
    both = table.join(published, rsuffix="_published").dropna(subset="coverage_published")
    omega_variance = both.omega_se**2 * (1 + both.reps / 1000) + 0.01**2 / 12
    pooled = (both.reps * both.coverage + 1000 * both.coverage_published) / (both.reps + 1000)
    return both.assign(
        omega_z=(both.omega - both.omega_published) / np.sqrt(omega_variance),
        coverage_z=(both.coverage - both.coverage_published)
        / np.sqrt(pooled * (1 - pooled) * (1 / both.reps + 1 / 1000)),
    )
