"""Every rule behind one call, and the coverage that theory predicts for a rate."""

from typing import Any

import numpy as np
import pandas as pd

from gbcal import rates
from gbcal._base import CalibrationError, listing, positive, unknown, warn, whole
from gbcal._frontend.result import Fit, sandwich_of
from gbcal._frontend.terms import by_term, chosen_terms, prior_for, resolve_prior, symmetric_matrix
from gbcal._limits import MAX_RESAMPLES
from gbcal._methods.sandwich import Sandwich
from gbcal._methods.selectors.registry import METHODS, ONE_UNIT_AT_A_TIME, options_of
from gbcal._methods.selectors.view import refuse_unit_effects, understated, view


def learning_rate(fit: Fit, method: str, **options: Any) -> float:
    """Choose ω. If in doubt use ``"cm-small"``, which aims at the coverage of the joint region.

    ===================  ======================================  ==============================
    Method               Rule                                    Options of its own
    ===================  ======================================  ==============================
    ``"ws1"``            tr(J) / tr(I)
    ``"ws2"``            d / tr(J⁻¹I)
    ``"ws"``             tr(JM) / tr(IM)                         ``M``
    ``"fi"``             tr(JI⁻¹J) / tr(J)
    ``"reverse-kl"``     Mean of 1/λ
    ``"wasserstein"``    1 / (mean of √λ)²
    ``"cm"``             Exact coverage in large samples         ``level``
    ``"cm-small"``       The same, corrected for small samples   ``level``, ``prior``
    ``"bc"``             Coverage over bootstrap resamples       ``level``, ``B``, ``draws``
    ``"matsubara"``      Score matching to bootstrap estimates   ``B``
    ``"safebayes"``      Least sequential loss                   ``grid``, ``start``, ``draws``
    ``"holmes-walker"``  Matched information gain (GLM losses)   ``prior``
    ``"quasi"``          1 / Pearson's dispersion (GLM losses)
    ===================  ======================================  ==============================

    λ are the eigenvalues of J⁻¹I. The defaults are ``level=0.95``, ``B=200``, ``draws=1000`` and
    the grid 1, 1/2, …, 1/64. For quantile loss use :func:`calibrate`: ``"cm-small"`` does not apply,
    and the other closed forms rest on a noisy kernel estimate of J. Use it too for a series, a
    panel or crossed groups: there the first seven rules ignore the error in I, and the next four refuse.

    Parameters
    ----------
    terms
        For the first eight methods: calibrate the marginal posterior of one coefficient or a list.
    mean_field
        For the first eight: calibrate the mean-field variational approximation to the posterior.
    correction
        For the first seven: ``"hc2"`` or ``"hc3"`` corrects I for leverage.
    prior, random_seed
        For ``"bc"``, ``"matsubara"`` and ``"safebayes"``, as in :func:`sample`. ``"holmes-walker"``
        takes a normal prior, by default N(θ̂, J⁻¹). ``"cm-small"`` assumes a flat prior unless it
        is given the one that you will sample with; ``None`` means a PyMC model's own.

    Examples
    --------
    >>> import gbcal
    >>> data = gbcal.datasets.biochemists()
    >>> fit = gbcal.fit("art ~ fem + mar + kid5 + phd + ment", data, loss="poisson")
    >>> round(gbcal.learning_rate(fit, "ws2"), 3)
    0.456
    >>> round(gbcal.learning_rate(fit, "cm", terms="ment"), 3)
    0.276
    """
    sandwich = sandwich_of(fit)
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if extra := [name for name in options if name not in options_of(method)]:
        raise CalibrationError(
            f"{method!r} does not take {listing(extra)}. Its options are: "
            f"{listing(options_of(method)) or 'none'}."
        )
    options = _checked(sandwich, method, options)
    if method in ONE_UNIT_AT_A_TIME:
        sandwich.units.require_separate(method)
    refuse_unit_effects(sandwich, options.get("terms"))
    omega = METHODS[method](sandwich, **options)
    if not 0 < omega < np.inf:
        raise CalibrationError(
            f"{method!r} gives no usable rate for this fit (it came to {omega})."
        )
    if understated(sandwich, options.get("terms")):
        warn(f"This rate rests on a singular I: {sandwich.singular.cause}.")
    return float(omega)


def _checked(sandwich: Sandwich, method: str, given: dict[str, Any]) -> dict[str, Any]:
    """The options, as the plain numbers, arrays and priors that a rule takes."""
    options, names = dict(given), sandwich.model.names
    for name, value in given.items():
        if name == "prior" and method == "holmes-walker":  # which reads only its mean and sd
            options[name] = None if value is None else resolve_prior(value, names)
        elif name == "prior":
            options[name] = prior_for(sandwich, value)
        elif value is None and name in ("terms", "correction", "start", "grid", "M"):
            del options[name]
        elif name == "terms":
            options[name] = chosen_terms(value, names)
        elif name == "level":
            options[name] = positive(name, value, below=1)
        elif name in ("B", "draws", "start"):
            least, most = {"B": (1, MAX_RESAMPLES), "draws": (100, np.inf)}.get(name, (1, np.inf))
            options[name] = whole(name, value, least, most)
        elif name == "correction" and value not in ("hc0", "hc2", "hc3"):
            raise unknown(name, value, ["hc0", "hc2", "hc3"])
        elif name == "grid":
            options[name] = [positive("A rate on the grid", omega) for omega in np.ravel(value)]
            if not options[name]:
                raise CalibrationError("grid must hold at least one rate.")
    if method == "ws":
        if "M" not in options:
            raise CalibrationError(
                "'ws' needs a weight matrix, M=. For the paper's two choices use 'ws1' or 'ws2'."
            )
        terms = options.get("terms", names)
        M = by_term("M", by_term("M", options["M"], terms, axis=0), terms)
        options["M"] = symmetric_matrix("M", M, len(terms), definite=False)
    return options


def predicted_coverage(
    fit: Fit, omega: float, *, level: float = 0.95, terms: Any = None, mean_field: bool = False
) -> float:
    """How often the credible region at rate ω would hold the truth, by large-sample theory.

    The region is the joint one for ``terms`` (by default all), and the prior is ignored.
    """
    sandwich = sandwich_of(fit)
    terms = chosen_terms(terms, sandwich.model.names)
    refuse_unit_effects(sandwich, terms)
    J, I, *_ = view(sandwich, terms, mean_field)
    return float(rates.coverage(J, I, positive("omega", omega), level))


def compare(fit: Fit, *, level: float = 0.95, terms: Any = None) -> pd.DataFrame:
    """The main closed-form rates, and ω = 1, with the coverage that large-sample theory predicts.

    ``"cm-small"`` allows for error in J and I, which that theory ignores, so its predicted
    coverage differs from ``level``. A rate that does not exist is left out, with a warning.

    Examples
    --------
    >>> import gbcal
    >>> data = gbcal.datasets.biochemists()
    >>> fit = gbcal.fit("art ~ fem + mar + kid5 + phd + ment", data, loss="poisson")
    >>> gbcal.compare(fit).round(3)
                  omega  coverage
    method
    ws1           0.315     0.987
    ws2           0.456     0.936
    fi            0.408     0.958
    cm            0.427     0.950
    cm-small      0.393     0.964
    uncalibrated  1.000     0.569
    """
    predicted_coverage(fit, 1.0, level=level, terms=terms)  # a bad option must be an error
    sandwich, omegas = sandwich_of(fit), {}
    small = sandwich.model.smooth and sandwich.units.separate
    for method in ["ws1", "ws2", "fi", "cm"] + ["cm-small"] * small:
        options = {"level": level} if "level" in options_of(method) else {}
        try:
            omegas[method] = learning_rate(fit, method, terms=terms, **options)
        except CalibrationError as error:
            warn(f"{method!r} is left out. {error}")
    table = pd.Series(omegas | {"uncalibrated": 1.0}, name="omega").rename_axis("method").to_frame()
    return table.assign(
        coverage=[predicted_coverage(fit, omega, level=level, terms=terms) for omega in table.omega]
    )
