"""The one rule for writing into a reader's folder: replace a notebook only if it is as we left it.

Only the cells' text counts. Running a notebook, or letting it autosave, is not a change.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _text_digest(content: bytes) -> str:
    try:
        cells = [(c["cell_type"], "".join(c["source"])) for c in json.loads(content)["cells"]]
    except (ValueError, KeyError, TypeError):  # whatever it is, it is not ours
        return _digest(content)
    return _digest(json.dumps(cells).encode())


def update(folder: Path, fresh: Mapping[str, Any]) -> list[str]:
    """Write each notebook that is missing or unchanged. Returns the changed ones that are behind."""
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / ".as-written.json"
    written = json.loads(record.read_text(encoding="utf-8")) if record.exists() else {}
    behind = []
    for name, notebook in fresh.items():
        copy, content = folder / name, nbformat.writes(notebook).encode()
        newest = _text_digest(content)
        theirs = copy.read_bytes() if copy.exists() else None
        found = None if theirs is None else _text_digest(theirs)
        # A record may also hold the digest of a whole file.
        if found == newest:
            written[name] = newest
        elif theirs is None or written.get(name) in (found, _digest(theirs)):
            copy.write_bytes(content)
            written[name] = newest
        elif written.get(name) not in (newest, _digest(content)):
            behind.append(name)
    record.write_text(json.dumps(written, indent=1), encoding="utf-8")
    return behind


def tell(behind: list[str]) -> None:
    for name in behind:
        print(f"{name} has your changes, so it was kept. For the book's newer one, rename yours.")
