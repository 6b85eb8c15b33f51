"""The work of a study's replicates: one data set each, measured under every method."""

import math
import zlib
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import stats
from threadpoolctl import ThreadpoolController

from gbcal._base import Array, CalibrationError, keeping_warnings, positive
from gbcal._frontend.fit import fit_design
from gbcal._frontend.learning_rate import learning_rate
from gbcal._frontend.result import sandwich_of
from gbcal._frontend.tables.design import from_arrays
from gbcal._frontend.terms import prior_for
from gbcal._methods import adjusted
from gbcal._methods.calibration.stretching import calibrating_stretch
from gbcal._methods.models.registry import resolve_loss
from gbcal._methods.selectors.registry import options_of
from gbcal._methods.selectors.view import corrected_I
from gbcal.core import WeightedSample
from gbcal.core.draws import EFFICIENCY, Proposal, mass_above, propose, refine, threshold
from gbcal.core.proposal import random_root, standard_t
from gbcal.regions import highest_density
from gbcal.study._designs import resolve
from gbcal.study._population import Population
from gbcal.study._setting import Setting, key_of, rules_of

_RUNG = 1.5  # rates within this factor of one another share their draws
_PRECISION_PRIOR = 0.1  # the shape and the rate of MB's gamma prior
_LLB_DRAWS = 500

Tally = dict[str, dict[str, float]]  # for each method, its sums over replicates


class _Replicate:
    """One data set, fitted once and shared by all the methods."""

    def __init__(self, setting: Setting, seed: int, number: int) -> None:
        self.setting, self.seed, self.number = setting, seed, number
        self.key = key_of(setting)
        rng = self.stream("")
        data = resolve(setting.case)(rng, setting.n)
        has_its_parts = isinstance(data, tuple) and len(data) in (3, 4)
        if not has_its_parts or np.shape(data[2]) != np.shape(data[0])[1:]:
            raise CalibrationError(
                "A generator must return X, y and the true theta (one value a column of X)."
            )
        self.truth = np.asarray(data[2], dtype=float)
        groups = data[3] if len(data) == 4 else None
        design = from_arrays(data[0], data[1], {"groups": groups}, "raise")
        if isinstance(setting.case, Population):
            self.fit = setting.case.fit(design)
        else:
            self.fit = fit_design(design, resolve_loss(setting.loss))
        self.sandwich = sandwich_of(self.fit)
        self.model, self.prior = self.sandwich.model, prior_for(self.sandwich, setting.prior)
        self.prior_at_truth = self.prior.log_density(self.truth)
        self.truth_point = self.sandwich.to_working @ self.truth
        self.loss_at_truth = self.model.total_at(self.truth_point)
        self.middle = 1 / self.sandwich.eigenvalues.mean()
        self.root = random_root(self.sandwich.naive_cov, rng)
        self.proposals: dict[int, Proposal] = {}

    def stream(self, label: str) -> np.random.Generator:
        """Each replicate, and each method in it, has a stream that nothing else can disturb."""
        key = zlib.crc32(f"{self.key}{label}".encode())
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(key, self.number))
        )

    def proposal(self, omega: float) -> Proposal:
        """The draws of the rung, on a ladder of rates through WS-2, that lies just below ω."""
        rung = math.floor(math.log(1.1 * omega / self.middle, _RUNG))
        if rung not in self.proposals:
            target = self.model.target(self.prior)
            root = self.root / math.sqrt(self.middle * _RUNG**rung)
            standard = standard_t(self.setting.draws, len(root))
            self.proposals[rung] = propose(target, self.sandwich.u, root, *standard)
        return self.proposals[rung]

    def weigh(self, proposal: Proposal, omega: float, label: str) -> WeightedSample:
        sample = WeightedSample(proposal, omega)
        enough = sample.ess >= EFFICIENCY * self.setting.draws  # if so, spare the stream's cost
        return sample if enough else refine(sample, self.stream(label))

    def rate(self, rule: Any, label: str) -> float:
        if not isinstance(rule, str):
            return positive(
                "The rate from a custom method", rule(self.fit) if callable(rule) else rule
            )
        if rule in ("cm-hc2", "cm-hc3"):
            return learning_rate(self.fit, "cm", correction=rule[3:], level=self.setting.level)
        offered: dict[str, Any] = {"level": self.setting.level}
        if rule == "cm-small-prior":
            return learning_rate(self.fit, "cm-small", prior=self.prior, **offered)
        if "random_seed" in options_of(rule):
            offered["random_seed"] = self.stream(label)
        # Holmes-Walker needs a prior with moments, and plain CM-small ignores the prior.
        if rule not in ("holmes-walker", "cm-small"):
            offered["prior"] = self.prior
        return learning_rate(
            self.fit, rule, **{k: v for k, v in offered.items() if k in options_of(rule)}
        )

    def measure(self, label: str, rule: Any) -> dict[str, float]:
        if rule == "llb":
            return self.measure_bootstrap(self.stream(label))
        if rule == "hc3-t":
            return self.measure_jackknife()
        if rule == "calibrate" or rule in adjusted.METHODS:
            return self.score(self.without_a_rate(rule, self.stream(label)))
        if rule == "mb":
            omega, posterior = self.ordinary_bayes(label)
            found = self.score(posterior, math.log(2 * _PRECISION_PRIOR + self.loss_at_truth))
        else:
            omega = self.rate(rule, label)
            found = self.score(self.weigh(self.proposal(omega), omega, label), self.loss_at_truth)
        return {"omega": omega, "omega_squared": omega**2, **found}

    def without_a_rate(self, rule: str, rng: np.random.Generator) -> WeightedSample:
        draws = self.setting.draws
        if rule == "calibrate":
            stretch = calibrating_stretch(self.sandwich, rng)[0]
            return stretch.sample(self.model, self.prior, draws, rng)
        return adjusted.adjusted_draws(self.sandwich, rule, self.prior, draws, rng)

    def ordinary_bayes(self, label: str) -> tuple[float, WeightedSample]:
        """With its gamma prior integrated out, the precision leaves a loss of log(floor + loss)."""
        shape, floor = _PRECISION_PRIOR + self.fit.n / 2, 2 * _PRECISION_PRIOR
        plain = self.proposal(shape / (floor + self.model.total_at(self.sandwich.u)))
        target = replace(plain.target, total_loss=lambda u: np.log(floor + self.model.total(u)))
        logged = replace(plain, target=target, loss=np.log(floor + plain.loss))
        posterior = self.weigh(logged, shape, label)
        return float(shape * posterior.weights @ np.exp(-posterior.proposal.loss)), posterior

    def score(self, posterior: WeightedSample, loss_at_truth: Any = None) -> dict[str, float]:
        level, proposal, weights = self.setting.level, posterior.proposal, posterior.weights
        if loss_at_truth is None:
            loss_at_truth = proposal.target.total_loss(self.truth_point[None])[0]
        at_truth = self.prior_at_truth - posterior.omega * loss_at_truth
        covers = mass_above(at_truth, posterior.log_densities, weights) < level
        found = {"coverage": covers, "min_ess": posterior.ess, "refined": posterior.refined}
        found["mse"] = ((self.model.theta(weights @ posterior.points) - self.truth) ** 2).mean()
        if not self.setting.detail:
            return found
        inside = posterior.log_densities >= threshold(level, posterior.log_densities, weights)
        log_volume = np.log(np.exp(-proposal.log_q[inside]).sum() / len(inside))
        log_volume += np.linalg.slogdet(self.model.basis @ proposal.root)[1]
        log_radius = (log_volume - _log_ball(len(self.truth))) / len(self.truth)
        return found | self.details(self.model.theta(posterior.points), weights, log_radius)

    def measure_bootstrap(self, rng: np.random.Generator) -> dict[str, float]:
        """These draws have no density, so their region is an ellipsoid that holds the level."""
        theta = adjusted.loss_likelihood_bootstrap(self.sandwich, _LLB_DRAWS, rng)
        mean = theta.mean(axis=0)
        precision = np.linalg.inv(np.atleast_2d(np.cov(theta.T)))
        region = highest_density(
            lambda x: -((x - mean) @ precision * (x - mean)).sum(axis=1), theta, self.setting.level
        )
        found = {"coverage": region.contains(self.truth), "min_ess": len(theta), "refined": 0.0}
        found["mse"] = ((mean - self.truth) ** 2).mean()
        if not self.setting.detail:
            return found
        log_radius = (math.log(-region.threshold) - np.linalg.slogdet(precision)[1] / len(mean)) / 2
        return found | self.details(theta, np.full(len(theta), 1 / len(theta)), log_radius)

    def measure_jackknife(self) -> dict[str, float]:
        """No posterior: HC3 standard errors with Student's t, and a Wald region with Fisher's F."""
        sandwich, level, d = self.sandwich, self.setting.level, len(self.truth)
        bread = sandwich.model.basis @ sandwich.bread
        cov = bread @ corrected_I(sandwich, "hc3", None) @ bread.T / sandwich.n
        error = self.fit.params.to_numpy() - self.truth
        freedom = sandwich.n - d if sandwich.groups is None else len(sandwich.counts) - 1
        edge = d * stats.f.ppf(level, d, freedom)
        found = {"coverage": error @ np.linalg.solve(cov, error) < edge, "mse": (error**2).mean()}
        if self.setting.detail:
            inside = error**2 < stats.f.ppf(level, 1, freedom) * cov.diagonal()
            found["size"] = math.sqrt(edge) * math.exp(np.linalg.slogdet(cov)[1] / (2 * d))
            found |= {f"coverage_{k + 1}": inside[k] for k in range(d)}
        return found | {"min_ess": self.setting.draws, "refined": 0.0}

    def details(self, theta: Array, weights: Array, log_radius: float) -> dict[str, float]:
        """The radius of a ball as large as the region, and whether each interval covers."""
        inside = np.abs(weights @ (theta < self.truth) - 0.5) < self.setting.level / 2
        each = {f"coverage_{k + 1}": covers for k, covers in enumerate(inside)}
        return {"size": math.exp(log_radius)} | each


def _log_ball(d: int) -> float:
    return d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1)


def merge(total: Tally, part: Tally) -> None:
    for label, sums in part.items():
        mine = total.setdefault(label, {})
        for name, value in sums.items():
            if name == "min_ess":
                mine[name] = min(mine.get(name, math.inf), float(value))
            else:
                mine[name] = mine.get(name, 0.0) + float(value)


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def run_chunk(setting: Setting, seed: int, numbers: range) -> Tally:
    """Add up some replicates. A refusal is counted, unless the first chunk has nothing else."""
    tally: Tally = {}
    errors: dict[str, CalibrationError] = {}
    # With one BLAS thread, sums are taken in the same order in every worker.
    with _threads().limit(limits=1), keeping_warnings(show=False):
        for number in numbers:
            replicate = None
            for label, rule in rules_of(setting).items():
                try:
                    replicate = replicate or _Replicate(setting, seed, number)
                    merge(tally, {label: {"reps": 1, **replicate.measure(label, rule)}})
                except CalibrationError as error:
                    errors[label] = error
                    merge(tally, {label: {"failed": 1}})
    for label, refusal in errors.items():
        if numbers[0] == 0 and "reps" not in tally[label]:
            raise CalibrationError(
                f"{label!r} failed in each of the first {len(numbers)} replicates. {refusal}"
            )
    return tally
