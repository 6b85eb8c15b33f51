"""Each problem set, marked as an instructor would mark it."""

import copy
import html
import json
import re
import subprocess
import sys

import feedback
import marking
import nbformat
import pandas as pd
import problem_sets
import pytest

# For each set, a slip that students really make, and that its public checks do not see.
SLIPS = {
    1: ("return J / I", "return J / np.var(y)"),
    2: ("np.trace(np.linalg.solve(J, I))", "np.sum(np.diag(I) / np.diag(J))"),
    3: ("np.unique(groups, return_inverse=True)[1]", "np.r_[0, np.diff(groups) != 0].cumsum()"),
    4: ("(1 + 1 / beta)", "3"),
    5: ("np.log(2 * np.sqrt(n) / delta)", "np.log(2 * np.sqrt(n) / 0.05)"),
}


@pytest.fixture(scope="module")
def handed_out(tmp_path_factory):
    problem_sets.write(folder := tmp_path_factory.mktemp("sets"))
    return folder


@pytest.mark.parametrize("number", SLIPS)
def test_students_get_no_solution_hidden_test_or_rubric(handed_out, number):
    source = problem_sets.sources()[number - 1]
    cells = nbformat.read(handed_out / source.name, 4).cells
    text = "\n".join(cell.source for cell in cells)
    whole = "\n".join(cell.source for cell in nbformat.read(source, 4).cells)
    secrets = re.findall(r"BEGIN (SOLUTION|HIDDEN TESTS).*?\n(.*?)\n[^\n]*END", whole, re.S)
    assert (
        len({kind for kind, _ in secrets}) == 2
        and whole.count("**Rubric**") == 2
        and "Rubric" not in text
    )
    assert [secret for _, secret in secrets if secret.strip() in text] == []
    assert not any(cell.get("outputs") for cell in cells)


@pytest.mark.parametrize("number", SLIPS)
def test_the_solution_earns_all_a_blank_nothing_and_a_slip_some(handed_out, tmp_path, number):
    source = problem_sets.sources()[number - 1]
    solution, (right, wrong) = source.read_text(encoding="utf-8"), SLIPS[number]
    assert solution.count(right) == 1
    (tmp_path / "solution.ipynb").write_text(solution, encoding="utf-8")
    (tmp_path / "a slip [1].ipynb").write_text(solution.replace(right, wrong), encoding="utf-8")
    (tmp_path / "blank.ipynb").write_bytes((handed_out / source.name).read_bytes())
    marks = feedback.table(problem_sets.mark(number, tmp_path))
    assert (marks.code["solution"], marks.code["blank"]) == (60, 0)
    assert 15 < marks.code["a slip [1]"] < 60
    assert marks.filter(like="public").loc["a slip [1]"].tolist() == [5, 5, 5]


def test_the_command_notes_what_it_cannot_mark_and_overwrites_no_table(handed_out, tmp_path):
    (tmp_path / "broken.ipynb").write_text("{")
    (tmp_path / "other.ipynb").write_bytes((handed_out / "set-2.ipynb").read_bytes())
    command = [sys.executable, problem_sets.__file__, tmp_path, "--mark", "1"]
    subprocess.run(command, check=True)
    assert pd.read_csv(tmp_path / "marks.csv").note.str.startswith("Not marked").tolist() == [1, 1]
    assert b"Move it away" in subprocess.run(command, capture_output=True).stderr


def changed(path, change):
    """Write the solution of set 1, after a change to its cells, which are given by name too."""
    notebook = nbformat.read(problem_sets.sources()[0], 4)
    named = {c.metadata.get("nbgrader", {}).get("grade_id", "")[6:]: c for c in notebook.cells}
    change(notebook.cells, named)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(notebook), encoding="utf-8")


def rewritten(name, old, new):
    def change(cells, named):
        assert old in named[name].source
        named[name].source = named[name].source.replace(old, new)

    return change


def duplicated(cells, named):
    spare = copy.deepcopy(named["task-2"])
    spare.source = "def rate(y, tau):\n    raise NotImplementedError()"
    cells.insert(cells.index(named["task-2"]) + 1, spare)
    cells.insert(cells.index(named["task-1-public"]), copy.deepcopy(named["task-1-public"]))


def import_in_a_locked_cell(cells, named):
    named["data"].source += "\nimport statistics\ngrid = np.linspace(0, 1, 3)"
    rewritten("task-3", "np.mean(held)", "statistics.mean(map(float, held))")(cells, named)


def wrong_and_without_its_tests(cells, named):
    rewritten("task-2", "return J / I", "return 0")(cells, named)
    named["task-2-public"].source = "pass"
    cells.remove(named["task-2-hidden"])


MISHAPS = {
    "warns": (rewritten("task-2", "return J / I", "np.log(0)\n    return J / I"), 60, ""),
    "duplicated": (duplicated, 60, "task-2 is there 2 times"),
    "import": (import_in_a_locked_cell, 60, "set-1-data was edited"),
    "no tests": (wrong_and_without_its_tests, 40, "task-2-hidden was missing"),
    "crash": (rewritten("task-3", "held = []", "__import__('os')._exit(1)"), 40, "crashed"),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_mishap_gets_the_marks_that_are_due_and_a_true_note(tmp_path, mishap):
    change, due, note = MISHAPS[mishap]
    changed(tmp_path / "student.ipynb", change)
    row = feedback.table(problem_sets.mark(1, tmp_path)).fillna("").iloc[0]
    assert row.code == due and note in row.note and bool(note) == bool(row.note)


def test_an_endless_loop_costs_only_its_own_tests(tmp_path, monkeypatch):
    """The loop is in a cell of its own, so only one wait is needed, and that can be generous."""
    monkeypatch.setattr(marking, "SECONDS_A_CELL", 20)

    def loop(cells, named):
        cells.insert(cells.index(named["task-2"]), nbformat.v4.new_code_cell("while True: pass"))

    changed(tmp_path / "student.ipynb", loop)
    row = feedback.table(problem_sets.mark(1, tmp_path)).iloc[0]
    assert (row.code, row.note) == (60, "A cell was stopped after 20 seconds.")


def test_a_course_sites_folder_is_accounted_for_and_its_text_stays_text(tmp_path, capsys):
    name, answer = "=SUM(1) & Zoë", "<script>alert(1)</script> $J < I$"
    changed(
        tmp_path / name / "set-1.ipynb", lambda _, named: named["derivation"].update(source=answer)
    )
    others = [f"{name}/.ipynb_checkpoints/set-1-checkpoint.ipynb", "Late/work.zip", "index.html"]
    for other in others:
        changed(tmp_path / other, lambda cells, named: None)
    feedback.write(problem_sets.mark(1, tmp_path), tmp_path)
    assert f"1 of 1: {name}" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "marks.csv")
    assert list(table.student) == [f"'{name}", f"'{others[0]}", *others[1:]]
    assert table.code[0] == 60 and table.note[1:].str.startswith("Not marked").all()
    (page,) = (tmp_path / "feedback").iterdir()
    for path in (page, tmp_path / "written-answers.html"):
        text = path.read_text(encoding="utf-8")
        assert html.escape(answer) in text and html.escape(name) in text and "<script" not in text
    (tmp_path / "marks.csv").unlink()
    with pytest.raises(ValueError, match="feedback exists"):
        problem_sets.mark(1, tmp_path)
