"""`jaxsel.select_cohort`, on simulated subjects."""

from operator import itemgetter

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import RFE
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler, scale

import jaxsel
from jaxsel.classifiers import Ridge
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.runtime.programs import double_precision
from jaxsel.selection.designs.cohort import scoring
from jaxsel.selection.designs.cohort.refitter import Refitter
from jaxsel.selection.members import SubjectFolds
from jaxsel.transforms.alignment import FeatureSpace, TangentSpace
from jaxsel.transforms.planes import Labelled, Planes, adapted, fit_planes
from tests.selection.helpers import (
    COHORTS,
    FOLDS,
    N_TRIALS,
    covariance_cohort,
    selector,
    table_cohort,
)

SCORES = ["held_out", "uncalibrated", "baseline", "cohort_all", "elimination"]
SPLITS = list(StratifiedKFold(3, shuffle=True, random_state=0).split(*[np.arange(24) % 2] * 2))


@pytest.mark.parametrize("classifier", COHORTS)
@pytest.mark.slow
def test_a_cohort_finds_what_was_planted_and_beats_own_trials(classifier):
    found = jaxsel.select_cohort(selector(classifier), *COHORTS[classifier](), **FOLDS)
    assert found.support[: 2 if classifier == "tangent-ridge" else 4].all()
    assert found.support.sum() == 4
    assert found.results.groupby("subject").size().tolist() == [3] * 8
    means = found.results[SCORES].mean()
    assert min(means.held_out, means.uncalibrated) > means.baseline


@pytest.mark.parametrize("classifier", ["ridge", "tangent-ridge"])
@pytest.mark.slow
def test_pure_noise_scores_chance(classifier):
    cohorts = (COHORTS[classifier](seed, classifier != "ridge") for seed in range(6))
    results = [jaxsel.select_cohort(selector(classifier), *c, **FOLDS).results for c in cohorts]
    means = sum(each[[*SCORES, "search_score"]].mean() for each in results) / len(results)
    # 1,152 trials give a standard error of 1.5 points.
    assert means[SCORES].tolist() == pytest.approx([0.5] * len(SCORES), abs=0.045)
    assert means.search_score > means.held_out


@pytest.mark.parametrize("classifier", COHORTS)
@pytest.mark.slow
def test_a_subjects_test_trials_change_no_subset_prior_or_alignment(classifier, monkeypatch):
    """The first subject's first fold is watched, in every model that is scored on it."""
    X, y, subjects = COHORTS[classifier]()
    (given, tested), test, learned = SPLITS[0], scoring.Scorer.test, []

    def noting(scorer, fitted, *arguments, **options):
        found = test(scorer, fitted, *arguments, **options)
        for row in np.flatnonzero((scorer.places["tested"] == "s0") & (scorer.places["fold"] == 0)):
            of_run = itemgetter(scorer.places["run"][row])
            learned.extend(map(of_run, jax.tree.leaves((fitted.weights, fitted.model))))
            # With all but one test trial changed, the last shows what the fold has learned.
            of_the_last = [each[..., tested[-1]] for each in found.decisions]
            scores = found._replace(decisions=of_the_last)
            learned.extend(part[row] for part in jax.tree.leaves(scores))
        return found

    def only_the_last(labels, splits):
        return of(labels, [[(given, tested[-1:]), *own[1:]] for own in splits])

    of = SubjectFolds.of
    monkeypatch.setattr(scoring.Scorer, "test", noting)
    monkeypatch.setattr(SubjectFolds, "of", only_the_last)

    def learned_with(changed):
        other = X.copy()
        other[changed] = 1e3 * COHORTS[classifier](seed=1)[0][changed]
        learned.clear()
        jaxsel.select_cohort(selector(classifier), other, y, subjects, **FOLDS)
        return list(learned)

    expected = learned_with([])
    assert len(expected) > 20
    np.testing.assert_equal(learned_with(tested[:-1]), expected)
    with pytest.raises(AssertionError):
        np.testing.assert_equal(learned_with(given[:5]), expected)


@pytest.mark.parametrize("classifier", ["ridge", "tangent-ridge"])
def test_trials_that_are_not_given_change_no_alignment_or_calibration(classifier):
    X, y = (part[:N_TRIALS] for part in COHORTS[classifier]()[:2])
    is_on, is_given = np.arange(X.shape[1]) < 4, np.arange(N_TRIALS) < 16
    space = (
        FeatureSpace.of(1.0 * is_on, True)
        if X.ndim == 2
        else TangentSpace.of(is_on[None], 0.01, True)
    )

    def learned(trials, labels):
        vectors = space.align(trials, is_given).vectors
        given = Labelled(vectors, labels, ClassWeights.checked("balanced", [0, 1])).only(is_given)
        start = Planes(np.ones((1, vectors.shape[1])), np.zeros(1))
        return vectors[is_given], adapted(start, given, np.array([3.0]), space.n_inputs)

    other = np.concatenate([X[:16], 1e3 * COHORTS[classifier](seed=1)[0][:8]])
    np.testing.assert_equal(learned(other, y * is_given), learned(X, y))


@pytest.mark.parametrize("classifier", ["ridge", "tangent-ridge"])
@pytest.mark.slow
def test_a_subject_is_scored_as_calibrate_would(classifier):
    """The device pads the subset to a fixed room, and the host does not."""
    X, y, subjects = COHORTS[classifier]()
    given = selector(classifier, optimizer="k-best", max_features=3)
    rows = jaxsel.select_cohort(given, X, y, subjects, **FOLDS).results.query("subject_fold == 0")
    is_searched = ~np.isin(subjects, rows.subject)
    searched = X[is_searched], y[is_searched], subjects[is_searched]
    model = jaxsel.select_cohort(given, *searched, **FOLDS).model
    for row in rows.itertuples():
        own, labels, (train, test) = X[subjects == row.subject], y[:N_TRIALS], SPLITS[row.fold]
        calibrated = jaxsel.calibrate(model, own[train], labels[train])
        assert row.prior_strength == pytest.approx(model.prior.strength)
        assert row.held_out == np.mean(calibrated.predict(own[test]) == labels[test])


def test_the_controls_equal_scikit_learns():
    X, y, subjects = table_cohort(shift=0.4)
    results = jaxsel.select_cohort(
        selector(optimizer="none", max_features=None), X, y, subjects, **FOLDS
    ).results
    standardized = np.vstack([scale(each) for each in np.split(X, 8)])
    for row in results.itertuples():
        is_searched = np.isin(subjects, results.subject[results.subject_fold != row.subject_fold])
        own, labels, (train, test) = X[subjects == row.subject], y[:N_TRIALS], SPLITS[row.fold]
        own = StandardScaler().fit(own[train]).transform(own)
        pooled = RidgeClassifier(is_searched.sum())
        pooled.fit(standardized[is_searched], y[is_searched])
        alone = RidgeClassifier(50).fit(own[train], labels[train])
        assert row.uncalibrated == pooled.score(own[test], labels[test])
        assert row.baseline == pytest.approx(alone.score(own[test], labels[test]))
        assert row.held_out == row.cohort_all


def test_the_search_starts_from_recursive_elimination():
    X, y, subjects = table_cohort(shift=0.2)
    standardized = np.vstack([scale(each) for each in np.split(X, 8)])
    expected = RFE(RidgeClassifier(len(X)), n_features_to_select=4).fit(standardized, y)
    found = jaxsel.select_cohort(selector(max_evaluations=20), X, y, subjects, **FOLDS)
    np.testing.assert_array_equal(found.support, expected.support_)


def test_the_search_mends_a_poor_start(monkeypatch):
    def backwards(refitter, *_):
        return np.tile(np.arange(20)[::-1], (refitter.batch.n_runs, 1))

    monkeypatch.setattr(Refitter, "elimination_order", backwards)
    found = jaxsel.select_cohort(selector(max_evaluations=2000), *table_cohort(shift=1.2), **FOLDS)
    assert found.support[:4].all()
    assert found.results.held_out.mean() > found.results.elimination.mean() + 0.25


@pytest.mark.parametrize("n_inputs", [5, 40])
@pytest.mark.parametrize(("n_classes", "class_weight"), [(2, None), (3, "balanced")])
def test_the_ridge_and_its_adaptation(n_inputs, n_classes, class_weight):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((20, n_inputs)), np.arange(20) % 7 % n_classes
    trials = Labelled(X, y, ClassWeights.checked(class_weight, list(range(n_classes))))
    expected = RidgeClassifier(3, class_weight=class_weight).fit(X, y)
    with double_precision():
        start = jax.device_get(fit_planes(trials, 3, X @ X.T if n_inputs > 20 else None))
    np.testing.assert_allclose(
        start.decide(X).T.squeeze(), expected.decision_function(X), atol=1e-9
    )

    start = Planes(rng.standard_normal(start.slopes.shape), start.intercepts)
    inputs = np.c_[X / np.sqrt(np.mean(X**2)), np.ones(20)]
    errors = trials.signs - start.decide(X)
    step = np.linalg.solve(
        inputs.T * trials.counts @ inputs + 7 * np.eye(n_inputs + 1),
        inputs.T * trials.counts @ errors.T,
    )
    own = adapted(start, trials, np.array([7.0]), n_inputs)
    np.testing.assert_allclose(own.decide(X)[0], start.decide(X) + (inputs @ step).T, atol=1e-9)


def test_subjects_who_differ_adapt_more():
    X, y, subjects = table_cohort(shift=2)
    everything = selector(optimizer="none", max_features=None)
    alike = jaxsel.select_cohort(everything, X, y, subjects, **FOLDS)
    rng = np.random.default_rng(0)
    reordered = np.vstack([rng.permutation(own, axis=1) for own in np.split(X, 8)])
    unlike = jaxsel.select_cohort(everything, reordered, y, subjects, **FOLDS)
    assert unlike.model.prior.strength < alike.model.prior.strength / 3
    assert unlike.results.held_out.mean() > unlike.results.uncalibrated.mean() + 0.15


@pytest.mark.parametrize("classifier", ["ridge", "linear-svm"])
@pytest.mark.slow
def test_three_classes(classifier):
    cohort = table_cohort(shift=2, n_classes=3)
    found = jaxsel.select_cohort(selector(classifier, optimizer="k-best"), *cohort, **FOLDS)
    assert found.support[:4].all()
    assert found.results.held_out.mean() > 0.8


def test_several_sizes_keep_the_smallest_that_is_as_good():
    X, y, subjects = table_cohort(shift=1.5)
    given = selector(optimizer="k-best", max_features=None, sizes=[1, 4, 12])
    assert jaxsel.select_cohort(given, X, y, subjects, **FOLDS).support.nonzero()[0].tolist() == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.slow
def test_the_function_and_the_command_leave_out_the_one_with_a_third_class(cli, tmp_path):
    X, y, subjects = table_cohort(n_subjects=9)
    y[(subjects == "s8") & (np.arange(len(y)) % 3 == 0)] = 2
    with pytest.warns(UserWarning, match="s8 is left out: it has trials of class 2, which most"):
        found = jaxsel.select_cohort(selector(), X, y, subjects, **FOLDS)
    assert (list(found.left_out), found.model.classes) == (["s8"], [0, 1])
    table = pd.DataFrame(X).add_prefix("f").assign(label=y, subject=subjects)
    table.to_csv(tmp_path / "t.csv", index=False)
    options = "--population 20 --max-evaluations 200 --max-features 4 --folds 3 --subject-folds 2"
    command = "select", tmp_path / "t.csv", "--cohort", "--subject-column", "subject"
    output = cli(*command, "-o", tmp_path / "out", *options.split())[1]
    assert f"Left out subject s8: {found.left_out['s8']}" in output
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    pd.testing.assert_frame_equal(rows[found.results.columns], found.results)


def test_unusable_subjects_are_named_and_left_out():
    X, y, subjects = covariance_cohort(n_subjects=11)
    y[subjects == "s8"] = 0
    X[subjects == "s9"] = X[subjects == "s9"][:, [0, 1, 2, 3, 4, 4]][:, :, [0, 1, 2, 3, 4, 4]]
    X[-1] = 0
    with pytest.warns(UserWarning, match="is left out") as warned:
        found = jaxsel.select_cohort(selector("tangent-ridge"), X, y, subjects, **FOLDS)
    assert len(warned) == 3
    assert "class" in found.left_out["s8"]
    assert "bridged" in found.left_out["s9"]
    assert "trial 24 is singular" in found.left_out["s10"]
    assert found.results.subject.nunique() == 8


@pytest.mark.parametrize(
    ("settings", "n_subjects", "message"),
    [
        ({}, 2, "at least 3 subjects, but has 2"),
        ({}, 3, "2 folds of 3 subjects leave only one"),
        ({"classifier": "lda"}, 8, "needs the classifier ridge, tangent-ridge or linear-svm"),
        ({"optimizer": "pca"}, 8, "cannot use a PCA"),
        ({"scaling": "range"}, 8, "takes no other scaling"),
        ({"classifier": Ridge(-1)}, 8, "alpha"),
    ],
)
def test_bad_input_is_refused(settings, n_subjects, message):
    with pytest.raises(ValueError, match=message):
        jaxsel.select_cohort(selector(**settings), *table_cohort(n_subjects=n_subjects), **FOLDS)
