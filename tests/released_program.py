"""A user's program, and a list of every public name. It uses the public calls alone.

`data/released.json` holds what it gave under the release that first had each entry.
"""

import importlib
import inspect
import pkgutil

import numpy as np

import gbcal
from gbcal import study

PUBLIC = [each.name for each in pkgutil.iter_modules(gbcal.__path__) if each.name[0] != "_"]
MODULES = [gbcal, *(importlib.import_module(f"gbcal.{name}") for name in PUBLIC)]
RULES = ["ws1", "ws2", "fi", "cm", "cm-small", "reverse-kl", "wasserstein"]


def names():
    """Each public function's arguments in order, and each public class's members."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                parts = list(inspect.signature(thing).parameters)
            elif inspect.isclass(thing) and not issubclass(thing, Exception):
                parts = [part for part in dir(thing) if not part.startswith("_")]
            else:
                parts = []
            found[f"{module.__name__}.{name}"] = parts
    return found


def values(studies):
    students, patients = gbcal.datasets.biochemists(), gbcal.datasets.epilepsy()
    fits = {
        "quadratic": gbcal.fit("phd ~ ment + C(kid5)", students, "quadratic", weights="phd"),
        "huber": gbcal.fit("np.sqrt(art) ~ mar * ment", students, "huber"),
        "poisson": gbcal.fit("y ~ trt + np.log(base)", patients, "poisson", groups="subject"),
        "logistic": gbcal.fit("I(art > 1) ~ fem + ment", students, "logistic"),
        "custom": gbcal.fit("phd ~ ment", students, lambda y, eta: np.hypot(1, y - eta)),
    }
    found = {}
    for name, fit in fits.items():
        rates = [gbcal.learning_rate(fit, rule) for rule in RULES]
        rates.append(gbcal.learning_rate(fit, "cm-small", terms=fit.params.index[1], level=0.8))
        rates.append(gbcal.learning_rate(fit, "cm-small", prior="hierarchical"))
        rates.append(gbcal.learning_rate(fit, "ws2", correction="hc2", mean_field=True))
        found[name] = [*fit.params, *fit.cov.diagonal(), *rates]
    upper = gbcal.fit("np.log1p(y) ~ np.log(base) + age", patients, gbcal.losses.Quantile(0.8))
    found["quantile"] = [*upper.params, gbcal.learning_rate(upper, "cm")]
    for name in studies:
        for case in {setting.case for setting in study.settings(name)}:
            found[f"case {case}"] = [study.generate(case, 60, random_seed=3)[1].std()]
    return found
