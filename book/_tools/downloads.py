"""The chapters as a student gets them, set out for nbval: python downloads.py FOLDER.

Those that run in a browser are run as there, without the packages that a browser lacks.
"""

import sys
from pathlib import Path

import nbformat

import edition
import lite
import notebooks

_WITHOUT = f"import sys\n\nsys.modules.update(dict.fromkeys({lite.ABSENT}))  # so importing fails"


def write(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in notebooks.chapters():
        notebook = edition.solved(path)
        if not notebooks.needs_pymc(path):
            notebook.cells.insert(0, nbformat.v4.new_code_cell(_WITHOUT, execution_count=0))
        nbformat.write(notebook, folder / path.name)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
