"""Series, panels and crossed groups: what they cost, and how often their intervals cover."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from timing import peak, race, row

import gbcal


def bench_time() -> None:
    def analyse(table: pd.DataFrame, loss: str, time: str | None) -> None:
        gbcal.intervals(gbcal.fit("y ~ a + b + c + d + e", table, loss, time=time))

    rng, jobs = np.random.default_rng(0), {}
    for n in (250_000, 1_000_000):
        table = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
        jobs[n] = partial(analyse, table.assign(y=rng.poisson(2, n), t=rng.permutation(n)))
    for loss in ("quadratic", "poisson"):
        ours, plain = race(partial(jobs[n], loss, "t"), partial(jobs[n], loss, None), 3)
        row(f"`fit` and `intervals` with `time=`, {loss} loss", f"{ours / plain:.1f} plain ones")
    small, large = (peak(partial(job, "poisson", "t")) for job in jobs.values())
    row("Memory at 1,000,000 rows, over that at 250,000", f"{large / small:.1f}")


def _ar(rng: np.random.Generator, rho: float) -> Any:
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=500))[300:]


def bench_series(reps: int = 2000) -> None:
    """The covariate is drawn apart from the response, so its coefficient is 0."""
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    for loss, family in [("poisson", sm.families.Poisson()), ("logistic", sm.families.Binomial())]:
        for rho in (0, 0.7, 0.9):
            truth, ours, theirs = [np.log(3) * (loss == "poisson"), 0], [], []
            for _ in range(reps):
                X, hidden = np.c_[np.ones(200), _ar(rng, rho)], _ar(rng, rho)
                y = rng.poisson(3 * np.exp(hidden / 2 - 1 / 8)) if loss == "poisson" else hidden > 0
                with warnings.catch_warnings(action="ignore"):
                    found = gbcal.intervals(gbcal.fit(X, y, loss, time=np.arange(200)))
                hac = sm.GLM(1.0 * y, X, family).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
                ours.append((found.lower < truth) & (found.upper > truth))
                theirs.append(abs(hac.params - truth) < 1.96 * hac.bse)
            shares = [", ".join(f"{v:.1%}" for v in np.mean(h, axis=0)) for h in (ours, theirs)]
            row(f"{loss.capitalize()}, ρ = {rho}", " | ".join(shares))


def bench_panel(reps: int = 2000) -> None:
    """40 firms by 60 periods. The covariate and the noise each have the same three parts."""
    rng = np.random.default_rng(1)
    firm, period = np.divmod(np.arange(40 * 60), 60)
    for lasting, shared, rho in [
        (1, 1, 0.5),
        (1, 1, 0.7),
        (1, 1, 0.9),
        (1, 0.3, 0.7),
        (0.3, 1, 0.7),
    ]:
        held = []
        for _ in range(reps):
            effects, own = rng.normal(size=(2, 40)), rng.normal(size=(2, len(firm)))
            shocks = np.array([_ar(rng, rho), _ar(rng, rho)])
            x, y = lasting * effects[:, firm] + shared * shocks[:, period] + own
            with warnings.catch_warnings(action="ignore"):
                fit = gbcal.fit(np.c_[np.ones(len(x)), x], y, "quadratic", groups=firm, time=period)
                found = gbcal.intervals(fit)
            held.append((found.lower < 0) & (found.upper > 0))
        shares = ", ".join(f"{v:.1%}" for v in np.mean(held, axis=0))
        row(f"Firms {lasting}, shocks {shared}, ρ = {rho}", shares)


def bench_noticed(reps: int = 500) -> None:
    """How often dates that were not passed as time= bring a warning, at ρ = 0.7."""
    rng = np.random.default_rng(0)
    for length in (40, 100, 200):
        days = pd.date_range("2020", periods=length)
        with warnings.catch_warnings(record=True, action="always") as said:
            for _ in range(reps):
                x, y = _ar(rng, 0.7)[:length], _ar(rng, 0.7)[:length]
                gbcal.fit("y ~ x", pd.DataFrame({"x": x, "y": y}, days), "quadratic")
        row(f"A forgotten `time=` is noticed, {length} dates", f"{len(said or []) / reps:.0%}")


def bench_crossed(reps: int = 200) -> None:
    """Subjects differ in a slope that the model omits. It is compiled once, for every response."""
    import bambi as bmb
    import pytensor

    rng = np.random.default_rng(0)
    subject, item = np.divmod(np.arange(900), 30)
    x = rng.normal(size=900)

    def response() -> Any:
        level, slope, difficulty = rng.normal(size=(3, 30))
        return level[subject] + difficulty[item] + slope[subject] * x / 2 + rng.normal(size=900)

    table = pd.DataFrame({"y": response(), "x": x, "subject": subject, "item": item})
    model = bmb.Model("y ~ x + (1|subject) + (1|item)", table)
    model.build()
    inner, y = model.backend.model, pytensor.shared(response(), "response")
    inner.rvs_to_values[inner["y"]] = y
    held = []
    for _ in range(reps):
        y.set_value(response())
        with warnings.catch_warnings(action="ignore"):
            found = gbcal.calibrate(model, chains=2, tune=150, draws=600, cores=1, random_seed=rng)
        ends = [np.quantile(found["posterior"][k], [0.025, 0.975]) for k in ("Intercept", "x")]
        held.append([low < 0 < high for low, high in ends])
    row("Bambi, 30 subjects by 30 items", ", ".join(f"{v:.1%}" for v in np.mean(held, axis=0)))
