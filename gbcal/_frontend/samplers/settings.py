"""A sampler's settings, and the options of pm.sample, checked before any work."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from gbcal._base import CalibrationError, listing, positive, unknown, whole
from gbcal._limits import MAX_CHAINS, check_draws

LENGTHS = ("draws", "tune", "chains")
# calibrate accepts each only at the values listed.
_FIXED: dict[str, tuple[tuple[Any, ...], str]] = {
    "nuts_sampler": (
        (None, "nutpie"),
        "it samples with nutpie. Run another sampler yourself, and pass its draws",
    ),
    "step": ((None,), "it chooses its own. Run your sampler yourself, and pass its draws"),
    "init": (("auto",), "nutpie starts in its own way. Use initvals"),
    "return_inferencedata": ((True,), "it always returns ArviZ's container"),
    "idata_kwargs": (
        (None, {}, {"log_likelihood": False}),
        "a log-likelihood of calibrated draws would mislead az.loo. Compare models on the "
        "ordinary draws, and pass those to calibrate",
    ),
}


def checked_settings(width: int, draws: int, tune: int, chains: int) -> dict[str, Any]:
    """For draws that each hold ``width`` numbers. Those for tuning are not kept."""
    draws, tune = whole("draws", draws, least=4), whole("tune", tune)
    chains = whole("chains", chains, most=MAX_CHAINS)
    check_draws((draws + tune) * chains, 1)
    check_draws(draws * chains, width)
    return {"draws": draws, "tune": tune, "chains": chains}


def check_sampler_options(options: dict[str, Any]) -> None:
    """Refuse what the sampler would hang on, or accept in silence."""
    for name, value in options.items():
        if name in ("cores", "max_treedepth", "maxdepth") and value is not None:
            whole(name, value)
        elif name == "target_accept":
            positive(name, value, below=1)


def refuse_options(reason: str, *names: str, **options: Any) -> None:
    if given := [*names, *(name for name, value in options.items() if value is not None)]:
        raise CalibrationError(f"{reason}, so leave out {listing(given)}.")


refuse_prior = partial(refuse_options, "A PyMC model keeps its own priors")


@dataclass(frozen=True)
class Options:
    sampler: dict[str, Any]
    initvals: Mapping[Any, Any] | None
    var_names: list[str] | None

    @classmethod
    def read(cls, given: dict[str, Any]) -> Self:
        sampler = dict(given)
        for name, (allowed, reason) in _FIXED.items():
            if name in sampler and (value := sampler.pop(name)) not in allowed:
                raise CalibrationError(f"calibrate does not take {name}={value!r}: {reason}.")
        for name in ("nuts", "nuts_sampler_kwargs"):
            sampler |= sampler.pop(name, None) or {}
        initvals, names = sampler.pop("initvals", None), sampler.pop("var_names", None)
        if not isinstance(initvals, Mapping | None):
            raise CalibrationError("initvals must be one dict, which serves all the chains.")
        check_sampler_options(sampler)
        return cls(sampler, initvals, [names] if isinstance(names, str) else names)

    def check(self, width: int, variables: Collection[str]) -> None:
        """For a model with these variables, whose draws each hold ``width`` numbers."""
        self.sampler.update(checked_settings(width, *(self.sampler[name] for name in LENGTHS)))
        for name in self.var_names or ():
            if name not in variables:
                raise unknown("variable for var_names", name, variables)
