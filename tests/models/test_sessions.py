"""Following sessions, on simulated trials."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import jaxsel
from jaxsel.data.bank import Bank
from jaxsel.transforms.sessions import CovarianceFollower, Timeline
from tests import banks
from tests.helpers import covariances

SETTINGS = {"population": 10, "max_evaluations": 40, "cv": 3, "align": "session"}
OPTIONS = "--population", 10, "--max-evaluations", 40, "--inner-cv", 3


@pytest.mark.parametrize("seed", range(5))
def test_a_trial_is_moved_by_its_sessions_training_trials_or_by_those_before_it(seed):
    rng = np.random.default_rng(seed)
    values, start = rng.standard_normal((30, 2)), rng.standard_normal(2)
    values[rng.integers(30), 0] = np.nan
    sessions, places, is_known = rng.integers(3, size=30), rng.permutation(30), rng.random(30) < 0.5
    found = Timeline(sessions, places, is_known).means(values, start)
    for row in range(30):
        counted = (sessions == sessions[row]) & (
            is_known if is_known[row] else places < places[row]
        )
        expected = np.nanmean([*values[counted], start, start, start], axis=0)
        np.testing.assert_allclose(found[row], expected)


def test_covariances_are_whitened_by_their_own_channels_running_mean():
    X, kept = covariances()[0][:, 0], np.array([1, 0, 1, 1, 0, 0], bool)
    follower = CovarianceFollower.fit(X[:20], np.ones(20, bool), kept[None], False, None)
    found, own = follower.follow(X[20:], Timeline.of_new(28)), X[:, kept][:, :, kept]

    def root(matrix):
        return scipy.linalg.sqrtm(matrix + 0.01 * np.trace(matrix) / 3 * np.eye(3))

    start = own[:20].mean(axis=0)
    change = root(start) @ np.linalg.inv(root((3 * start + own[20:30].sum(axis=0)) / 13))
    np.testing.assert_allclose(found[10][kept][:, kept], change @ own[30] @ change.T, rtol=1e-6)
    assert not found[:, ~kept].any()


def drifting(kind):
    """Three sessions of 32 trials. Each has an offset, or a gain for each channel, of its own."""
    rng, y, sessions = np.random.default_rng(0), banks.labels(96), np.repeat([0, 1, 2], 32)
    if kind == "table":
        X = rng.standard_normal((96, 6)) + 3 * y[:, None] * (np.arange(6) < 2)
        return X + np.array([0, 6, -6])[sessions, None], y, sessions
    gains = np.array([[1] * 6, [1, 1, 3, 1, 1, 1], [1, 1, 1, 3, 1, 1]])[sessions, :, None]
    bank = jaxsel.prepare(banks.as_epochs(gains * banks.signals("rhythm", y), y), banks.RECIPE)[
        "subject"
    ].bank
    mu = bank.values[..., :12].astype(float)
    return bank if kind == "bank" else mu @ mu.mT, y, sessions


def changed_after(X, row):
    values = (X.values if isinstance(X, Bank) else X).copy()
    values[row:] *= 5
    return Bank(values, X.cells) if isinstance(X, Bank) else values


@pytest.mark.parametrize(
    ("kind", "classifier"),
    [
        ("table", "ridge"),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in [("covariances", "csp-lda"), ("bank", "bank-ridge")]
        ),
    ],
)
def test_a_new_session_is_followed_as_its_trials_come(kind, classifier, tmp_path):
    X, y, sessions = drifting(kind)
    selector = jaxsel.Selector("none", classifier, **SETTINGS)
    cv = [(np.flatnonzero(sessions != n), np.flatnonzero(sessions == n)) for n in range(3)]
    aligned = jaxsel.evaluate(selector, X, y, cv=cv, groups=sessions).held_out[0]
    assert aligned.mean() > 0.8
    if kind == "table":
        plain = jaxsel.Selector("none", classifier, **SETTINGS | {"align": None})
        assert jaxsel.evaluate(plain, X, y, cv=cv, groups=sessions).held_out.min() < 0.6

    selector.fit(X[:64], y[:64], sessions[:64]).save(tmp_path / "m.npz")
    predicted = jaxsel.load_model(tmp_path / "m.npz").predict(X[64:], as_is=True)
    assert np.mean(predicted == y[64:]) == aligned[2]
    first, second = (selector.decision_function(one[64:]) for one in (X, changed_after(X, 80)))
    np.testing.assert_array_equal(first[:16], second[:16])
    assert not np.allclose(first[16:], second[16:], atol=0.01)


def table_of(path, n_subjects=1):
    X, y, sessions = drifting("table")
    table = pd.DataFrame(X, columns=list("abcdef")).assign(label=y, session=sessions + 1)
    rng = np.random.default_rng(1)
    parts = [table.assign(subject=f"s{n}", c=rng.standard_normal(96)) for n in range(n_subjects)]
    pd.concat(parts).to_csv(path, index=False)
    return path


def test_the_command_the_study_and_predict_follow_a_tables_sessions(cli, tmp_path):
    path, (X, y, sessions) = table_of(tmp_path / "t.csv"), drifting("table")
    options = "--optimizer", "none", "--classifier", "ridge", "--group-column", "session", *OPTIONS
    assert cli("select", path, *options, "--align", "session", "-o", tmp_path / "a")[0] == 0
    study = {"data": path, "optimizers": "none", "classifiers": "ridge", "protocol": "sessions"}
    swept = jaxsel.run_sweep(
        study | {"align": "session", "inner_cv": 3}, tmp_path / "b", progress=False
    )
    X = pd.read_csv(path)[list("abcdef")]
    expected = jaxsel.evaluate(jaxsel.Selector("none", "ridge", **SETTINGS), X, y, groups=sessions)
    for rows in pd.read_csv(tmp_path / "a" / "results.csv"), swept.results:
        assert rows.held_out.tolist() == pytest.approx(expected.held_out[0].tolist())

    assert cli("predict", tmp_path / "a", path, "-o", tmp_path / "p.csv")[0] == 0
    model = jaxsel.load_model(tmp_path / "a" / "models" / "s0.npz")
    each = np.hstack([model.predict(X[sessions == n]) for n in range(3)])
    assert pd.read_csv(tmp_path / "p.csv").predicted.tolist() == each.astype(int).tolist()


@pytest.mark.slow
def test_a_cohort_follows_each_subjects_sessions(cli, tmp_path):
    path = table_of(tmp_path / "t.csv", n_subjects=4)
    options = "--cohort", "--max-features", 2, "--group-column", "session", *OPTIONS
    assert cli("select", path, *options, "--align", "session", "-o", tmp_path / "a")[0] == 0
    assert pd.read_csv(tmp_path / "a" / "results.csv").held_out.mean() > 0.8
    X, y, _ = drifting("table")
    model = jaxsel.load_model(tmp_path / "a" / "models" / "all_subjects.npz")
    assert (
        np.mean(
            jaxsel.calibrate(model, X[:32], y[:32].astype(str)).predict(X[32:64])
            == y[32:64].astype(str)
        )
        > 0.8
    )
