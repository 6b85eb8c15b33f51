"""Digests of all that a chapter's outputs, or the site, are made from."""

import hashlib
import os
import sys
from functools import cache
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import notebooks

ROOT = notebooks.BOOK.parent
LIBRARY = Path(find_spec("gbcal").origin).parent  # type: ignore[arg-type, union-attr]
_SITE_VARIABLES = ("GITHUB_REPOSITORY", "GITHUB_REF_NAME", "GBCAL_LITE")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _contents(*places: Path) -> dict[str, str]:
    """A digest of each of these files, and of each file in these folders."""
    return {
        path.relative_to(place.parent).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for place in places
        for path in [place, *sorted(place.rglob("*"))]
        if path.is_file() and not {"__pycache__", ".ipynb_checkpoints"} & set(path.parts)
    }


@cache
def _installed() -> list[tuple[str, str]]:
    return sorted({(each.name, each.version) for each in distributions()})


def of_environment() -> str:
    """The library with its data, the pins, what is really installed, and how chapters are run."""
    names = [
        "pyproject.toml",
        "requirements.txt",
        "book/_tools/execute.py",
        "book/_tools/kernels.py",
    ]
    files = _contents(LIBRARY, *(ROOT / name for name in names))
    return _digest(files, sys.version, _installed(), os.environ.get("GBCAL_FULL_RUNS"))


def of_outputs(notebook: Any, environment: str) -> str:
    """Prose cannot change an output. A tag can, as ``raises-exception`` does."""
    code = notebooks.code_cells(notebook)
    return _digest([(cell.source, sorted(notebooks.tags(cell))) for cell in code], environment)


def of_site() -> str:
    files = _contents(ROOT / "book", ROOT / "_config.yml", ROOT / "_toc.yml")
    return _digest(files, of_environment(), [os.environ.get(name) for name in _SITE_VARIABLES])
