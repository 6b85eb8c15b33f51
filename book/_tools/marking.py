"""Marking a folder of problem sets: a student's code is run with the instructor's tests put back."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import DeadKernelError
from nbformat.v4 import new_code_cell, new_notebook

SECONDS_A_CELL = 60
_TIMED_OUT = {"ename": "Timeout", "evalue": "it was stopped for running too long", "traceback": []}
_NOT_REACHED = {"ename": "Not run", "evalue": "Python had crashed"}
_UNANSWERED = "raise NotImplementedError()"


@dataclass(frozen=True)
class Test:
    name: str
    points: float
    error: dict[str, str] | None  # the kernel's ename and evalue, if it failed

    @property
    def marks(self) -> float:
        return 0 if self.error else self.points


@dataclass(frozen=True)
class Marked:
    student: str
    notes: list[str]
    tests: list[Test] = field(default_factory=list)  # none, if the file could not be marked
    answers: dict[str, str] = field(default_factory=dict)  # the written ones, by question


def _role(cell: Any) -> dict[str, Any]:
    return cell.metadata.get("nbgrader") or {}


def _name(cell: Any) -> str:
    return _role(cell).get("grade_id", "")


def _restored(theirs: list[Any], ours: list[Any], notes: list[str]) -> list[tuple[str, str]]:
    """The name and code of each cell to run, in the student's order. Both lists hold only code."""
    cells = [(_name(cell), cell.source) for cell in theirs]
    place = 0
    for cell in ours:
        name, locked = _name(cell), _role(cell).get("locked")
        copies = [k for k, (each, _) in enumerate(cells) if name and each == name]
        if len(copies) > 1:
            notes.append(f"The cell {name} is there {len(copies)} times.")
        if not locked:
            answered = [k for k in copies if _UNANSWERED not in cells[k][1]]
            for k in set(copies) - set(answered or copies):  # a spare copy must not undo an answer
                cells[k] = "", ""
            place = max([place, *(k + 1 for k in copies)])
            continue
        # What they added to a cell of data, such as an import, still counts. A test is only ours.
        edited = [k for k in copies if cells[k][1].strip() != cell.source.strip()]
        kept = [] if _role(cell).get("grade") else edited
        if not copies:
            notes.append(f"The cell {name} was missing, and was put back.")
        elif kept:
            notes.append(f"The locked cell {name} was edited. It was run, and then the original.")
        for k in copies:
            cells[k] = "", cells[k][1] if k in kept else ""
        place = max([place, *(k + 1 for k in copies)])
        cells.insert(place, (name, cell.source))
        place += 1
    return [(name, code) for name, code in cells[:place] if code.strip()]


def _errors(cells: list[tuple[str, str]]) -> list[dict[str, str] | None]:
    """Run the cells. Only an exception counts against one: a warning costs nothing."""
    found: list[dict[str, str] | None] = [_NOT_REACHED] * len(cells)

    def record(cell_index: int, execute_reply: Any, **_: Any) -> None:
        reply = execute_reply["content"]
        found[cell_index] = None if reply["status"] == "ok" else {**_TIMED_OUT, **reply}

    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            new_notebook(cells=[new_code_cell(code) for _, code in cells]),
            kernel_name="python3",
            resources={"metadata": {"path": folder}},
            allow_errors=True,
            timeout=SECONDS_A_CELL,
            interrupt_on_timeout=True,
            error_on_timeout=_TIMED_OUT,
            shutdown_kernel="immediate",
            on_cell_executed=record,
        )
        try:
            client.execute()
        except DeadKernelError:
            return found
    return found


def _mark_one(student: str, theirs: list[Any], ours: list[Any]) -> Marked:
    notes: list[str] = []
    code = [cell for cell in ours if cell.cell_type == "code"]
    points = {_name(cell): _role(cell)["points"] for cell in code if _role(cell).get("grade")}
    last = max(k for k, cell in enumerate(code) if _name(cell) in points)
    cells = _restored([c for c in theirs if c.cell_type == "code"], code[: last + 1], notes)
    results = list(zip((name for name, _ in cells), _errors(cells), strict=True))
    for name, error in results:
        if error and error["ename"] == _TIMED_OUT["ename"]:
            notes.append(f"{name or 'A cell'} was stopped after {SECONDS_A_CELL} seconds.")
    if any(error is _NOT_REACHED for _, error in results):
        notes.append("Python crashed, so the later tests were not run.")
    tests = [Test(name, points[name], error) for name, error in results if name in points]
    questions = [_name(c) for c in ours if c.cell_type == "markdown" and _role(c).get("solution")]
    answers = {q: "\n\n".join(c.source for c in theirs if _name(c) == q) for q in questions}
    return Marked(student, notes, tests, answers)


def _cells_of(path: Path, name: str) -> list[Any]:
    """Those of a copy of this set, in which each marked cell's name begins with the set's."""
    if ".ipynb_checkpoints" in path.parts or path.name.startswith("._"):
        raise ValueError("it is a spare copy that a program made")
    if path.suffix.lower() != ".ipynb":
        raise ValueError("it is not a notebook" + ", so unpack it" * (path.suffix == ".zip"))
    try:
        cells = nbformat.from_dict(
            nbformat.reader.reads(path.read_text(encoding="utf-8-sig"))
        ).cells
        if any(_name(cell).startswith(f"{name}-") for cell in cells):
            return cells
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
        pass
    raise ValueError(f"it is not a readable copy of {name}")


def mark(source: Path, folder: Path) -> Iterator[Marked]:
    """One result for each file in the folder, at any depth. This runs the students' code.

    A student is named by the subfolder that holds their one copy, or else by its path.
    """
    ours, found, refused = nbformat.read(source, as_version=4).cells, {}, []
    for path in sorted(each for each in folder.rglob("*") if each.is_file()):
        try:
            found[path.relative_to(folder)] = _cells_of(path, source.stem)
        except ValueError as reason:
            refused.append(Marked(path.relative_to(folder).as_posix(), [f"Not marked: {reason}."]))
    if not found and not refused:
        raise ValueError(f"{folder} holds no notebooks. Put one there for each student.")
    shortest = {path: path.parent if path.parent.name else path.with_suffix("") for path in found}
    uses = Counter(shortest.values())
    for k, (path, cells) in enumerate(found.items(), start=1):
        student = (shortest[path] if uses[shortest[path]] == 1 else path).as_posix()
        print(f"Marking {k} of {len(found)}: {student}", flush=True)
        yield _mark_one(student, cells, ours)
    yield from refused
