"""A cohort, a shared subset, a sweep over sizes and a calibrated model of version 1.

The trials are simulated, and the files are never written anew. `stopped` and `sizes_stopped` hold
finished runs and checkpoints. A second `--shared` command was stopped in `shared`, and left only
the results of the first. `sweep_v2` is the same sweep over sizes, stopped with version 2 of the
saved work.
"""

import shutil

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.report.page import page
from tests.helpers import ROOT

STORED = ROOT / "tests" / "stored" / "cohort_v1"
STORE = STORED / "features.h5"
OPTIONS = (
    *("--population", 8, "--max-evaluations", 96, "--max-features", 3),
    *("--folds", 3, "--subject-folds", 3),
)


def assert_same_tables(folder, other):
    names = sorted(path.name for path in other.glob("*.csv"))
    assert sorted(path.name for path in folder.glob("*.csv")) == names != []
    for name in names:
        tables = (pd.read_csv(each / name) for each in (folder, other))
        pd.testing.assert_frame_equal(
            *(one.drop(columns="seconds", errors="ignore") for one in tables)
        )


def saved_files(folder):
    paths = [*folder.glob("runs/*"), *folder.glob("checkpoints/*")]
    return {(path.name, path.read_bytes()) for path in paths}


@pytest.mark.parametrize("name", ["finished", "shared", "sizes_finished"])
def test_finished_folders_have_a_report(name, real_reports):
    expected = pd.read_csv(STORED / name / "results.csv").held_out.mean()
    assert f"{expected:.1%}" in page(jaxsel.report.load(STORED / name))


@pytest.mark.parametrize(("name", "n_missing"), [("stopped", 2), ("sizes_stopped", 5)])
def test_stopped_folders_show_the_rows_that_they_have(name, n_missing):
    results = jaxsel.report.load(STORED / name)
    expected = pd.read_csv(STORED / name.replace("stopped", "finished") / "results.csv")
    both = results.runs.merge(expected, on=["subject", "fold"])
    assert results.n_missing == n_missing
    assert len(both) == len(results.runs) > 0
    assert both.held_out_x.tolist() == pytest.approx(both.held_out_y.tolist())


@pytest.mark.parametrize(
    ("names", "command"),
    [
        (["stopped", "finished"], ("select", STORE, "--cohort", *OPTIONS)),
        (["shared"], ("select", STORE, "--shared", "--classifier", "ridge", *OPTIONS)),
        (
            ["sizes_stopped", "sizes_finished", "../sweep_v2/stopped"],
            ("sweep", STORED / "study.toml"),
        ),
    ],
)
@pytest.mark.slow
def test_an_old_folder_gives_what_a_new_one_does_and_keeps_its_runs(names, command, cli, tmp_path):
    assert cli(*command, "-o", tmp_path / "new")[0] == 0
    for number, name in enumerate(names):
        folder = shutil.copytree(STORED / name, tmp_path / str(number))
        before = saved_files(folder)
        status, output, _ = cli(*command, "-o", folder)
        assert (status, output.count("are computed again")) == (0, int(bool(before)))
        assert saved_files(folder) > before
        assert_same_tables(folder, tmp_path / "new")


def test_a_stopped_folder_of_version_2_shows_its_rows():
    results = jaxsel.report.load(STORED.with_name("sweep_v2") / "stopped")
    assert results.n_missing == 8
    assert len(results.runs) > 0


def test_a_calibrated_model_decides_as_it_did():
    person, later = (pd.read_csv(STORED / name) for name in ("person.csv", "later_trials.csv"))
    stored = jaxsel.load_model(STORED / "calibrated.npz")
    for model in (stored, jaxsel.calibrate(stored, person.drop(columns="label"), person.label)):
        decisions = model.predictor.decisions(model.completed(later))[0]
        np.testing.assert_allclose(decisions, later.decision, atol=1e-5)
