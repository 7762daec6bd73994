"""LDA, KNN and the PNN against scikit-learn and SciPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import log_softmax, logsumexp
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from jaxsel import score_subsets
from jaxsel.classifiers import KNN, LDA, PNN
from jaxsel.classifiers.base import against_first
from jaxsel.search.criteria import predicted
from tests.helpers import fits, planted, some_weights, three_folds

PROBLEMS = ["two classes", "four classes", "ionosphere"]


def assert_like_scikit_learns_lda(lda, X, y, **settings):
    for kept, train, test, decisions, _ in fits(lda, X, y, some_weights(X.shape[1])):
        reference = LinearDiscriminantAnalysis("lsqr", lda.shrinkage, **settings)
        scores = reference.fit(kept[train], y[train]).decision_function(kept[test]).T
        expected = scores[None] if scores.ndim == 1 else log_softmax(scores, axis=0)
        np.testing.assert_allclose(decisions, expected, atol=0.005 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("shrinkage", ["auto", 0.01, 0.3, 1])
def test_lda_on_real_data(real_problems, problem, shrinkage):
    X, y = real_problems[problem]
    assert_like_scikit_learns_lda(LDA(shrinkage), X, y)
    equal = np.full(y.max() + 1, 1 / (y.max() + 1))
    assert_like_scikit_learns_lda(LDA(shrinkage, class_weight="balanced"), X + 20, y, priors=equal)


@pytest.mark.slow
def test_lda_with_more_features_than_one_block():
    assert_like_scikit_learns_lda(LDA(), *planted(n_trials=40, n_features=601))


def test_lda_without_shrinkage_on_singular_covariances(real_problems):
    X, y = real_problems["ionosphere"]  # Its second column is constant.
    doubled, weights = np.tile(X[:, :17], 2), np.ones((4, 34))
    for _, train, test, decisions, _ in fits(LDA(None), doubled, y, weights):
        plain = np.delete(X[:, :17], 1, axis=1)
        reference = LinearDiscriminantAnalysis("lsqr").fit(plain[train], y[train])
        np.testing.assert_allclose(
            decisions[0], reference.decision_function(plain[test]), atol=0.02
        )

    X, y = real_problems["two classes"]  # It has more features than trials.
    for _, train, _, _, model in fits(LDA(0), X, y, some_weights(192)):
        assert (predicted(model.decide(np.float32(X[train]))) == y[train]).all()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_knn_on_real_data(real_problems, problem):
    X, y = real_problems[problem]
    ks = np.array([1, 4, 5, 30])
    results = fits(KNN(), X + 100, y, some_weights(X.shape[1]), k=ks)
    is_equal = []
    for (kept, train, test, decisions, _), k in zip(results, ks.repeat(3), strict=True):
        reference = KNeighborsClassifier(k).fit(kept[train], y[train])
        expected = against_first(np.log(k * reference.predict_proba(kept[test]).T + 0.5))
        is_equal += list(np.isclose(decisions, expected, atol=1e-5).all(axis=0))
    assert np.mean(is_equal) > 0.995


def test_knn_shares_tied_places_and_counts_weights_and_repeats():
    X, y = np.float32([[0], [1], [1], [1], [5], [0.25]]), np.array([0, 0, 1, 1, 1, 0])
    splits = [(np.array([0, 0, 1, 2, 3, 4]), np.array([5]))]
    ((*_, model),) = fits(KNN(3, class_weight={1: 2}), X, y, np.ones((1, 1)), splits)
    votes = np.array([2 + 1 / 3, 2 * 2 / 3])
    np.testing.assert_allclose(model.outputs(X[5:])[:, 0], votes / votes.sum(), rtol=1e-6)


def test_knn_scores_subsets_of_every_size_in_one_population():
    X, y = planted(n_trials=60, n_features=200)
    sizes, splits = [1, 24, 25, 40, 41, 64, 88, 89, 112, 113, 200], three_folds(y)
    masks = np.random.default_rng(0).permuted(np.arange(200) < np.c_[sizes], axis=1)
    expected = [cross_val_score(KNeighborsClassifier(), X[:, on], y, cv=splits) for on in masks]
    np.testing.assert_allclose(score_subsets(X, y, masks, classifier="knn", cv=splits), expected)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(("sigma", "class_weight"), [(None, None), (3, "balanced"), (1e-3, None)])
def test_pnn_on_real_data(real_problems, problem, sigma, class_weight):
    X, y = real_problems[problem]
    pnn = PNN(sigma, class_weight=class_weight)
    for kept, train, test, decisions, _ in fits(pnn, X, y, some_weights(X.shape[1])):
        n, d = kept[train].shape
        width = sigma or np.sqrt(kept[train].var(axis=0).mean()) * n ** (-1 / (d + 4))
        exponents = -cdist(kept[train], kept[test], "sqeuclidean") / (2 * width**2)
        scores = np.array([logsumexp(exponents[y[train] == k], axis=0) for k in np.unique(y)])
        if class_weight:
            scores -= np.log(np.bincount(y[train]))[:, None]
        expected = against_first(log_softmax(scores, axis=0))
        np.testing.assert_allclose(decisions, expected, atol=1e-4 * np.abs(exponents).max())


def test_pnn_is_the_nearest_neighbour_where_all_kernels_underflow(real_problems):
    X, y = real_problems["four classes"]
    for kept, train, test, decisions, _ in fits(PNN(1e-30), X, y, some_weights(192)):
        nearest = cdist(kept[test], kept[train]).argmin(axis=1)
        assert (predicted(decisions) == y[train][nearest]).all()


@pytest.mark.parametrize("classifier", [LDA(), LDA(0.1), KNN(), PNN()])
def test_validation_trials_do_not_change_a_model(real_problems, classifier):
    X, y = real_problems["two classes"]
    splits, weights = three_folds(y), some_weights(192)
    is_tested = np.isin(np.arange(len(y)), splits[0][1])
    other = np.where(is_tested[:, None], 3 * X[::-1] + 1, X), np.where(is_tested, 1 - y, y)
    *_, first = next(fits(classifier, X, y, weights, splits))
    *_, second = next(fits(classifier, *other, weights, splits))
    np.testing.assert_allclose(first.decide(np.float32(X)), second.decide(np.float32(X)), atol=0.01)
