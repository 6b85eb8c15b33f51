"""Two promises: programs written for a release keep working, and their study files open."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import released_program
from numpy.testing import assert_allclose

from gbcal import study

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "released.json").read_text(encoding="utf-8"))


def test_every_released_name_and_argument_remains_in_its_order():
    now = released_program.names()
    for name, parts in RELEASED["names"].items():
        assert [part for part in now[name] if part in parts] == parts, name


def test_every_public_name_and_argument_is_on_record():
    """To add one is to promise it, so it must be added to released.json by hand."""
    missing = {
        name: parts
        for name, parts in released_program.names().items()
        if name not in RELEASED["names"] or set(parts) - set(RELEASED["names"][name])
    }
    assert missing == {}


@pytest.mark.filterwarnings("ignore:The prior is too strong")
def test_a_released_program_gives_the_same_numbers():
    now = released_program.values(RELEASED["studies"])
    for name, values in RELEASED["values"].items():
        # The custom loss has numerical derivatives, whose rounding error sets this tolerance.
        assert_allclose(now[name], values, rtol=1e-5, atol=1e-12, err_msg=name)


def test_a_format_1_file_opens_whole():
    path = DATA / "study_format_1.json"
    table, cells = study.load(path), json.loads(path.read_text(encoding="utf-8"))["cells"]
    sums = [sums for cell in cells for sums in cell["sums"].values()]
    assert_allclose(table.omega * table.reps, [each["omega"] for each in sums])
    assert_allclose(table.coverage * table.reps, [each["coverage"] for each in sums])
    assert table.attrs["settings"] == [cell["setting"] for cell in cells]


def test_an_interrupted_format_1_file_resumes(tmp_path):
    path = shutil.copy(DATA / "study_format_1.json", tmp_path)
    assert list(study.load(path).reps) == [40, 40, 20, 20]
    settings = [
        study.Setting(loss, case, 80, methods=["ws2", "cm-small"], draws=300, detail=True)
        for loss, case in [("huber", 3), ("logistic", "binary")]
    ]
    resumed = study.run(settings, reps=40, random_seed=11, output=path)
    pd.testing.assert_frame_equal(resumed, study.run(settings, reps=40, random_seed=11), rtol=1e-6)
