"""The type of an array, the one error, and the one check."""

import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class CalibrationError(ValueError):
    """The data, the model or an option rules out a trustworthy answer."""

    __module__ = "gbcal"

    def __init__(self, cause: str = "", advice: str = "") -> None:
        super().__init__(f"{cause} {advice}".strip())
        self.cause = cause


def positive(name: str, value: Any, below: float = np.inf) -> float:
    """Return a number that lies strictly between 0 and ``below``, or refuse."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not 0 < float(value) < below:
        wanted = "a finite number above 0" if below == np.inf else f"between 0 and {below:g}"
        raise CalibrationError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)
