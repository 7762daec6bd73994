"""`jaxsel.select_cohort`, on simulated subjects."""

from functools import partial

import numpy as np
import pytest
from sklearn.feature_selection import RFE
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler, scale

import jaxsel
from jaxsel.classifiers import Ridge
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.models.planes import Labelled, Planes, adapted, ridge
from jaxsel.selection.cohort import scoring, search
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
def test_pure_noise_scores_chance(classifier):
    cohorts = (COHORTS[classifier](seed, classifier != "ridge") for seed in range(6))
    results = [jaxsel.select_cohort(selector(classifier), *c, **FOLDS).results for c in cohorts]
    means = sum(each[[*SCORES, "search_score"]].mean() for each in results) / len(results)
    # 1,152 trials give a standard error of 1.5 points.
    assert means[SCORES].tolist() == pytest.approx([0.5] * len(SCORES), abs=0.045)
    assert means.search_score > means.held_out


@pytest.fixture
def learned_for(monkeypatch):
    """Run something, and return all that the folds which test these trials have learned."""
    fold_of, calibrated = scoring._Fold.of, scoring._Fold.calibrated

    def record(run, trials):
        folds, learned = [], []

        def noting_alignment(space, given, tested, pool):
            fold = fold_of(space, given, tested, pool)
            if np.array_equal(tested.X.ravel(), trials.ravel()):
                folds.append(fold)
                learned.extend([*vars(space).values(), fold.given.X])
            return fold

        def noting_prior(fold, start, strength):
            own = calibrated(fold, start, strength)
            learned.extend([*start, strength, *own] * any(each is fold for each in folds))
            return own

        monkeypatch.setattr(scoring._Fold, "of", noting_alignment)
        monkeypatch.setattr(scoring._Fold, "calibrated", noting_prior)
        run()
        return learned

    return record


@pytest.mark.parametrize("classifier", COHORTS)
def test_a_subjects_test_trials_change_no_subset_prior_or_alignment(classifier, learned_for):
    X, y, subjects = COHORTS[classifier]()

    def learned(changed):
        own = X.copy()
        own[changed] = 1e3 * COHORTS[classifier](seed=1)[0][changed]
        run = partial(jaxsel.select_cohort, selector(classifier), own, y, subjects, **FOLDS)
        return learned_for(run, own[SPLITS[0][1]])

    expected = learned([])
    assert len(expected) > 20
    np.testing.assert_equal(learned(SPLITS[0][1]), expected)
    with pytest.raises(AssertionError):
        np.testing.assert_equal(learned(SPLITS[0][0][:1]), expected)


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
    monkeypatch.setattr(search, "elimination_order", lambda *_: np.arange(20)[::-1])
    found = jaxsel.select_cohort(selector(max_evaluations=2000), *table_cohort(shift=1.2), **FOLDS)
    assert found.support[:4].all()
    assert found.results.held_out.mean() > found.results.elimination.mean() + 0.25


@pytest.mark.parametrize("n_inputs", [5, 40])
@pytest.mark.parametrize(("n_classes", "class_weight"), [(2, None), (3, "balanced")])
def test_the_hosts_ridge_and_its_adaptation(n_inputs, n_classes, class_weight):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((20, n_inputs)), np.arange(20) % 7 % n_classes
    trials = Labelled(X, y, ClassWeights.checked(class_weight, list(range(n_classes))))
    expected = RidgeClassifier(3, class_weight=class_weight).fit(X, y)
    start = ridge(trials, 3)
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
    (own,) = adapted(start, trials, np.array([7.0]))
    np.testing.assert_allclose(own.decide(X), start.decide(X) + (inputs @ step).T, atol=1e-9)


def test_subjects_who_differ_adapt_more():
    X, y, subjects = table_cohort(shift=2)
    everything = selector(optimizer="none", max_features=None)
    alike = jaxsel.select_cohort(everything, X, y, subjects, **FOLDS)
    is_reversed = np.isin(subjects, ["s0", "s3", "s6"])
    unlike = jaxsel.select_cohort(everything, X, y ^ is_reversed, subjects, **FOLDS)
    assert unlike.model.prior.strength < alike.model.prior.strength / 3
    assert unlike.results.held_out.mean() > unlike.results.uncalibrated.mean() + 0.15


@pytest.mark.parametrize("classifier", ["ridge", "linear-svm"])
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
