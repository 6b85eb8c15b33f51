"""The core alone gives the paper's results, and the library really runs it."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gbcal
from gbcal import core

CORE = Path(core.__file__).parent
RULES = {"ws1": core.ws1, "ws2": core.ws2, "fi": core.fi}


def rows_of(name):
    with (CORE.parent / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_papers_rates_for_the_biochemists():
    students = rows_of("biochemists")
    X = [
        [
            1,
            s["fem"] == "Women",
            s["mar"] == "Married",
            *(float(s[k]) for k in ("kid5", "phd", "ment")),
        ]
        for s in students
    ]
    risk = core.Regression(X, [int(s["art"]) for s in students], core.Poisson())
    theta = core.minimize(risk, np.zeros(6))
    rates = [rule(risk.J(theta), risk.I(theta)) for rule in RULES.values()]
    assert np.round(rates, 3).tolist() == [0.315, 0.456, 0.408]  # as published


def replicate(rng, n=100, truth=(1, 1, 2, -1)):
    """Each method's rate on one data set of the paper's Case 2, and whether its region covers."""
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    X = rng.multivariate_normal(np.zeros(4), 0.2**lags, n, method="cholesky")
    sd = np.array([0.01, 0.1, 1])[np.digitize(X[:, 0], np.quantile(X[:, 0], [0.05, 0.95]))]
    risk = core.Regression(X, X @ truth + sd * rng.normal(size=n), core.Quadratic())
    theta, prior = core.minimize(risk, np.zeros(4)), core.Hierarchical().log_density
    bread = np.linalg.inv(risk.hessian(theta))

    found = {}
    for name, rule in RULES.items():
        omega, target = rule(risk.J(theta), risk.I(theta)), core.Target(risk.total, prior)
        posterior = core.importance_sample(target, omega, theta, bread / omega, 500, rng)
        found[name] = omega, posterior.covers(truth)
    # Integrating out the Gamma(0.1, 0.1) precision of ordinary Bayes leaves a logarithm as loss.
    target, shape = core.Target(lambda at: np.log(0.2 + risk.total(at)), prior), 0.1 + n / 2
    cov = bread * (0.2 + risk.total_at(theta)) / shape
    posterior = core.importance_sample(target, shape, theta, cov, 500, rng)
    omega = posterior.weights @ (shape / (0.2 + risk.total(posterior.points)))
    return found | {"mb": (omega, posterior.covers(truth))}


def test_a_row_of_the_papers_first_table():
    """Uneven noise and 100 rows, where the four methods differ most. Both studies have 1,000 runs."""
    rng, key = np.random.default_rng(0), ("quadratic", "2", "100")
    runs = [replicate(rng) for _ in range(1000)]
    published = [r for r in rows_of("published") if (r["loss"], r["case"], r["n"]) == key]
    assert len(published) == 4
    for row in published:
        ours = np.array([run[row["method"]] for run in runs], dtype=float)
        gaps = ours.mean(axis=0) - [float(row["omega"]), float(row["coverage"])]
        assert (np.abs(gaps) < 3 * np.sqrt(2) * stats.sem(ours)).all(), row


def test_a_copy_of_the_folder_runs_without_the_library(tmp_path):
    shutil.copytree(CORE, tmp_path / "core")
    code = (
        "import doctest, sys; sys.modules.update(gbcal=None, pandas=None); import core; "
        "failed, tried = doctest.testmod(core); sys.exit(failed or not tried)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def run_in_the_core(call):
    names = set()

    def note(frame, event, _):
        if event == "call" and Path(frame.f_code.co_filename).parent == CORE:
            names.add(frame.f_code.co_name)

    sys.setprofile(note)
    try:
        call()
    finally:
        sys.setprofile(None)
    return names


def test_the_three_steps_run_the_core(chemists, articles):
    fitting = run_in_the_core(lambda: gbcal.fit("art ~ ment", chemists, "poisson"))
    assert {"minimize", "newton", "slope", "hessian", "J", "I"} <= fitting
    for name in RULES:
        assert name in run_in_the_core(lambda name=name: gbcal.learning_rate(articles, name))
    drawing = run_in_the_core(lambda: gbcal.weighted_draws(articles, 1).region().contains([0] * 6))
    assert {"importance_sample", "propose", "refine", "log_density", "mass_above"} <= drawing


@pytest.mark.parametrize(
    "response, loss",
    [
        ("y", core.Quadratic()),
        ("y", core.Huber(0.8)),
        ("count", core.Poisson()),
        ("event", gbcal.losses.Logistic()),
    ],
)
def test_the_librarys_fast_paths_agree_with_the_plain_core(table, response, loss):
    X = np.column_stack([np.ones(len(table)), 100 * table.x, table.z])
    fit, risk = gbcal.fit(X, table[response], loss), core.Regression(X, table[response], loss)
    theta, prior = core.minimize(risk, np.zeros(3)), core.Normal(0.5, 2)
    assert_allclose(fit.params, theta, rtol=1e-8)
    assert_allclose([fit.J, fit.I], [risk.J(theta), risk.I(theta)], rtol=1e-7)
    points = np.random.default_rng(0).multivariate_normal(theta, 9 * fit.cov, 200)
    plain = prior.log_density(points) - 0.7 * risk.total(points)
    assert_allclose(gbcal.log_posterior(fit, 0.7, prior=prior)(points), plain, rtol=1e-9)


def test_a_search_that_starts_where_the_loss_is_straight_still_ends(table):
    risk = core.Regression(np.ones((len(table), 1)), 50 + table.y, core.Huber())
    assert not risk.hessian(np.zeros(1)).any()
    assert abs(risk.gradient(core.minimize(risk, np.zeros(1)))[0]) < 1e-8


def test_a_loss_with_no_minimiser_is_refused():
    with pytest.raises(gbcal.CalibrationError, match="no unique minimiser"):
        core.minimize(core.Regression(np.ones((5, 1)), np.zeros(5), core.Poisson()), np.zeros(1))


def test_a_risk_of_ones_own_needs_only_its_counts_and_three_methods():
    y = np.random.default_rng(0).exponential(3, 50)

    class Waits(core.Risk):
        """An exponential distribution, with the logarithm of its rate as θ."""

        counts = np.ones(len(y))

        def losses(self, points):
            return np.exp(points) * y - points

        def scores(self, theta):
            return np.exp(theta) * y[:, None] - 1

        def hessian(self, theta):
            return np.exp(theta) * y.sum() * np.eye(1)

    theta = core.minimize(risk := Waits(), np.zeros(1))
    assert_allclose(np.exp(-theta), y.mean())
    assert_allclose(core.ws1(risk.J(theta), risk.I(theta)), y.mean() ** 2 / y.var())
