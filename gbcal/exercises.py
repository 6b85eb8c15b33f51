"""The self-check that follows each of the book's coding exercises."""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from gbcal._base import unknown

__all__ = ["check"]


def check(answer: Any, expected: Any, *, rtol: float = 1e-4, atol: float = 0.0) -> None:
    """Say whether an answer is right. ``None`` means not yet attempted; a wrong answer raises.

    The book calls ``check("the exercise's name", your_answer)``, so that a cell gives nothing away.
    For an exercise of your own, call ``check(answer, expected)``.

    >>> check(None, 0.5)
    Not attempted yet.
    >>> check(1 / 2, 0.5)
    Correct.
    >>> check(0.4, 0.5)
    Traceback (most recent call last):
    AssertionError: Not yet: 0.4 is too small.
    """
    if isinstance(answer, str):
        known = json.loads((files("gbcal") / "data" / "answers.json").read_text(encoding="utf-8"))
        if answer not in known:
            raise unknown("exercise", answer, known)
        return check(expected, **known[answer])
    if answer is None:
        print("Not attempted yet.")
        return
    answer = np.asarray(answer, dtype=float)
    expected = np.asarray(expected, dtype=float)
    if answer.shape != expected.shape:
        raise AssertionError(
            f"Not yet: the answer should have shape {expected.shape}, not {answer.shape}."
        )
    wrong = ~np.isclose(answer, expected, rtol=rtol, atol=atol)
    if wrong.any():
        given, wanted = answer[wrong][0], expected[wrong][0]
        verdict = (
            "too small" if given < wanted else "too large" if given > wanted else "not a number"
        )
        raise AssertionError(f"Not yet: {given:.4g} is {verdict}.")
    print("Correct.")
