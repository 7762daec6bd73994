"""Unequal classes are weighted by default. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import balanced_accuracy_score, recall_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import LinearSVC
from sklearn.utils.class_weight import compute_sample_weight

import jaxsel
from jaxsel import Selector, classifiers
from jaxsel.search import criteria
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.designs.shared import lay_out_shared
from jaxsel.selection.groups import ShapeGroups
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.method import plan_of
from jaxsel.selection.presets import classifier_of, with_balance
from jaxsel.selection.settings import Settings
from tests.helpers import plan_for, start_of, three_folds


def unequal(*counts, seed=0, n_features=12, shift=0.9):
    """Each class but the first is higher in three features of its own."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    X = rng.standard_normal((len(y), n_features))
    return X + shift * (np.arange(n_features) // 3 == y[:, None] - 1), y


X, y = unequal(108, 12)


def test_the_default_model_finds_most_of_the_rare_patients(tmp_path):
    known, (new, truth) = unequal(216, 24, n_features=40), unequal(1800, 200, seed=1, n_features=40)
    Selector().fit(*known).save(tmp_path / "model.npz")
    predicted = jaxsel.load_model(tmp_path / "model.npz").predict(new)
    peer = make_pipeline(StandardScaler(), LinearSVC(C=0.01, class_weight="balanced")).fit(*known)
    assert recall_score(truth, predicted) > 0.5
    assert balanced_accuracy_score(truth, predicted) == pytest.approx(
        balanced_accuracy_score(truth, peer.predict(new)), abs=0.03
    )
    assert recall_score(truth, Selector("none", balanced=False).fit(*known).predict(new)) < 0.2


@pytest.mark.parametrize(
    ("counts", "given", "expected"),
    [
        ((30, 20), {}, False),
        ((31, 20), {}, True),
        ((30, 30, 10), {}, True),
        ((90, 10), {"balanced": False}, False),
        ((90, 10), {"preset": "published"}, False),
        ((20, 20), {"balanced": True, "preset": "published"}, True),
    ],
)
def test_when_classes_are_weighted(counts, given, expected):
    assert with_balance(Settings(**given), unequal(*counts)[1]).balanced is expected


def test_balanced_takes_only_a_truth_value():
    with pytest.raises(ValueError, match="balanced must be True, False or None, got 'no'"):
        Selector(balanced="no").fit(X, y)


@pytest.mark.parametrize("name", classifiers.BY_NAME)
def test_every_classifier_is_weighted_unless_it_has_weights(name):
    own = classifiers.BY_NAME[name].replace(class_weight={1: 3})
    for given, expected in ((name, "balanced"), (own, {1: 3})):
        assert classifier_of(with_balance(Settings(classifier=given), y)).class_weight == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, criteria.balanced_likelihood),
        ({"classifier": "ridge"}, criteria.balanced_closeness),
        ({"classifier": "ridge", "optimizer": "swap"}, criteria.balanced_closeness),
        ({"classifier": "knn"}, criteria.balanced_accuracy),
        ({"sizes": [2, 4]}, criteria.balanced_accuracy),
        ({"criterion": "accuracy"}, criteria.accuracy),
        ({"criterion": "log-loss"}, criteria.likelihood),
        ({"balanced": False}, criteria.likelihood),
    ],
)
def test_only_a_criterion_that_was_left_open_is_balanced(given, expected):
    assert plan_for(Selector(**given), X, y).criterion is expected


def test_the_early_stop_counts_what_the_weighted_trials_are_worth():
    # Kish's count is 4 / (1 / 108 + 1 / 12) = 43, which is padded to 48.
    assert plan_for(Selector(), X, y).stages[0].objective.margin == pytest.approx(0.5 / 48)


def test_three_classes_are_weighted_in_every_problem_of_the_linear_svm():
    table, labels = unequal(90, 20, 10)
    weights = compute_sample_weight("balanced", labels)
    peer = LinearSVC(C=0.01, tol=1e-8).fit(scale(table), labels, weights)
    ours = Selector("none").fit(table, labels).decision_function(table)
    np.testing.assert_allclose(ours, peer.decision_function(scale(table)), atol=0.01)


def test_the_start_is_a_weighted_ridges_forward_selection():
    table, labels = unequal(90, 20, 10, shift=0.5)
    scaled, signs = scale(table), 2 * np.eye(3)[labels] - 1
    weights, kept = compute_sample_weight("balanced", labels), []

    def loss(columns):
        ridge = Ridge(25).fit(scaled[:, columns], signs, weights)
        errors = weights @ (ridge.predict(scaled[:, columns]) - signs) ** 2
        return np.sum(errors) + 25 * np.sum(ridge.coef_**2)

    for _ in range(4):
        kept.append(min(set(range(12)) - set(kept), key=lambda new: loss([*kept, new])))
    weighted, plain = (
        np.flatnonzero(start_of(Selector(max_features=4, balanced=flag), table, labels)).tolist()
        for flag in (None, False)
    )
    assert weighted == sorted(kept) != plain


@pytest.mark.parametrize("optimizer", ["swap", "ga"])
def test_a_ridges_search_scores_by_the_balanced_squared_error(optimizer):
    selector = Selector(optimizer, "ridge", max_features=3, population=6, max_generations=3)
    best = selector.fit(X, y).front_.iloc[-1]
    kept, errors = scale(X)[:, best.features], []
    for train, test in selector.splits_:
        ridge = RidgeClassifier(50, class_weight="balanced").fit(kept[train], y[train])
        squares = (ridge.decision_function(kept[test]) - (2 * y[test] - 1)) ** 2
        errors.append(np.average(squares, weights=compute_sample_weight("balanced", y[test])))
    assert best.score == pytest.approx(1 - np.mean(errors) / 4, abs=1e-4)
    assert selector.classifier_.class_weight == "balanced"


def test_score_subsets_weights_the_classifier_and_the_score():
    splits = three_folds(y)
    peer = RidgeClassifier(class_weight="balanced")
    expected = [
        balanced_accuracy_score(y[test], peer.fit(X[train], y[train]).predict(X[test]))
        for train, test in splits
    ]
    found = jaxsel.score_subsets(X, y, np.ones(12), classifier="ridge", cv=splits)
    assert found[0] == pytest.approx(expected)


def test_the_baseline_and_each_size_have_a_balanced_score():
    splits = three_folds(y)
    result = jaxsel.evaluate(Selector("k-best", "ridge", sizes=[3, 12]), X, y, cv=splits)
    peer = make_pipeline(StandardScaler(), RidgeClassifier(50, class_weight="balanced"))
    expected = [
        balanced_accuracy_score(y[test], peer.fit(X[train], y[train]).predict(X[test]))
        for train, test in splits
    ]
    assert result.balanced_baseline[0] == pytest.approx(expected)
    assert result.balanced_accuracy_by_size[0, :, 1] == pytest.approx(expected)


def test_k_best_sees_the_feature_of_a_rare_class():
    table, labels = unequal(100, 100, 6, shift=0)
    table[:, 0] += 1.2 * (labels == 1)
    table[:, 1] += 2.5 * (labels == 2)
    for flag, expected in ((None, 1), (False, 0)):
        selector = Selector("k-best", "ridge", max_features=1, balanced=flag).fit(table, labels)
        assert selector.get_support(indices=True).tolist() == [expected]


def weighted_neighbours():
    chances = KNeighborsClassifier().fit(X, y).predict_proba(X) / np.bincount(y)
    return chances / chances.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        (LogisticRegression(), LogisticRegression(class_weight="balanced")),
        (make_pipeline(GaussianNB()), GaussianNB(priors=[0.5, 0.5])),
        (KNeighborsClassifier(), None),
        (LogisticRegression(class_weight={1: 2}),) * 2,
        (LinearDiscriminantAnalysis(priors=[0.7, 0.3]),) * 2,
    ],
)
def test_scikit_learns_estimators_are_weighted(estimator, expected):
    trainer = chosen_classifier(estimator).balanced().trainer([0, 1])
    model, _ = trainer.fit_on_host(X, y, np.ones(12))
    chances = weighted_neighbours() if expected is None else expected.fit(X, y).predict_proba(X)
    np.testing.assert_allclose(model.outputs(X).T, chances, atol=1e-6)
    np.testing.assert_array_equal(model.decide(X)[0] > 0, chances.argmax(axis=1))


def test_all_folds_of_a_subject_agree_and_subjects_that_differ_share_no_batch():
    groups, decisions = ShapeGroups(plan_of), []
    for counts in ((49, 31), (48, 32)):
        trials = trials_for(Settings(), *unequal(*counts))
        of_each = [np.flatnonzero(trials.labels == label) for label in (0, 1)]
        train = np.r_[of_each[0][:30], of_each[1][:30]]
        task, run, _ = RunMaker(Settings(), trials).lay_out(0, (train, of_each[0][30:31]))
        decisions.append((task.settings.balanced, groups.number_of(task, run)))
    assert decisions == [(True, 0), (False, 1)]


def test_a_shared_subset_is_weighted_if_any_subject_is_unequal():
    subjects = {
        name: trials_for(Settings(), *unequal(*counts))
        for name, counts in {"equal": (30, 30), "unequal": (50, 10)}.items()
    }
    labels = [trials.labels for trials in subjects.values()]
    folds = SubjectFolds.of(list(subjects.values()), list(map(three_folds, labels)))
    split = np.array([0]), np.array([1])
    assert lay_out_shared(Settings(), subjects, folds, 0, split, None).task.settings.balanced


@pytest.mark.slow
def test_a_study_weights_only_its_unequal_tables(tmp_path):
    for name, counts in {"equal": (66, 54), "unequal": (108, 12)}.items():
        table, labels = unequal(*counts, shift=1.2)
        frame = pd.DataFrame(table).add_prefix("f").assign(label=labels)
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    study = {"data": sorted(tmp_path.iterdir()), "optimizers": "none", "classifiers": "ridge"}
    weighted, plain = (
        jaxsel.run_sweep(study | given | {"final": False}, tmp_path / name, progress=False)
        .results.groupby("subject")
        .balanced_accuracy.mean()
        for name, given in {"default": {}, "plain": {"balanced": False}}.items()
    )
    assert weighted["equal"] == plain["equal"]
    assert weighted["unequal"] > 0.75 > 0.65 > plain["unequal"]
