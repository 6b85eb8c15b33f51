"""One cell of a study: what is simulated, and which methods are measured."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from gbcal import losses, priors
from gbcal._base import CalibrationError, described, positive, unknown, whole
from gbcal._limits import MAX_DRAWS, MAX_SIMULATED_ROWS
from gbcal._methods import adjusted
from gbcal._methods.models.registry import name_of, resolve_loss
from gbcal._methods.selectors.registry import METHODS
from gbcal.study._designs import Case, resolve

_VARIANTS = ["cm-hc2", "cm-hc3", "cm-small-prior"]
_NAMES = [
    *(name for name in METHODS if name != "ws"),
    *_VARIANTS,
    "mb",
    "calibrate",
    "hc3-t",
    *adjusted.METHODS,
]


@dataclass(frozen=True)
class Setting:
    """One cell of a study. The arguments are those of :func:`gbcal.simulate`."""

    __module__ = "gbcal.study"

    loss: str | losses.Loss
    case: Case
    n: int
    _: KW_ONLY
    methods: Sequence[str] | Mapping[str, Any] | None = None
    draws: int = 5000
    level: float = 0.95
    prior: priors.Prior | str = field(default_factory=priors.Hierarchical)
    detail: bool = False

    def __post_init__(self) -> None:
        resolve(self.case)
        whole("n", self.n, most=MAX_SIMULATED_ROWS)
        whole("draws", self.draws, least=100, most=MAX_DRAWS)
        positive("level", self.level, below=1)
        quadratic = resolve_loss(self.loss) == losses.Quadratic()
        if not rules_of(self):
            raise CalibrationError("methods must name at least one method.")
        for rule in rules_of(self).values():
            if isinstance(rule, numbers.Real):
                positive("A fixed rate", rule)
            elif not callable(rule) and rule not in _NAMES:
                raise unknown("method", rule, _NAMES)
            elif rule == "mb" and not quadratic:
                raise CalibrationError(
                    "'mb' is Bayes with a normal likelihood, so it needs quadratic loss."
                )


def rules_of(setting: Setting) -> dict[str, Any]:
    methods = setting.methods
    if methods is None:
        quadratic = resolve_loss(setting.loss) == losses.Quadratic()
        methods = ["ws1", "ws2", "fi", "mb"] if quadratic else ["ws1", "ws2", "fi"]
    if isinstance(methods, Mapping):
        return {str(label): rule for label, rule in methods.items()}
    return {name: name for name in ([methods] if isinstance(methods, str) else methods)}


def key_of(setting: Setting) -> tuple[str, str, int]:
    case = setting.case
    case = getattr(case, "__name__", "custom") if callable(case) else str(case)
    return name_of(resolve_loss(setting.loss)), case, int(setting.n)


def describe(setting: Setting) -> dict[str, Any]:
    loss, case, n = key_of(setting)
    rules = {
        label: "custom" if callable(rule) else str(rule)
        for label, rule in rules_of(setting).items()
    }
    rest = {
        "draws": int(setting.draws),
        "level": float(setting.level),
        "prior": setting.prior if isinstance(setting.prior, str) else described(setting.prior),
        "detail": bool(setting.detail),
    }
    return {"loss": loss, "case": case, "n": n, "methods": rules, **rest}
