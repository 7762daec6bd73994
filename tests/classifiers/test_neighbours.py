"""KNN and the PNN in tiles, against whole matrices of distances in float64."""

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import log_softmax, logsumexp
from sklearn.preprocessing import scale

from jaxsel.classifiers import KNN, PNN
from jaxsel.classifiers.base import against_first
from jaxsel.search.criteria import accuracy
from jaxsel.search.kernel import make_workload, score_candidates
from tests.helpers import fits, planted, some_weights, three_folds


def decisions_by_sorting(X, y, train, test, k):
    distances, members = cdist(X[test], X[train]), np.eye(y.max() + 1)[y[train]]
    radii = np.sort(distances)[:, k - 1, None]
    is_on_edge = np.isclose(distances, radii, rtol=1e-9, atol=0)
    inside, on_edge = ((distances < radii) & ~is_on_edge) @ members, is_on_edge @ members
    shares = (k - inside.sum(axis=1, keepdims=True)) / on_edge.sum(axis=1, keepdims=True)
    return against_first(np.log((inside + shares * on_edge).T + 0.5))


def share_as_sorted(X, y, weights, splits, ks):
    is_equal = []
    found = fits(KNN(), X, y, weights, splits, k=ks)
    for (kept, train, test, decisions, _), k in zip(found, ks.repeat(len(splits)), strict=True):
        expected = decisions_by_sorting(kept, y, train, test, k)
        is_equal += list(np.isclose(decisions, expected, atol=1e-4).all(axis=0))
    return np.mean(is_equal)


# A small table, one with several tiles, and a wide one, whose folds share a product.
@pytest.mark.parametrize("shape", [(90, 12, 6), (700, 9, 2), (60, 90, 3)])
def test_ties_on_a_lattice_are_shared_whatever_the_rounding(shape):
    (n_rows, n_columns, n_classes), rng = shape, np.random.default_rng(0)
    X, y = 0.37 * rng.integers(3, size=(n_rows, n_columns)) + 0.11, np.arange(n_rows) % n_classes
    splits = [(rng.choice(train, len(train)), test) for train, test in three_folds(y)]
    masks = rng.random((5, n_columns)) < np.c_[[0.2, 0.4, 0.6, 0.8, 1]]
    assert share_as_sorted(X, y, masks, splits, np.array([5, 1, 12, 30, 5])) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Congress", "Breastcancer", "KrVsKpEW", "WaveformEW"])
def test_knn_on_real_tables_with_many_ties(data, name):
    table = np.loadtxt(data / f"uci/{name}.csv", delimiter=",")
    X, y = scale(table[:, :-1]), np.unique(table[:, -1], return_inverse=True)[1]
    masks = np.random.default_rng(0).random((3, X.shape[1])) < np.c_[[0.3, 0.5, 1]]
    assert share_as_sorted(X, y, masks, three_folds(y), np.full(3, 5)) > 0.998


def test_pnn_over_several_tiles():
    X, y = planted(n_trials=600, n_features=6, n_classes=3)
    for kept, train, test, decisions, model in fits(PNN(0.7), X, y, some_weights(6)):
        exponents = -cdist(kept[train], kept[test], "sqeuclidean") / (2 * 0.7**2)
        scores = np.array([logsumexp(exponents[y[train] == k], axis=0) for k in range(3)])
        np.testing.assert_allclose(decisions, log_softmax(scores, axis=0), atol=1e-4)
        by_model = jax.jit(type(model).decide)(model, np.float32(X[test]))
        np.testing.assert_allclose(by_model, decisions, atol=1e-4)


@pytest.mark.parametrize("classifier", [KNN(), PNN()])
def test_no_array_grows_with_the_square_of_the_rows(classifier):
    X, y = planted(n_trials=30_000, n_features=4)
    workload = make_workload(
        classifier.trainer([0, 1]), X, y, three_folds(y), n_candidates=4, n_kept=4
    )
    program = jax.jit(score_candidates, static_argnums=2)
    compiled = program.lower(workload, np.ones((4, 4), np.float32), accuracy).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 20_000 * 10_000 * 4 / 20
