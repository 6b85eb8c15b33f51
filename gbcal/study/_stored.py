"""The chapters' long loops: a few replicates are run, and checked against a stored run of them all."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gbcal._base import Array

SHIPPED = Path(__file__).parents[1] / "data" / "runs"
DIFFERS = "This is not the book's stored run, so all of it is being run now."


def new_file(name: str) -> Path | None:
    """Where to save a run, if every run is to be made in full."""
    if not (folder := os.environ.get("GBCAL_FULL_RUNS")):
        return None
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, name).unlink(missing_ok=True)  # or a study would resume from it
    return Path(folder, name)


def stored_run(
    name: str, replicate: Callable[[Any], Any], inputs: Any, rng: np.random.Generator | None = None
) -> Array:
    """``np.array([replicate(x) for x in inputs])``, for a loop whose results ship with the book.

    The inputs are numbers or arrays, and the first 2% are run. If they give what is stored under
    ``name``, the stored results stand for the rest, and ``rng`` is moved on to where the whole loop
    would leave it. If not, as when you have changed the code or a seed, it says so and runs all.
    """

    def state() -> str:
        return json.dumps(None if rng is None else rng.bit_generator.state)

    live = math.ceil(len(inputs) / 50)
    first = [replicate(x) for x in inputs[:live]]
    sums = np.reshape(inputs, (len(inputs), -1)).sum(axis=1)  # which stand for the inputs
    summary, midway = np.r_[sums, np.ravel(first)], state()
    output = new_file(f"{name}.npz")
    if not output and (SHIPPED / f"{name}.npz").is_file():
        with np.load(SHIPPED / f"{name}.npz") as stored:
            alike = stored["midway"] == midway and stored["summary"].shape == summary.shape
            # Numerical derivatives magnify the rounding in which two processors differ.
            if alike and np.allclose(summary, stored["summary"], rtol=1e-4, atol=1e-8):
                if rng is not None:
                    rng.bit_generator.state = json.loads(stored["end"].item())
                return stored["results"]
        print(DIFFERS)
    results = np.array(first + [replicate(x) for x in inputs[live:]])
    if output:
        np.savez_compressed(output, results=results, summary=summary, midway=midway, end=state())
    return results
