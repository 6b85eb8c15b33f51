"""Build the site in _build/html, running only the chapters that a change can have affected."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat

import execute
import fingerprints
import notebooks

BUILD = fingerprints.ROOT / "_build"
_STAMP = "html/.made-from"


def is_current(build: Path = BUILD) -> bool:
    """Whether this folder holds a whole site, made from the sources as they are now."""
    return _stamp(build).startswith(fingerprints.of_site())


def _stamp(build: Path) -> str:
    return (build / _STAMP).read_text(encoding="utf-8") if (build / _STAMP).exists() else ""


def run_chapters(sources: list[Path], folder: Path, jobs: int) -> list[Path]:
    """Leave a copy of each chapter in the folder, with fresh outputs. Returns those that were run."""
    folder.mkdir(parents=True, exist_ok=True)
    environment, keys = fingerprints.of_environment(), {}
    for source in sources:
        notebook, copy = nbformat.read(source, as_version=4), folder / source.name
        key, record = fingerprints.of_outputs(notebook, environment), copy.with_suffix(".key")
        if copy.exists() and record.exists() and record.read_text(encoding="utf-8") == key:
            earlier = notebooks.code_cells(nbformat.read(copy, as_version=4))
            for cell, run in zip(notebooks.code_cells(notebook), earlier, strict=True):
                cell.outputs, cell.execution_count = run.outputs, run.execution_count
        else:
            keys[copy] = key
        record.unlink(missing_ok=True)  # so that no key stands beside a half-written copy
        nbformat.write(notebook, copy)
        if copy not in keys:
            record.write_text(key, encoding="utf-8")
    for copy in execute.in_place(list(keys), jobs):
        copy.with_suffix(".key").write_text(keys[copy], encoding="utf-8")
    return list(keys)


def site(build: Path, run: bool, jobs: int = 1) -> None:
    """Without ``run``, the chapters' stored outputs are shown."""
    stamp = f"{fingerprints.of_site()} {'run' if run else 'stored'}"
    if _stamp(build) == stamp:
        print(f"Nothing has changed. The site is in {build / 'html'}")
        return
    # An incremental build would not repeat the warnings of the pages that it skips.
    for name in ("html", ".doctrees", "jupyter_execute"):
        shutil.rmtree(build / name, ignore_errors=True)
    chapters = build / "executed" if run else notebooks.BOOK
    if run:
        run_chapters(sorted(notebooks.BOOK.glob("*.ipynb")), chapters, jobs)
    command = [Path(sys.executable).with_name("jupyter-book"), "build", fingerprints.ROOT]
    command += ["--warningiserror", "--keep-going", "--path-output", build.parent]
    settings = {"GBCAL_EXECUTED": str(chapters)}
    subprocess.run(list(map(str, command)), env=os.environ | settings, check=True)
    (build / _STAMP).write_text(stamp, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    try:
        site(BUILD, os.environ.get("GBCAL_EXECUTE") != "off", options.jobs)
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
