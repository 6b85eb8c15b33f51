"""A build reruns what a change can have affected, and nothing else."""

import build
import fingerprints
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Two chapters, a library and its pins."""
    monkeypatch.setattr(fingerprints, "ROOT", tmp_path)
    monkeypatch.setattr(fingerprints, "LIBRARY", tmp_path / "gbcal")
    for name in ("gbcal/data/table.csv", "gbcal/core.py", "requirements.txt", "book/page.md"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("1")
    for name in "ab":
        write(tmp_path / "book" / f"{name}.ipynb", "Prose", f"print({name!r})")
    return tmp_path


def write(path, prose, code):
    nbformat.write(new_notebook(cells=[new_markdown_cell(prose), new_code_cell(code)]), path)


def rerun(project):
    sources = sorted((project / "book").glob("*.ipynb"))
    return [path.stem for path in build.run_chapters(sources, project / "run", 2)]


def test_only_a_change_of_code_reruns_a_chapter_and_a_failure_is_not_kept(project):
    first, second = (project / "book" / f"{name}.ipynb" for name in "ab")
    for fault in ["1 / 0", *["import warnings; warnings.warn('careful')"] * 2]:
        write(second, "Prose", fault)
        with pytest.raises(SystemExit, match=r"failed in b\.ipynb\.$"):
            rerun(project)
    write(first, "New prose", "print('a')")
    write(second, "Prose", "print(1 + 1)")
    assert rerun(project) == ["b"]
    assert rerun(project) == []
    for name, expected in {"a": ("New prose", "a\n"), "b": ("Prose", "2\n")}.items():
        prose, code = nbformat.read(project / "run" / f"{name}.ipynb", 4).cells
        assert (prose.source, code.outputs[0].text) == expected


@pytest.mark.parametrize(
    "name, expected",
    [
        ("gbcal/core.py", ["a", "b"]),
        ("gbcal/data/table.csv", ["a", "b"]),
        ("gbcal/new.py", ["a", "b"]),
        ("requirements.txt", ["a", "b"]),
        ("book/page.md", []),
        ("_toc.yml", []),
    ],
)
def test_the_library_and_the_pins_affect_every_chapter(project, monkeypatch, name, expected):
    monkeypatch.setattr(build.execute, "in_place", lambda paths, jobs: paths)
    assert rerun(project) == ["a", "b"]
    site = fingerprints.of_site()
    (project / name).write_text("2")
    assert rerun(project) == expected
    assert fingerprints.of_site() != site


def test_so_does_a_package_that_was_upgraded_by_hand(project, monkeypatch):
    before = fingerprints.of_environment()
    monkeypatch.setattr(fingerprints, "_installed", lambda: [("numpy", "99")])
    assert fingerprints.of_environment() != before
