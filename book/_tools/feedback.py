"""What marking leaves: a table, a page for each student, and the written answers by question."""

import re
from html import escape
from pathlib import Path

import pandas as pd

from marking import Marked, Test

TABLE, PAGES, ANSWERS = OUTPUTS = "marks.csv", "feedback", "written-answers.html"
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ font-family: sans-serif; max-width: 46rem; margin: 2rem auto; padding: 0 1rem }}
pre {{ white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: 0.8rem }}
th, td {{ text-align: left; vertical-align: top; padding: 0.3rem 1rem 0.3rem 0 }}
</style>
<h1>{title}</h1>
{body}
</html>
"""


def table(results: list[Marked]) -> pd.DataFrame:
    rows = []
    for each in results:
        row = {test.name: test.marks for test in sorted(each.tests, key=lambda test: test.name)}
        totals = {"code": sum(row.values()), "out of": sum(test.points for test in each.tests)}
        rows.append(row | totals if row else {})
    found = pd.DataFrame(rows, pd.Index([each.student for each in results], name="student"))
    notes = [" ".join(each.notes) or None for each in results]
    return found.assign(derivation=None, interpretation=None, note=notes)


def _as_text(name: str) -> str:
    """A spreadsheet would take a name that begins with one of these for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _outcome(test: Test) -> str:
    if test.error is None:
        return "Passed"
    if test.error["ename"] == "NotImplementedError":
        return "Not attempted"
    if test.error["ename"] == "AssertionError":  # whose message would give a hidden test away
        return "The answer was wrong"
    return f"{test.error['ename']}: {test.error['evalue'][:300]}"


def _sections(texts: dict[str, str], level: int) -> str:
    return "".join(
        f"<h{level}>{escape(title)}</h{level}><pre>{escape(text or 'No answer was found.')}</pre>"
        for title, text in texts.items()
    )


def _page_for(result: Marked) -> str:
    marks, most = (sum(getattr(test, k) for test in result.tests) for k in ("marks", "points"))
    rows = "".join(
        f"<tr><td>{escape(test.name)}<td>{test.marks:g} of {test.points:g}"
        f"<td>{escape(_outcome(test))}"
        for test in result.tests
    )
    body = f"<p>Your code earned {marks:g} of {most:g}. A person marks the written answers.</p>"
    body += f"<table><tr><th>Test<th>Marks<th>What happened{rows}</table>"
    body += "".join(f"<p>{escape(note)}</p>" for note in result.notes)
    return _PAGE.format(title=escape(result.student), body=body + _sections(result.answers, 2))


def write(results: list[Marked], folder: Path) -> None:
    """It fails before it would replace a file."""
    table(results).rename(index=_as_text).to_csv(folder / TABLE, mode="x", encoding="utf-8-sig")
    if not (marked := [each for each in results if each.tests]):
        return
    (folder / PAGES).mkdir()
    for k, each in enumerate(marked, start=1):
        name = re.sub(r"\W+", "-", each.student)[:60]
        (folder / PAGES / f"{k:03}-{name}.html").write_text(_page_for(each), encoding="utf-8")
    body = "".join(
        f"<h2>{escape(question)}</h2>"
        + _sections({m.student: m.answers[question] for m in marked}, 3)
        for question in marked[0].answers
    )
    with (folder / ANSWERS).open("x", encoding="utf-8") as file:
        file.write(_PAGE.format(title="Written answers", body=body))
