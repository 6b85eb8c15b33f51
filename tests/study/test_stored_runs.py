"""A stored run stands in for a loop only if it gives just what the loop would."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gbcal
from gbcal import study
from gbcal.study import _stored

SHIPPED = sorted(_stored.SHIPPED.iterdir())


def run(seed=0, shift=0.0, inputs=range(200)):
    """The results, the next random number, and how many replicates were really run."""
    rng, calls = np.random.default_rng(seed), []

    def replicate(x):
        calls.append(x)
        return x + shift + rng.normal(size=2)

    return study.stored_run("loop", replicate, inputs, rng), rng.random(), len(calls)


def plain(seed=0, shift=0.0, inputs=range(200)):
    rng = np.random.default_rng(seed)
    return np.array([x + shift + rng.normal(size=2) for x in inputs]), rng.random()


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr(_stored, "SHIPPED", tmp_path)
    monkeypatch.setenv("GBCAL_FULL_RUNS", str(tmp_path))
    assert run()[2] == 200
    monkeypatch.delenv("GBCAL_FULL_RUNS")


def test_a_few_replicates_are_run_and_the_stream_goes_on_as_if_all_were(capsys):
    np.testing.assert_equal(run(), (*plain(), 4))
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"shift": 0.01}, {"inputs": range(199)}, {"inputs": [*range(198), 199, 198]}],
)
def test_after_a_change_all_are_run_and_it_says_so(change, capsys):
    np.testing.assert_equal(run(**change), (*plain(**change), len(plain(**change)[0])))
    assert "not the book's stored run" in capsys.readouterr().out


def test_a_seed_is_the_readers_even_if_the_loop_does_not_use_it(tmp_path, monkeypatch):
    with monkeypatch.context() as full:
        full.setenv("GBCAL_FULL_RUNS", str(tmp_path))
        study.stored_run("fixed", np.sqrt, range(9), np.random.default_rng(0))
    study.stored_run("fixed", np.sqrt, range(9), rng := np.random.default_rng(1))
    assert rng.random() == np.random.default_rng(1).random()


@pytest.mark.parametrize(
    "change, run_now",
    [({}, 20), ({"level": 0.9}, 60), ({"reps": 40}, 40), ({"random_seed": 2}, 60), ({"k": 2}, 80)],
)
def test_a_simulation_is_stored_in_the_same_way(tmp_path, monkeypatch, capsys, change, run_now):
    calls = []

    def simulate(k=1, **options):
        def rule(fit):
            calls.append(k)
            return k * gbcal.learning_rate(fit, "ws2")

        options = {"methods": {"rule": rule}, "draws": 100, "reps": 60, "random_seed": 1} | options
        return gbcal.simulate("quadratic", 1, 30, **options)

    with monkeypatch.context() as full:
        full.setenv("GBCAL_FULL_RUNS", str(tmp_path))
        simulate(stored="study")
    saved, wanted = (tmp_path / "study.json").read_bytes(), simulate(**change)
    calls.clear()
    pd.testing.assert_frame_equal(simulate(stored="study", **change), wanted)
    assert len(calls) == run_now and bool(capsys.readouterr().out) == bool(change)
    assert (tmp_path / "study.json").read_bytes() == saved


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_a_shipped_run_belongs_to_a_chapter_and_would_show_a_change(path):
    chapter, loop, *_ = path.stem.split("-")
    (source,) = (Path(__file__).parents[2] / "book").glob(f"{chapter}*.ipynb")
    assert f'"{chapter}-{loop}' in source.read_text(encoding="utf-8")
    if path.suffix == ".npz":  # a few hits and misses could stay the same under different code
        stored = np.load(path)
        assert (stored["summary"][len(stored["results"]) :] % 1).any()
