"""Bad channels, lost dimensions, windows and uneven labels cost nobody in a cohort their place."""

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.filling import completed
from jaxsel.data.signals.spatial import standard_montage
from jaxsel.evaluation.visits import people_of
from tests.data.files import cued, noise, prepared, saved, selected
from tests.selection.helpers import FOLDS, covariance_cohort, selector, table_cohort

CAP = ["F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz"]
SMALL = "--max-evaluations", 200, "--population", 20, "--folds", 3, "--subject-folds", 2


def with_bad(seed, *bad):
    raw = cued(24, CAP, seed)
    raw.info["bads"] = list(bad)
    return raw


@pytest.mark.parametrize("kind", ["covariances", "bank"])
def test_a_filled_channel_is_the_interpolated_signal(kind):
    places = standard_montage().get_positions()["ch_pos"]
    nearness = {
        name: 1 / np.linalg.norm(places[name] - places["Fz"]) for name in CAP if name != "Fz"
    }
    nearest = sorted(nearness, key=nearness.get)[-4:]
    mean = np.average(with_bad(0).get_data(nearest), 0, [nearness[name] for name in nearest])
    people = {"lacking": with_bad(0, "Fz"), "whole": with_bad(1, "Pz"), "other": with_bad(2, "F3")}
    recipe = {"covariances": {"bands": {"mu": [8, 13], "beta": [13, 30]}}, "bank": {}}
    found = completed([one.seen_as(kind) for one in jaxsel.prepare(people, recipe).values()])
    assert found.filled == {"Fz": ["lacking"], "Pz": ["whole"], "F3": ["other"]}
    right = jaxsel.prepare(with_bad(0).apply_function(lambda _: mean, "Fz"), recipe)["subject"]
    filled = found.subjects[0]
    expected = right.seen_as(kind).in_order(filled.feature_names).X
    np.testing.assert_allclose(filled.X, expected, atol=2e-3 * np.abs(expected).max())
    assert len({one.feature_names for one in found.subjects}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("way", [["--cohort"], ["--shared", "--classifier", "ridge"]])
def test_everyone_has_a_bad_channel_of_their_own(cli, tmp_path, way):
    for seed, bad in enumerate(CAP):
        raw = (
            with_bad(seed, bad)
            if seed
            else with_bad(seed).apply_function(lambda x: 0 * x + 1e-6, bad)
        )
        saved(raw, tmp_path / f"S{seed}_raw.fif")
    recipe = f"preprocessing = {{ reference = 'average', channels = {CAP} }}"
    assert (
        "Left out, as they are flat or railed: F3"
        in prepared(cli, tmp_path, tmp_path, recipe=recipe)[1]
    )
    out = tmp_path / "out"
    status, output, errors = cli(
        "select", tmp_path / "features.h5", *way, *SMALL, "--max-features", 2, "-o", out
    )
    assert status == 0, errors
    output = " ".join(output.split())
    assert pd.read_csv(out / "results.csv").subject.nunique() == 8
    assert "filled in from their neighbours: F3 for S0; Fz for S1" in output
    for text in (output, (out / "report.html").read_text("utf-8")):
        assert "Some kept channels were interpolated:" in text and "C3 in S3" in text
    if way == ["--cohort"]:
        new = saved(with_bad(9), tmp_path / "new_raw.fif")
        assert cli("calibrate", out, new, "-o", tmp_path / "own.npz")[0] == 0
        _, _, said = cli("predict", tmp_path / "own.npz", saved(with_bad(10), new))
        assert "24 of 24 right" in said


def test_patients_with_bad_channels_of_their_own_are_pooled(cli, tmp_path):
    for seed, bad in enumerate(CAP[:6]):
        saved(with_bad(seed, bad), tmp_path / f"{'xy'[seed % 2]}{seed}_raw.fif")
    prepared(cli, tmp_path, tmp_path, recipe="files.pattern = '(?P<subject>(?P<label>.).)_'")
    rows, output = selected(cli, tmp_path / "features.h5")
    assert (rows.n_test.sum(), rows.n_features[0], "F3 for x0" in output) == (144, 24, True)


@pytest.mark.slow
def test_interpolated_channels_and_removed_components_cost_nobody_their_place(cli, tmp_path):
    for seed in range(6):
        raw, mixing, component = with_bad(seed), np.eye(8), noise(8, seed=seed)
        if seed == 0:
            mixing[1] = [0.4, 0, 0.4, 0, 0.2, 0, 0, 0]
        if seed == 1:
            component -= component.mean()
            mixing -= np.outer(component, component) / (component @ component)
        saved(
            raw.apply_function(mixing.__matmul__, channel_wise=False), tmp_path / f"S{seed}_raw.fif"
        )
    prepared(cli, tmp_path, tmp_path, recipe="[covariances]")
    options = "--cohort", "--by", "channel", "--count", 4, "--classifier", "tangent-ridge"
    status, output, errors = cli(
        "select", tmp_path / "features.h5", *options, *SMALL, "-o", tmp_path / "out"
    )
    assert status == 0, errors
    scores = pd.read_csv(tmp_path / "out" / "results.csv").groupby("subject").held_out.mean()
    assert (len(scores), scores.min() > 0.8) == (6, True)
    assert "The covariances of S0, S1 lack some dimensions" in output


@pytest.mark.slow
def test_select_cohort_keeps_groups_whole_and_gives_the_commands_rows(cli, tmp_path):
    subjects, trials = np.repeat(list("abcdef"), 48), np.arange(288) // 4
    X, y = noise(72, 20)[trials] + 0.3 * noise(288, 20, seed=1), trials % 2
    frame = pd.DataFrame(X).add_prefix("f").assign(label=y, trial=trials % 12, subject=subjects)
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert (
        cli(
            "select",
            tmp_path / "t.csv",
            "--cohort",
            *SMALL,
            "--max-features",
            4,
            "-o",
            tmp_path / "out",
        )[0]
        == 0
    )
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    own = jaxsel.select_cohort(selector(), X, y, subjects, groups=frame.trial, **FOLDS).results
    np.testing.assert_allclose(
        own[["held_out", "baseline"]], rows[["held_out", "baseline"]], atol=1e-6
    )
    assert own.baseline.mean() < 0.7
    with pytest.warns(UserWarning, match="stay in one fold"):
        unnamed = jaxsel.select_cohort(selector(), X, y, subjects, **FOLDS)
    assert unnamed.results.baseline.mean() < 0.7


def test_a_person_under_two_names_is_held_out_once(cli, tmp_path):
    X, y, names = table_cohort()
    X, y = np.r_[X, X[names == "s3"]], np.r_[y, y[names == "s3"]]
    names = np.r_[names, ["again"] * np.sum(names == "s3")].astype(object)
    rows = np.flatnonzero(names == "s1")
    names[rows] = np.where(np.arange(len(rows)) < len(rows) // 2, "s1_day1", "s1_day2")
    with pytest.warns(UserWarning, match="s1 has s1_day1, s1_day2|repeats the trials of s3"):
        cohort = jaxsel.select_cohort(selector(), X, y, names, **FOLDS)
    assert cohort.left_out == {"again": "it repeats the trials of s3"}
    pd.DataFrame(X).add_prefix("f").assign(label=y, subject=names).to_csv(tmp_path / "t.csv")
    status, output, _ = cli(
        "select", tmp_path / "t.csv", "--cohort", "--optimizer", "none", "-o", tmp_path / "out"
    )
    assert (status, "Left out subject again" in output) == (0, True)
    for results in cohort.results, pd.read_csv(tmp_path / "out/results.csv"):
        assert set(results.subject) == set(table_cohort()[2])
        assert np.sum(results.subject == "s1") == 2  # a fold for each visit


def test_which_names_are_one_person():
    for same in (["1_20240311", "1_20240318"], ["ann_pre", "ann_post"], ["S1_EC", "S1_EO"]):
        assert len(set(people_of([*same, "bo"]).values())) == 2
    for different in (
        "H_S1 MDD_S1",
        "ill_1 ill_2 well_1 well_2",
        "1 01 2",
        "S1 s2",
        "a/x a/y",
        "R1 R2",
        "G1_S1 G2_S1",
    ):
        assert list(people_of(different.split()).values()) == different.split()


@pytest.mark.parametrize(
    "classifier", ["ridge", pytest.param("tangent-ridge", marks=pytest.mark.slow)]
)
def test_uneven_labels_do_not_spoil_a_calibration(classifier):
    make = table_cohort if classifier == "ridge" else covariance_cohort
    model = jaxsel.select_cohort(selector(classifier), *make(0, 1.3), **FOLDS).model
    scores = []
    for seed in range(1, 9):
        X, y, _ = make(seed, 1.3, n_subjects=1, n_trials=400)
        uneven = np.r_[0:72:2, 1:8:2]
        given = [(X[uneven], y[uneven]), (X[uneven],), (X[:40],)]
        scores.append(
            [np.mean(jaxsel.calibrate(model, *one).predict(X[80:]) == y[80:]) for one in given]
        )
    labelled, unlabelled, even = np.mean(scores, axis=0)
    assert labelled > max(unlabelled + 0.04, even - 0.025)
