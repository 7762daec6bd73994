"""The warning of eyes and muscles, on simulated features."""

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import jaxsel
from jaxsel.selection.artifacts import artifacts_of
from tests import banks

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
        ("AF7", "mu", (10, 14), "eyes"),
        ("T7", "delta", (1, 4), ""),
        ("C3", "gamma", (30, 45), ""),
        ("FC1", "delta", (1, 4), ""),
        ("column", "7", (np.nan, np.nan), ""),
    ],
)
def test_which_features_are_suspect(channel, band, edges, expected):
    assert artifacts_of([channel], [band], [edges], {}) == (expected,)


def test_a_filter_that_removes_fast_waves_clears_the_muscles():
    recipe = {"preprocessing": {"band_pass": {"low": 10, "high": 20}}}
    assert artifacts_of(["T7", "Fp1"], ["activity"] * 2, [(0, 80)] * 2, recipe) == ("", "eyes")


def table_with(shifts, path, n_subjects=1):
    rng, y = np.random.default_rng(0), np.arange(80 * n_subjects) % 2
    table = pd.DataFrame(rng.normal(size=(len(y), len(NAMES))), columns=NAMES)
    for name, shift in shifts.items():
        table[name] += shift * y
    subjects = np.repeat([f"s{n}" for n in range(n_subjects)], 80)
    table.assign(label=np.array(["a", "b"])[y], subject=subjects).to_csv(path, index=False)
    return table, y


@pytest.mark.parametrize(("name", "source"), [("Fp1_delta", "eyes"), ("T7_gamma", "muscles")])
def test_a_choice_that_leans_on_them_is_scored_without_and_with_them_alone(
    cli, tmp_path, name, source
):
    table, y = table_with({name: 3}, tmp_path / "t.csv")
    options = "--optimizer", "k-best", "--classifier", "ridge", "--max-features", 1
    options += "--artifacts", "allow"
    status, output, _ = cli("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")
    rows, said = pd.read_csv(tmp_path / "out" / "results.csv"), " ".join(output.split())
    alone = LinearDiscriminantAnalysis().fit(table[NAMES[:2]], y).score(table[NAMES[:2]], y)
    assert (status, rows.held_out.mean() > 0.85, rows.without_artifacts.mean()) == (0, True, 0.5)
    assert rows.artifacts_alone.mean() == pytest.approx(alone, abs=0.04)
    for text in said, (tmp_path / "out" / "report.html").read_text("utf-8"):
        assert WARNING in text
        assert f"such as {name}, which may come from the {source}" in text
        assert "100% of what the folds kept and 100% of what the search on all" in text
        assert "regressed out, the held-out score is 50.0%" in text
        assert f"alone it is {rows.artifacts_alone.mean():.1%}. The first is a lower bound" in text


def checked(cli, folder, planted, features, channels=banks.CHANNELS, *options):
    epochs = banks.epochs(planted, n_trials=100).pick(channels)
    jaxsel.prepare(epochs, {"features": [features], "covariances": {}}, output=folder / "f.h5")
    options = options or ("--optimizer", "none", "--classifier", "ridge")
    output = cli("select", folder / "f.h5", *options, "-o", folder / "out")[1]
    return pd.read_csv(folder / "out" / "results.csv").mean(numeric_only=True), " ".join(
        output.split()
    )


def test_a_gaze_is_caught_in_features_far_from_the_eyes(cli, tmp_path):
    kept = "--keep", "C3", "--by", "channel", "--count", 1
    options = "--optimizer", "k-best", "--classifier", "ridge", *kept
    scores, output = checked(
        cli, tmp_path, "gaze", {"kind": "window_means", "count": 3}, banks.CHANNELS, *options
    )
    assert min(scores.held_out, scores.artifacts_alone) > 0.95
    assert scores.without_artifacts < 0.7
    assert WARNING in output


@pytest.mark.parametrize(
    "classifier", ["ridge", pytest.param("tangent-ridge", marks=pytest.mark.slow)]
)
def test_a_motor_rhythm_loses_little_and_gets_no_warning(classifier, cli, tmp_path):
    options = "--optimizer", "none", "--classifier", classifier
    scores, output = checked(
        cli, tmp_path, "rhythm", {"kind": "band_power"}, banks.CHANNELS, *options
    )
    assert scores.held_out > 0.9
    assert scores.without_artifacts > scores.held_out - 0.02
    assert scores.artifacts_alone < 0.65
    assert "Warning" not in output


def test_without_a_channel_near_the_eyes_they_cannot_be_checked(cli, tmp_path):
    scores, output = checked(cli, tmp_path, "gaze", {"kind": "window_means"}, banks.CHANNELS[2:])
    assert "without_artifacts" not in scores
    for text in output, (tmp_path / "out" / "report.html").read_text("utf-8"):
        assert "No channel lies near the eyes, so their part in the score cannot be checked" in text


@pytest.mark.slow
def test_a_cohort_is_scored_without_them_too(cli, tmp_path):
    table_with({"Fp1_delta": 5, "C3_mu": 1.5}, tmp_path / "t.csv", n_subjects=6)
    options = "--cohort", "--max-features", 2, "--max-evaluations", 50, "--artifacts", "allow"
    output = cli("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")[1]
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    assert WARNING in " ".join(output.split())
    # Classes 1.5 standard deviations apart can be told apart 77% of the time.
    assert rows.without_artifacts.mean() == pytest.approx(0.773, abs=0.05)
