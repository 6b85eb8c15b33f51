"""Every rule, by the name that ``learning_rate`` knows it by."""

import inspect
from collections.abc import Callable
from functools import cache

from gbcal import rates
from gbcal._methods.selectors import bootstrap, closed_forms, safebayes, small_sample

# A rule is a function of a Sandwich. Its keyword arguments are its options.
METHODS: dict[str, Callable[..., float]] = {
    "ws1": closed_forms.ws1,
    "ws2": closed_forms.of_eigenvalues(rates.ws2),
    "ws": closed_forms.ws,
    "fi": closed_forms.fi,
    "cm": closed_forms.cm,
    "reverse-kl": closed_forms.of_eigenvalues(rates.reverse_kl, inverts="reverse-kl"),
    "wasserstein": closed_forms.of_eigenvalues(rates.wasserstein),
    "cm-small": small_sample.cm_small,
    "bc": bootstrap.bootstrap_calibration,
    "matsubara": bootstrap.matsubara,
    "safebayes": safebayes.safebayes,
    "holmes-walker": closed_forms.holmes_walker,
    "quasi": closed_forms.quasi,
}
ONE_UNIT_AT_A_TIME = ("cm-small", "bc", "matsubara", "safebayes")


@cache
def options_of(method: str) -> tuple[str, ...]:
    _, *own = inspect.signature(METHODS[method]).parameters
    return (*own[:-1], *closed_forms.VIEW_OPTIONS) if "view_options" in own else tuple(own)
