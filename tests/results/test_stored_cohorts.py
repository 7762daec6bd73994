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
from jaxsel.selection.artifacts import ALONE
from tests.helpers import ROOT

STORED = ROOT / "tests" / "stored" / "cohort_v1"
STORE = STORED / "features.h5"
OPTIONS = (
    *("--population", 8, "--max-evaluations", 96, "--max-features", 3),
    *("--folds", 3, "--subject-folds", 3),
)
SCORES = ["held_out", "baseline", "search_score", "n_selected", "n_evaluations", "kappa"]


def assert_alike(folder, stored, table, columns):
    found, expected = (pd.read_csv(each / f"{table}.csv") for each in (folder, STORED / stored))
    added = (*ALONE, "hypervolume", "best_cost") if table == "results" else ()
    assert [name for name in found if name not in added] == list(expected)
    pd.testing.assert_frame_equal(found[columns], expected[columns], atol=1e-4)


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


@pytest.mark.parametrize(("name", "n_reused"), [("stopped", 2), ("finished", 4)])
@pytest.mark.slow
def test_a_cohort_goes_on(name, n_reused, cli, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "out")
    status, output, _ = cli("select", STORE, "-o", folder, "--cohort", *OPTIONS)
    assert status == 0
    assert f"{n_reused} of 4 searches were already" in output
    controls = ["uncalibrated", "cohort_all", "elimination"]
    assert_alike(folder, "finished", "results", ["subject", "fold", *SCORES, *controls])
    assert_alike(folder, "finished", "selected", ["feature", "weight", "frequency"])
    assert_alike(folder, "finished", "calibration", ["subject", "trials", "held_out"])
    assert_alike(folder, "finished", "front", ["size", "score", "kept"])
    assert jaxsel.load_model(folder / "models" / "all_subjects.npz").prior is not None


@pytest.mark.parametrize(
    ("name", "n_reused"),
    [("sizes_stopped", 9), ("sizes_finished", 14), ("../sweep_v2/stopped", 6)],
)
@pytest.mark.slow
def test_a_sweep_over_sizes_goes_on(name, n_reused, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "out")
    assert jaxsel.run_sweep(STORED / "study.toml", folder, progress=False).n_reused == n_reused
    assert_alike(folder, "sizes_finished", "results", ["subject", "fold", *SCORES])
    assert_alike(folder, "sizes_finished", "curve", ["size", "held_out", "search_score", "chosen"])
    assert_alike(folder, "sizes_finished", "front", ["size", "score", "kept", "standard_error"])
    assert_alike(folder, "sizes_finished", "permutations", ["shuffle", "held_out"])
    assert_alike(folder, "sizes_finished", "history", ["evaluations", "best_cost"])
    assert_alike(folder, "sizes_finished", "adaptation", ["scale", "probability"])


@pytest.mark.slow
def test_a_shared_subset_is_found_again_in_its_folder(cli, tmp_path):
    folder = shutil.copytree(STORED / "shared", tmp_path / "out")
    assert cli("select", STORE, "-o", folder, "--shared", "--classifier", "ridge", *OPTIONS)[0] == 0
    assert_alike(folder, "shared", "results", ["subject", "fold", *SCORES])
    assert_alike(folder, "shared", "selected", ["subject", "feature", "weight", "frequency"])
    assert_alike(folder, "shared", "front", ["subject", "size", "score", "kept"])


def test_a_calibrated_model_decides_as_it_did():
    person, later = (pd.read_csv(STORED / name) for name in ("person.csv", "later_trials.csv"))
    stored = jaxsel.load_model(STORED / "calibrated.npz")
    for model in (stored, jaxsel.calibrate(stored, person.drop(columns="label"), person.label)):
        decisions = model.predictor.decisions(model.completed(later))[0]
        np.testing.assert_allclose(decisions, later.decision, atol=1e-5)
