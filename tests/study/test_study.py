"""The study: its statistics, its independence of workers, its checkpoints and its stored results."""

import json
import subprocess
import sys
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gbcal
from gbcal import CalibrationError, CalibrationWarning, study
from gbcal.study import _catalog, _record, _run, _setting

SETTINGS = [study.Setting(loss, 2, 60, draws=300) for loss in ("quadratic", "huber")]


def identical(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_coverage_and_size_against_exact_theory():
    """With a flat prior and normal noise, a fixed rate covers with a χ² probability."""
    design = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 3)))[0]

    def fixed_design(rng, n):
        return design, rng.normal(size=n), np.zeros(3)

    methods = {"right": 0.5, "hasty": 1.5, "mb": "mb"}
    table = gbcal.simulate(
        "quadratic",
        fixed_design,
        30,
        reps=1500,
        methods=methods,
        prior="flat",
        level=0.9,
        draws=1000,
        detail=True,
        random_seed=0,
    )
    edge = stats.chi2.ppf(0.9, 3)
    assert (
        abs(table.coverage - [0.9, stats.chi2.cdf(edge / 3, 3), 0.9]) < 4 * table.coverage_se
    ).all()
    assert_allclose(
        table.loc["right", ["coverage_1", "coverage_2", "coverage_3"]],
        0.9,
        atol=4 * table.coverage_se["right"],
    )
    assert_allclose(table["size"][:2], np.sqrt([edge, edge / 3]), rtol=0.01)
    assert_allclose(table.mse, 1, rtol=4 * np.sqrt(2 / 4500))
    # The precision's posterior is gamma(0.1 + 27/2, 0.1 + RSS/2), and RSS is χ² with 27 degrees of freedom.
    assert (
        abs(table.omega["mb"] - stats.chi2(27).expect(lambda rss: 13.6 / (0.2 + rss)))
        < 4 * table.omega_se["mb"]
    )


def test_the_prior_is_really_used():
    wrong = gbcal.priors.Normal(5, 0.05)
    table = gbcal.simulate("huber", 1, 50, reps=10, methods=["ws2"], prior=wrong, random_seed=0)
    assert (
        table.coverage["ws2"] == 0 and table.refined["ws2"] == 10 and table.min_ess["ws2"] >= 2000
    )


def test_case_2_puts_five_percent_in_each_tail():
    X, y, theta = study.generate(2, 20_000, random_seed=0)
    noise = (y - X @ theta)[X[:, 0].argsort()]
    assert_allclose(
        [part.std() for part in np.split(noise, [1000, 19_000])],
        [0.01, 0.1, 1],
        rtol=4 / np.sqrt(2000),
    )
    assert_allclose(np.cov(X.T)[0], [1, 0.2, 0.04, 0.008], atol=4 * np.sqrt(2 / 20_000))


@pytest.mark.parametrize(
    "setting",
    [
        s
        for name in ("development", "held-out", "applied", "stress", "tuning", "test")
        for s in study.settings(name)
    ],
    ids=lambda s: f"{s.loss}-{s.case}",
)
def test_each_design_states_its_true_minimiser(setting):
    X, y, theta, *groups = study.generate(setting.case, 20_000, random_seed=0)
    fit = gbcal.fit(X, y, setting.loss, groups=groups[0] if groups else None)
    assert (abs(fit.params - theta) < 4 * fit.summary()["sandwich SE"]).all()


def test_results_do_not_depend_on_workers_or_on_other_methods():
    alone = study.run(SETTINGS, reps=45, random_seed=1)
    identical(study.run(SETTINGS, reps=45, random_seed=1, n_jobs=2), alone)
    one = gbcal.simulate("huber", 2, 60, reps=45, methods=["fi"], draws=300, random_seed=1)
    identical(one, alone.loc["huber"].droplevel([0, 1]).loc[["fi"]])
    assert not alone.equals(study.run(SETTINGS, reps=45, random_seed=2))


@pytest.mark.slow
def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as stream,
    ):
        table = study.run(SETTINGS, reps=45, random_seed=1, n_jobs=-1)
    assert stream.data
    identical(table, study.run(SETTINGS, reps=45, random_seed=1))


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    path = tmp_path / "run.json"
    command = [
        sys.executable,
        "-m",
        "gbcal.study",
        "--reps",
        "40",
        "--seed",
        "5",
        "--workers",
        "1",
        "--output",
        str(path),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while not (path.exists() and json.loads(path.read_text())["cells"][0]["done"]):
            assert process.poll() is None
            time.sleep(0.01)  # every read must find a whole file
        process.kill()
    assert json.loads(path.read_text())["cells"][-1]["done"] < 40
    subprocess.run([*command[:-1], str(tmp_path / "run.csv")], check=True, capture_output=True)
    identical(study.load(path), study.run(study.settings("paper"), reps=40, random_seed=5))
    assert len(pd.read_csv(tmp_path / "run.csv")) == 63
    refused = subprocess.run([*command, "--seed", "6"], capture_output=True, text=True)
    assert refused.returncode == 2 and "seed = 5, not 6" in refused.stderr


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    path.write_text("old")

    def full_disk(_):
        raise OSError

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError):
        _record.write_whole(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_another_study_is_refused_and_the_file_kept(tmp_path):
    def scaled(factor):
        def mine(rng, n):
            return np.ones((n, 1)), factor * rng.normal(size=n), np.zeros(1)

        return [study.Setting("quadratic", mine, 30, draws=200)]

    path = tmp_path / "run.json"
    first = study.run(scaled(1), reps=5, output=path)
    before = path.read_bytes()
    identical(study.run(scaled(1), reps=5, output=path), first)
    for settings, reps, cause in [
        (scaled(1), 6, "reps = 5"),
        (scaled(2), 5, "differ"),
        (SETTINGS, 5, "1 settings"),
        (SETTINGS[:1], 5, "case = mine"),
    ]:
        with pytest.raises(CalibrationError, match=cause):
            study.run(settings, reps=reps, output=path)
    assert path.read_bytes() == before
    for text, cause in [
        ("my notes", "not a readable"),
        ("[1]", "not a readable"),
        ('{"gbcal_study_format": 2}', "Upgrade"),
    ]:
        path.write_text(text)
        with pytest.raises(CalibrationError, match=cause):
            study.run(SETTINGS, reps=5, output=path)
        assert path.read_text() == text


def test_a_file_is_refused_once_a_rate_changes_under_any_of_its_losses(tmp_path, monkeypatch):
    settings = [
        study.Setting(loss, case, 100, methods=["cm-small"], draws=200)
        for loss, case in [("quadratic", 1), ("logistic", "binary")]
    ]
    study.run(settings, reps=3, random_seed=0, output=tmp_path / "run.json")
    monkeypatch.setattr(
        "gbcal._methods.selectors.small_sample._curvature_correction", lambda fit, view: 1.0
    )
    with pytest.raises(CalibrationError, match=r"'logistic', 'binary'.* differ"):
        study.run(settings, reps=3, random_seed=0, output=tmp_path / "run.json")


def test_refusals_are_counted():
    with pytest.warns(CalibrationWarning, match="refused"):
        table = gbcal.simulate(
            "logistic",
            "binary",
            10,
            reps=40,
            methods=["ws2"],
            prior="normal",
            draws=300,
            random_seed=0,
        )
    assert table.failed["ws2"] > 0 and table.failed["ws2"] + table.reps["ws2"] == 40


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"case": 4}, "Choose from '1'"),
        ({"methods": ["mb"]}, "quadratic loss"),
        ({"methods": ["quasi"]}, "likelihood"),
        ({"methods": ["ws9"]}, "no method"),
        ({"methods": []}, "at least one"),
        ({"reps": 0}, "reps"),
        ({"n": 3}, "3 observations"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_seed": -1}, "random_seed"),
        ({"case": lambda rng, n: np.ones(n)}, "must return"),
    ],
)
def test_bad_settings(options, cause):
    with pytest.raises(CalibrationError, match=cause):
        gbcal.simulate(**{"loss": "huber", "case": 1, "n": 50, "reps": 2} | options)


@pytest.mark.slow
@pytest.mark.parametrize("name", _catalog.STUDIES)
def test_stored_results_are_whole_and_the_code_still_gives_them(name):
    record = _record.read(_record.shipped()[name])
    settings = study.settings(name)
    assert (record["seed"], record["reps"]) == (_catalog.SEED, _catalog.STUDIES[name][0])
    assert [cell["setting"] for cell in record["cells"]] == [_setting.describe(s) for s in settings]
    table = study.load(name)
    assert (table.reps + table.failed == record["reps"]).all()
    assert (
        table.drop("llb", level="method", errors="ignore").min_ess >= 0.4 * settings[0].draws
    ).all()
    step = {"selectors": 12, "adjusted": 6}.get(name, 1)  # these two are slow
    for cell, setting in list(zip(record["cells"], settings, strict=True))[::step]:
        assert _run.reproduces(cell["first"], setting, record["seed"], record["reps"])


def test_one_whole_setting_of_the_stored_study():
    again = gbcal.simulate("huber", 2, 100, random_seed=_catalog.SEED)
    pd.testing.assert_frame_equal(
        again, study.load().xs(("huber", "2", 100), level=[0, 1, 2]), rtol=1e-6
    )
