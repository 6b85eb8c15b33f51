"""Give the reader a copy of the book to work in: python lab.py FOLDER."""

import sys
from pathlib import Path

import copies
import edition
import notebooks


def update(folder: Path) -> list[str]:
    paths = [notebooks.BOOK / "index.ipynb", *notebooks.chapters()]
    return copies.update(
        folder, {path.name: edition.for_reader(path, install=[]) for path in paths}
    )


if __name__ == "__main__":
    copies.tell(update(Path(sys.argv[1])))
