import jax
import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier

import jaxsel
from jaxsel.classifiers import Ridge
from jaxsel.classifiers.solvers.least_squares import fit_from_whole, solve_ridge
from tests.helpers import fits, planted, some_weights, three_folds


@pytest.mark.parametrize(
    ("n_trials", "n_features", "n_classes", "class_weight"),
    [
        (80, 12, 2, None),
        (80, 12, 2, {0: 3}),
        (80, 12, 3, "balanced"),
        (200, 60, 2, None),  # solved by blocks
        (30, 90, 3, {1: 0.5}),  # solved among the trials
    ],
)
def test_decisions_equal_scikit_learns(n_trials, n_features, n_classes, class_weight):
    X, y = planted(0, n_trials, n_features, n_classes)
    X, y = X[5:] + 20, y[5:]
    classifier = Ridge(2, class_weight=class_weight)
    for kept, train, test, decisions, _ in fits(classifier, X, y, some_weights(n_features)):
        peer = RidgeClassifier(2, class_weight=class_weight).fit(kept[train], y[train])
        expected = peer.decision_function(kept[test]).reshape(len(test), -1)
        np.testing.assert_allclose(decisions.T, expected, atol=2e-3)


@pytest.mark.parametrize(("n_trials", "n_features"), [(90, 20), (30, 90)])
def test_the_squared_error_equals_that_of_scikit_learns_decisions(n_trials, n_features):
    X, y = planted(1, n_trials, n_features, n_classes=3)
    weights, splits = some_weights(n_features), three_folds(y)
    scores = jaxsel.score_subsets(
        X, y, weights, classifier="ridge", cv=splits, criterion="squared-error"
    )
    for row, own in zip(weights, scores, strict=True):
        for (train, test), score in zip(splits, own, strict=True):
            peer = RidgeClassifier().fit((X * row)[train], y[train])
            errors = peer.decision_function((X * row)[test]) - (2 * np.eye(3)[y[test]] - 1)
            assert score == pytest.approx(1 - np.mean(errors**2) / 4, abs=1e-4)


@pytest.mark.parametrize("counts", [(1,), (0, 1, 1, 1, 1), (0, 0, 0, 1), (0, 0.5, 2, 3)])
def test_a_fold_that_amends_the_whole_equals_one_trained_alone(counts):
    X, y = planted(0, 83, 12)
    rows, whole = np.random.default_rng(0).choice(np.float32(counts), 83), np.ones(83, np.float32)
    X, signs = np.float32(X - X.mean(axis=0)), np.float32(2 * y[None] - 1)
    slopes, intercepts = jax.jit(fit_from_whole, static_argnums=5)(
        X.T, signs, rows, whole, 2.0, solve_ridge
    )
    peer = RidgeClassifier(2).fit(X, y, sample_weight=rows)
    np.testing.assert_allclose(slopes.ravel(), peer.coef_.ravel(), atol=1e-4)
    np.testing.assert_allclose(intercepts, peer.intercept_, atol=1e-4)


def test_copied_and_constant_columns_are_no_trouble():
    X, y = planted(0, 75, 10)
    X = np.c_[100 * X, 100 * X[:, 0], np.ones(75)]
    for kept, train, test, decisions, _ in fits(Ridge(), X, y, np.ones((1, 12))):
        expected = RidgeClassifier().fit(kept[train], y[train]).decision_function(kept[test])
        np.testing.assert_allclose(decisions[0], expected, atol=2e-3)


@pytest.mark.slow
def test_a_search_finds_planted_features_and_its_model_is_saved(tmp_path):
    X, y = planted(0, 200, shift=1.5)
    selector = jaxsel.Selector("ga", "ridge", max_features=4, population=20, max_evaluations=200)
    assert selector.fit(X, y).get_support(indices=True).tolist() == [0, 1, 2, 3]
    selector.save(tmp_path / "model.npz")
    peer = RidgeClassifier(50).fit(kept := selector.scaler_.transform(X)[:, :4], y)
    assert (jaxsel.load_model(tmp_path / "model.npz").predict(X) == peer.predict(kept)).all()
