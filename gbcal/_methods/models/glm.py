"""What is special to the three losses that are likelihoods of generalized linear models."""

import numpy as np
from scipy.special import expit

from gbcal._base import Array, CalibrationError, row_dots, warn
from gbcal._methods.models.regression import Regression
from gbcal.core.risk import gram

# Of an offset. The exposures of a village and of the world differ by about exp(18).
_DOUBTFUL_SPAN, _IMPOSSIBLE_SPAN = 20, 100


class QuadraticRegression(Regression):
    is_glm = True

    def solve(self) -> Array:
        if not self.built_in:
            return super().solve()
        u = self.guess()  # exact but for rounding, which one step removes
        return u - self.gradient(u) / (2 * self.weights @ self.counts)

    def shortcut_total(self, points: Array) -> Array:
        return self.expansion(points)


class PoissonRegression(Regression):
    is_glm = True
    needs = "zero or more"

    def accepts(self) -> Array:
        return self.y >= 0

    def mean(self, eta: Array) -> Array:
        return np.exp(eta)

    def rough_eta(self) -> Array:
        return np.log((self.y + (self.y.mean() or 1.0)) / 2)

    def check_offset(self, what: str) -> None:
        weights = self.weights * self.counts
        unexplained = self.offset - self.X @ ((weights * self.offset) @ self.X / weights.sum())
        span = np.ptp(unexplained[self.y > 0]) if self.y.any() else 0
        problem = (
            f"{what} varies by {span:.3g}, so it says that one row's exposure is exp({span:.3g}) "
            "times another's. If it holds exposures, pass their logarithm."
        )
        if span > _IMPOSSIBLE_SPAN:
            raise CalibrationError(problem)
        if span > _DOUBTFUL_SPAN:
            warn(problem)

    def shortcut_total(self, points: Array) -> Array:
        """Only the exponentials need every row at every point: the rest of the loss is linear."""
        weights, center = self.weights * self.counts, points[0]
        eta, steps = self.eta(center), points - center
        means = weights * np.exp(eta)
        step = max(1, 2**15 // len(eta))
        with np.errstate(over="ignore"):
            sums = [
                np.exp(steps[i : i + step] @ self.X.T) @ means for i in range(0, len(steps), step)
            ]
        totals = weights * self.y
        return np.concatenate(sums) - steps @ (totals @ self.X) - totals @ eta


class LogisticRegression(Regression):
    is_glm = True
    needs = "coded 0 and 1, or a proportion between them (with weights= for its trials)"

    def accepts(self) -> Array:
        return (self.y >= 0) & (self.y <= 1)

    def rough_eta(self) -> Array:
        return 2 * self.y - 1

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def check(self, u: Array) -> None:
        if (self.y[self.counts > 1] % 1).any():
            warn(
                "freq_weights says that a proportion was seen that many times over. If these are "
                "the numbers of trials behind the proportions, pass them as weights=: otherwise "
                "the uncertainty is far too small."
            )

    def hessian_bias(self, u: Array, inverse: Array, cov: Array) -> Array | None:
        """Logistic estimates stray outwards, where the loss is flatter, so J is too small."""
        if not self.built_in:
            return None
        X, p = self.X, expit(self.eta(u))
        curvatures = self.counts * self.curvatures(u)
        first, second = 1 - 2 * p, 1 - 6 * p * (1 - p)  # the curvature's derivatives, over itself
        eta_variance = row_dots(X @ cov, X)
        eta_bias = -X @ (inverse @ ((curvatures * first * eta_variance) @ X)) / 2
        relative_change = first * eta_bias + second * eta_variance / 2
        return gram(X, curvatures * relative_change)
