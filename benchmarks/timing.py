"""Timing, and printing the results as Markdown."""

import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np


def row(name: str, value: str) -> None:
    print(f"| {name} | {value} |", flush=True)


def best(function: Callable[[], Any], repeat: int = 1) -> float:
    return min(timeit.repeat(function, number=1, repeat=repeat))


def race(first: Callable[[], Any], second: Callable[[], Any], repeat: int) -> Any:
    """Each one's best time, taking turns, so that a busy spell on the machine hits both."""
    return np.min([[best(first), best(second)] for _ in range(repeat)], axis=0)


def peak(job: Any) -> int:
    tracemalloc.start()
    job()
    highest = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return highest
