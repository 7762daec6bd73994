"""The warning of eyes and muscles, on simulated features."""

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from jaxsel.selection.artifacts import artifacts_of, replaced

NAMES = ["Fp1_delta", "T7_gamma", "C3_mu", "C4_mu", "Cz_beta", "Pz_delta", "O1_mu", "P3_beta"]
WARNING = "may not rest on the brain alone"


@pytest.mark.parametrize(
    ("channel", "band", "edges", "expected"),
    [
        ("AF7", "x", (1, 4), "eyes"),
        ("F8", "mu", (8, 13), "eyes"),
        ("Fpz", "mean_2", (np.nan, np.nan), "eyes"),
        ("VEOG", "beta", (13, 30), "eyes"),
        ("T8", "35Hz", (np.nan, np.nan), "muscles"),
        ("T3", "gamma", (np.nan, np.nan), "muscles"),
        ("Fp2", "high_beta", (20, 30), "muscles"),
        ("AF7", "mu", (10, 14), ""),
        ("T7", "delta", (1, 4), ""),
        ("C3", "gamma", (30, 45), ""),
        ("FC1", "delta", (1, 4), ""),
        ("column", "7", (np.nan, np.nan), ""),
    ],
)
def test_which_features_are_suspect(channel, band, edges, expected):
    assert artifacts_of([channel], [band], [edges], {}) == (expected,)


def test_a_filter_that_removes_slow_waves_clears_the_eyes():
    recipe = {"preprocessing": {"band_pass": {"low": 10, "high": 20}}}
    assert artifacts_of(["Fp1"], ["activity"], [(0, 80)], recipe) == ("",)


def test_the_next_best_take_the_place_of_suspects():
    weights, is_suspect = np.array([1.0, 1, 0, 0, 0]), np.array([1, 0, 1, 0, 0], bool)
    found = replaced(weights, is_suspect, np.arange(5), np.array([2, 1, 4, 3, 0]))
    assert found.tolist() == [0, 1, 0, 0, 1]


def table_with(shifts, path, n_subjects=1):
    rng, y = np.random.default_rng(0), np.arange(80 * n_subjects) % 2
    table = pd.DataFrame(rng.normal(size=(len(y), len(NAMES))), columns=NAMES)
    for name, shift in shifts.items():
        table[name] += shift * y
    subjects = np.repeat([f"s{n}" for n in range(n_subjects)], 80)
    table.assign(label=np.array(["a", "b"])[y], subject=subjects).to_csv(path, index=False)
    return table, y


@pytest.mark.parametrize(("name", "source"), [("Fp1_delta", "eyes"), ("T7_gamma", "muscles")])
def test_a_choice_that_leans_on_them_is_scored_without(cli, tmp_path, name, source):
    table, y = table_with({name: 5, "C3_mu": 1.5}, tmp_path / "t.csv")
    options = "--optimizer", "k-best", "--classifier", "lda", "--max-features", 1
    status, output, _ = cli("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")
    rows, said = pd.read_csv(tmp_path / "out" / "results.csv"), " ".join(output.split())
    alone = LinearDiscriminantAnalysis().fit(table[["C3_mu"]], y).score(table[["C3_mu"]], y)
    assert (status, rows.held_out.mean() > 0.95) == (0, True)
    assert rows.without_artifacts.mean() == pytest.approx(alone, abs=0.04)
    for text in said, (tmp_path / "out" / "report.html").read_text("utf-8"):
        assert WARNING in text
        assert f"such as {name}, which may come from the {source}" in text
        assert "100% of what the folds kept and 100% of what the search on all" in text
        assert f"held-out score is {rows.without_artifacts.mean():.1%}" in text


def test_a_choice_of_motor_rhythms_gets_no_warning(cli, tmp_path):
    table_with({"C3_mu": 2}, tmp_path / "t.csv")
    options = "--optimizer", "k-best", "--classifier", "lda", "--max-features", 1
    output = cli("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")[1]
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    assert "Warning" not in output
    assert rows.without_artifacts.equals(rows.held_out)


@pytest.mark.slow
def test_a_cohort_is_scored_without_them_too(cli, tmp_path):
    table_with({"Fp1_delta": 5, "C3_mu": 1.5}, tmp_path / "t.csv", n_subjects=6)
    options = "--cohort", "--max-features", 1, "--max-evaluations", 50
    output = cli("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")[1]
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    assert WARNING in " ".join(output.split())
    # Classes 1.5 standard deviations apart can be told apart 77% of the time.
    assert rows.without_artifacts.mean() == pytest.approx(0.773, abs=0.05)
