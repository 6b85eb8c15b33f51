"""Running settings in chunks, in parallel, with a checkpoint."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbcal._base import CalibrationError, Seed, generator, progress, warn, whole
from gbcal._frontend.labels import labellings
from gbcal._frontend.tables.design import callers_names, from_formula
from gbcal._limits import MAX_REPLICATES
from gbcal._methods.models.registry import model_for, resolve_loss
from gbcal.losses import Loss
from gbcal.priors import Hierarchical, Prior
from gbcal.study import _record, _stored
from gbcal.study._designs import Case
from gbcal.study._population import Population
from gbcal.study._record import Record
from gbcal.study._replicate import Tally, merge, run_chunk
from gbcal.study._setting import Setting, describe, key_of, rules_of

CHUNK = 20  # fixed, so that sums are grouped alike however the work is shared or interrupted


def simulate(
    loss: str | Loss,
    case: Case | pd.DataFrame,
    n: int,
    *,
    reps: int = 1000,
    methods: Sequence[str] | Mapping[str, Any] | None = None,
    draws: int = 5000,
    level: float = 0.95,
    prior: Prior | str | None = None,
    detail: bool = False,
    random_seed: Seed = None,
    n_jobs: int = 1,
    formula: str | None = None,
    groups: Any = None,
    stored: str | None = None,
) -> pd.DataFrame:
    """Measure how often each method's joint highest-density region holds the true θ.

    Every posterior is the real one, prior included, by :func:`weighted_draws`.

    Parameters
    ----------
    case
        The paper's 1, 2 or 3; ``"2-printed"``, for Case 2 as its text gives it; the name of a
        design in a stored study; or your own function ``(rng, n) -> X, y, theta``, where ``theta``
        minimises the expected loss. A fourth value, if returned, labels clusters.
        **Or your own table**, with ``formula``. It then stands for the population: its minimiser
        is the truth, and each replicate draws ``n`` of its rows with replacement.
    formula, groups
        For a table, as in :func:`fit`. With ``groups`` (one labelling), ``n`` counts clusters. The result has a
        column ``coverage_<term>`` for each coefficient's interval. There is no offset and there
        are no weights: for such a model, resample the table and call :func:`fit` yourself.
    prior
        The default is flat for a table, and otherwise the paper's.
    methods
        Names from :func:`learning_rate` and :func:`sample_adjusted`, ``"cm-hc2"``, ``"cm-hc3"``,
        ``"cm-small-prior"`` (``"cm-small"`` given the study's prior) and ``"mb"`` (ordinary Bayes,
        for quadratic loss). ``"calibrate"`` is :func:`calibrate`, and ``"hc3-t"`` the classical HC3
        errors with a t quantile. The default is the paper's, or for a table ``"ws2"``, ``"cm-small"``,
        ``"calibrate"`` and ``"hc3-t"``, as far as they apply. A dict maps a label to a name, to a fixed
        rate, or to a function from a :class:`Fit` to a rate.
    detail
        Also give ``size``, the mean radius of a ball as large as the region, and ``coverage_1``,
        ``coverage_2``, …, the coverage of each coefficient's equal-tailed interval.
    n_jobs
        Workers, as in joblib. The result does not depend on it.
    stored
        The name of a run that ships with the book. It stands for this one if the settings and the
        first replicates agree, as in :func:`gbcal.study.stored_run`.

    Returns
    -------
    A table indexed by method. ``omega`` (the mean rate; NaN for a method without one) and
    ``coverage`` (0 to 1) have Monte Carlo errors ``omega_se`` and ``coverage_se``. ``mse`` is the
    posterior mean's squared error a coefficient. ``min_ess`` is the worst effective size, and
    ``refined`` counts proposals that had to be replaced. ``failed`` counts replicates that the
    method refused, and ``reps`` the others, over which the means are taken.

    Examples
    --------
    >>> table = simulate("quadratic", 2, 100, reps=100, random_seed=1)
    >>> bool(table.coverage["fi"] < 0.7 < table.coverage["ws2"])
    True
    """
    names: dict[str, str] = {}
    if formula is not None:
        design = from_formula(formula, case, labellings(groups, None), "raise", callers_names())
        case, detail = Population(design, resolve_loss(loss)), True
        case.check_size(whole("n", n))
        names = {f"coverage_{k + 1}": f"coverage_{name}" for k, name in enumerate(design.names)}
        if methods is None:
            smooth = model_for(resolve_loss(loss))[0].smooth
            methods = ["ws2", "cm-small" if smooth else "cm", "calibrate"] + ["hc3-t"] * smooth
    elif groups is not None or hasattr(case, "columns"):
        raise CalibrationError(
            "To use a table as the population, give its model too, as formula='y ~ x'."
        )
    if prior is None:
        prior = Hierarchical() if formula is None else "flat"
    setting = Setting(
        loss, case, n, methods=methods, draws=draws, level=level, prior=prior, detail=detail
    )
    study = partial(run, [setting], reps=reps, random_seed=random_seed, n_jobs=n_jobs)
    table = _stored_or_run(study, f"{stored}.json") if stored else study()
    return table.droplevel(["loss", "case", "n"]).rename(columns=names)


def _stored_or_run(study: Callable[..., pd.DataFrame], name: str) -> pd.DataFrame:
    output = _stored.new_file(name)
    if not output and (_stored.SHIPPED / name).is_file():
        with suppress(CalibrationError):  # a finished file is only checked, and never written
            return study(output=_stored.SHIPPED / name)
        print(_stored.DIFFERS)
    return study(output=output)


def run(
    settings: Sequence[Setting],
    *,
    reps: int = 1000,
    random_seed: Seed = None,
    n_jobs: int = 1,
    output: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Run :func:`gbcal.simulate` for many settings. The table is like that of :func:`load`.

    With ``output``, progress is saved to that JSON file every second. The same call then
    resumes from it and gives the same result, and a call with other settings is refused.
    Inside ``with joblib.parallel_config(backend="dask")``, the work goes to a Dask cluster.
    """
    from joblib import Parallel, delayed

    settings, reps = list(settings), whole("reps", reps, most=MAX_REPLICATES)
    if not settings or not all(isinstance(setting, Setting) for setting in settings):
        raise CalibrationError("settings must be a list of one or more gbcal.study.Setting.")
    if len({key_of(setting) for setting in settings}) < len(settings):
        raise CalibrationError(
            "Two settings have the same loss, case and n. Run them apart, or name the generators "
            "differently."
        )
    if whole("n_jobs", n_jobs, least=-(10**6)) == 0:
        raise CalibrationError("n_jobs must not be 0. Use 1 or more, or -1 for every core.")
    path = None if output is None else Path(output)
    record = _open(path, settings, reps, random_seed)
    cells, begun = record["cells"], [cell["done"] for cell in record["cells"]]

    def chunks() -> Iterator[tuple[int, range]]:
        for k, done in enumerate(begun):
            yield from (
                (k, range(first, min(first + CHUNK, reps))) for first in range(done, reps, CHUNK)
            )

    whole_run = len(cells) * math.ceil(reps / CHUNK)
    left = sum(math.ceil((reps - done) / CHUNK) for done in begun)
    shown = {"total": whole_run, "initial": whole_run - left, "unit": "", "unit_scale": CHUNK}
    # Threads that change and restore a global setting at once can leave it changed.
    with warnings.catch_warnings(), threadpool_limits(limits=1):
        results = Parallel(n_jobs, return_as="generator")(
            delayed(run_chunk)(settings[k], record["seed"], numbers) for k, numbers in chunks()
        )
        results, saved = progress(results, "Replicates", **shown), time.monotonic()
        # Saving only between chunks means that no interrupt can store half of one.
        for tally, (k, numbers) in zip(results, chunks(), strict=True):
            merge(cells[k]["sums"], tally)
            cells[k].update(done=numbers.stop, first=cells[k]["first"] or tally)
            if path and time.monotonic() > saved + 1:
                _record.save(record, path)
                saved = time.monotonic()
    if path and left:
        _record.save(record, path)
    table = _record.table(record)
    if table.failed.any():
        warn(
            f"{table.failed.sum()} posteriors were refused, and are left out of the means: see "
            "the column 'failed'."
        )
    return table


def _open(path: Path | None, settings: list[Setting], reps: int, random_seed: Seed) -> Record:
    """A new record, or the stored one if it belongs to this very study."""
    rng = generator(random_seed)
    seed = random_seed if isinstance(random_seed, int | np.integer) else rng.integers(2**53)
    cells = [
        {"setting": describe(setting), "done": 0, "sums": {}, "first": {}} for setting in settings
    ]
    record: Record = {
        "gbcal_study_format": _record.FORMAT,
        "seed": int(seed),
        "reps": reps,
        "cells": cells,
    }
    if path is None:
        return record
    if not path.exists():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _record.save(record, path)
        except OSError as error:
            raise CalibrationError(f"Cannot write to {path}: {error.strerror}.") from error
        return record
    stored = _record.read(path)
    if difference := _difference(stored, record, settings, any_seed=random_seed is None):
        raise CalibrationError(
            f"{path} holds another study: {difference}. It was left as it is. Choose another "
            "output, or delete it."
        )
    return stored


def _difference(
    stored: Record, wanted: Record, settings: list[Setting], any_seed: bool
) -> str | None:
    for name in ("reps",) if any_seed else ("reps", "seed"):
        if stored[name] != wanted[name]:
            return f"it has {name} = {stored[name]}, not {wanted[name]}"
    if len(stored["cells"]) != len(settings):
        return f"it has {len(stored['cells'])} settings, not {len(settings)}"
    checked = set()
    for cell, setting in zip(stored["cells"], settings, strict=True):
        for name, value in describe(setting).items():
            if cell["setting"].get(name) != value:
                return f"it has {name} = {cell['setting'].get(name)}, not {value}"
        # A function can change and keep its name, and a release can correct a rate under one
        # loss or prior. So compare what they compute, once for each kind of built-in setting.
        custom = any(map(callable, [setting.case, *rules_of(setting).values()]))
        custom |= any(
            not type(part).__module__.startswith(("gbcal.", "builtins"))
            for part in (setting.loss, setting.prior)
        )
        kind = str([cell["setting"][name] for name in ("loss", "methods", "prior")])
        in_doubt = cell["done"] and (custom or kind not in checked)
        if in_doubt and not reproduces(cell["first"], setting, stored["seed"], stored["reps"]):
            return f"its first replicates of {key_of(setting)} differ from those that the code now gives"
        if not custom:
            checked.add(kind)
    return None


def reproduces(first: Tally, setting: Setting, seed: int, reps: int) -> bool:
    """Whether the code still gives a stored first chunk, up to rounding."""
    again = run_chunk(setting, seed, range(min(CHUNK, reps)))
    return again.keys() == first.keys() and all(
        math.isclose(again[label].get(name, math.nan), value, rel_tol=1e-6)
        for label, sums in first.items()
        for name, value in sums.items()
    )
