"""Measure every figure on the book's benchmarks page, and print them as Markdown.

    python benchmarks/run.py [first] [model] [draws] [refit] [quantile] [glm] [intervals]
        [study] [bootstrap] [workers] [memory] [time] [series] [panel] [noticed] [crossed] [checks]

Run it on an idle machine. Linear algebra uses one core, and samplers and workers may use all.
"""

import os
import platform
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from typing import Any

os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    NUMBA_NUM_THREADS="1",
    RAYON_NUM_THREADS="1",
    GBCAL_PROGRESS="0",
)

import baseline
import checks
import dependence
import models
import numpy as np
import pandas as pd
import peers
from timing import best, race, row

import gbcal
from gbcal import study


def against_nuts(setting: study.Setting, seed: int) -> list[dict[str, Any]]:
    """One data set under each of the paper's methods: NUTS's time, and both coverage decisions."""
    data = X, y, truth = study.generate(setting.case, setting.n, random_seed=seed)
    ours = gbcal.simulate(setting.loss, lambda rng, n: data, setting.n, reps=1, random_seed=seed)
    rows = []
    for method, result in ours.iterrows():
        kind = "mb" if method == "mb" else str(setting.loss)
        draws, seconds = baseline.nuts(kind, X, y, result.omega, seed)
        density = baseline.log_posterior(kind, X, y, result.omega, np.vstack([truth, draws]).T, np)
        mass = np.mean(density[1:] > density[0])
        agrees = (mass < 0.95) == bool(result.coverage)
        rows.append(
            {
                "loss": setting.loss,
                "case": setting.case,
                "n": setting.n,
                "method": method,
                "seconds": seconds,
                "mass": mass,
                "agrees": agrees,
            }
        )
    return rows


def bench_study() -> None:
    settings, rows = study.settings("paper"), []
    for k, setting in enumerate(settings):
        sets = 40 if (setting.case, setting.n) == (2, 100) else 5
        rows += [
            found for seed in range(sets) for found in against_nuts(setting, 100 * k + seed + 1)
        ]
    nuts = pd.DataFrame(rows)
    slow = 1000 * nuts.groupby(["loss", "case", "n", "method"]).seconds.median().sum()
    began = time.perf_counter()
    table = study.run(settings, random_seed=1)
    fast = time.perf_counter() - began
    row("The study's 63,000 posteriors by nutpie, scaled up", f"{slow:,.0f} s")
    row("The same by `simulate`", f"{fast:.1f} s, which is **{slow / fast:.0f} times faster**")
    row("Least effective size of 5,000 draws", f"{table.min_ess.min():,.0f}")
    row(
        "Proposals refined, and posteriors refused",
        f"{table.refined.sum()}, and {table.failed.sum()}",
    )
    for name, part in [
        ("all settings", nuts),
        ("Case 2 at n = 100", nuts[(nuts.case == 2) & (nuts.n == 100)]),
    ]:
        row(
            f"Coverage decisions that agree with NUTS, {name}",
            f"{part.agrees.sum()} of {len(part)}",
        )
    row(
        "NUTS's mass above the truth where they differ",
        ", ".join(f"{m:.3f}" for m in nuts.mass[~nuts.agrees]) or "none differ",
    )


def bench_bootstrap() -> None:
    data = gbcal.datasets.biochemists()
    fit = gbcal.fit("art ~ fem + mar + kid5 + phd + ment", data, "poisson")
    X = np.column_stack(
        [np.ones(915), data.fem == "Women", data.mar == "Married", data[["kid5", "phd", "ment"]]]
    )
    one = np.median([baseline.nuts("poisson", X, data.art, 0.43, seed)[1] for seed in range(1, 8)])
    bc = np.median(
        [
            best(partial(gbcal.learning_rate, fit, "bc", prior="normal", random_seed=seed))
            for seed in range(7)
        ]
    )
    sample = partial(gbcal.sample, fit, 0.43, prior="normal", draws=5000, tune=2000, chains=1)
    tuned = np.median([best(partial(sample, random_seed=seed)) for seed in range(7)])
    row("One nutpie fit of the biochemists", f"{one:.2f} s")
    row("BC on the biochemists, B = 200", f"{bc:.2f} s, which is **{bc / one:.1f} fits**")
    row(
        "The same fit by `gbcal.sample`, which rescales first",
        f"{tuned:.2f} s; BC is {bc / tuned:.1f} of these",
    )


def bench_workers() -> None:
    run = partial(study.run, study.settings("paper"), reps=100, random_seed=1)
    cold = best(partial(run, n_jobs=2))
    one, two = race(run, partial(run, n_jobs=2), 5)
    row(
        "A tenth of the study on two workers",
        f"{two:.1f} s against {one:.1f} s, **{one / two:.2f} times** as fast",
    )
    row("Starting the workers, the first time only", f"{cold - two:.1f} s")


def bench_memory() -> None:
    for reps in (100, 1000):
        code = (
            f"from gbcal import study; study.run(study.settings(), reps={reps});"
            "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
        )
        if sys.platform == "linux":
            peak = int(subprocess.check_output([sys.executable, "-c", code])) / 1024
            row(f"Peak memory of the study at {reps:,} replicates", f"{peak:.0f} MB")


if __name__ == "__main__":
    parts = {
        "first": peers.bench_first_posterior,
        "model": models.bench_model,
        "draws": models.bench_draws,
        "time": dependence.bench_time,
        "series": dependence.bench_series,
        "panel": dependence.bench_panel,
        "noticed": dependence.bench_noticed,
        "checks": checks.bench_checks,
        "crossed": dependence.bench_crossed,
        "refit": peers.bench_refit,
        "quantile": peers.bench_quantile,
        "glm": peers.bench_glm,
        "intervals": peers.bench_intervals,
        "study": bench_study,
        "bootstrap": bench_bootstrap,
        "workers": bench_workers,
        "memory": bench_memory,
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from {', '.join(parts)}.")
    libraries = ", ".join(
        f"{name} {version(name)}"
        for name in ("numpy", "pymc", "nutpie", "statsmodels", "glum", "pyfixest")
    )
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n"
    )
    gbcal.plots.setup()  # for its silencing of PyMC 5's notices
    print("| Measurement | Result |\n|---|---|")
    for name in sys.argv[1:] or parts:
        parts[name]()
