"""`Selector.fit` with `sample_weight`."""

from functools import partial

import jax
import numpy as np
import pytest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

from jaxsel import Selector
from jaxsel.search import criteria
from jaxsel.search.criteria import weighted_roc_auc
from jaxsel.selection.presets import with_balance
from jaxsel.selection.settings import Settings
from tests.helpers import covariances, planted, three_folds

X, y = planted(n_trials=48, n_features=8)
COUNTS = np.random.default_rng(0).integers(4, size=48)
WEIGHTS = np.random.default_rng(0).uniform(0.01, 0.5, 48)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.filterwarnings("ignore:slow path")
@pytest.mark.parametrize(
    ("optimizer", "classifier", "more"),
    [
        ("k-best", "ridge", {"impute": True}),
        slow("ga", "linear-svm", {}),
        slow("swap", "ridge", {"balanced": True}),
        slow("k-best", "lda", {"criterion": "roc-auc"}),
        slow("k-best", "pnn", {}),
        slow("k-best", "rbf-svm", {}),
        slow("k-best", "mlp", {}),
        slow("k-best", LogisticRegression(tol=1e-8), {}),
        slow("none", "csp-lda", {}),
        slow("none", "tangent-ridge", {}),
    ],
)
def test_whole_weights_are_like_copies(optimizer, classifier, more):
    table, labels = covariances() if optimizer == "none" else (X.copy(), y)
    if more.get("impute"):
        table[::7, :4] = np.nan
    rows, splits = np.arange(48).repeat(COUNTS), three_folds(labels)
    copied = [[np.flatnonzero(np.isin(rows, part)) for part in split] for split in splits]
    settings = {"max_features": 3, "population": 6, "max_generations": 3} | more
    ours = Selector(optimizer, classifier, cv=splits, **settings)
    ours.fit(table, labels, sample_weight=COUNTS)
    expected = Selector(optimizer, classifier, cv=copied, **settings).fit(table[rows], labels[rows])
    np.testing.assert_array_equal(ours.support_, expected.support_)
    assert ours.search_score_ == pytest.approx(expected.search_score_, abs=1e-6)
    assert ours.front_.score.max() == pytest.approx(expected.front_.score.max(), abs=1e-3)
    np.testing.assert_allclose(
        ours.decision_function(table), expected.decision_function(table), atol=0.01
    )
    for (_, test), (_, given) in zip(ours.splits_, splits, strict=True):
        assert test.tolist() == given[COUNTS[given] > 0].tolist()


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("accuracy", metrics.accuracy_score),
        ("balanced-accuracy", metrics.balanced_accuracy_score),
        ("kappa", metrics.cohen_kappa_score),
        ("f1", partial(metrics.f1_score, average="macro")),
    ],
)
def test_a_criterion_counts_each_trial_by_its_weight(name, peer):
    rng = np.random.default_rng(0)
    labels, decisions, weights = np.arange(30) % 3, rng.random((3, 30)), rng.uniform(0, 4, 30)
    found = jax.jit(criteria.BY_NAME[name])(decisions, np.eye(3)[labels], weights)
    assert found == pytest.approx(
        peer(labels, decisions.argmax(axis=0), sample_weight=weights), abs=1e-6
    )


def test_fractions_agree_with_scikit_learn():
    scaled = StandardScaler().fit(X, sample_weight=WEIGHTS).transform(X)
    selector = Selector("none", "ridge").fit(X, y, sample_weight=WEIGHTS)
    np.testing.assert_allclose(selector.scaler_.transform(X), scaled, atol=1e-6)
    peer = RidgeClassifier(50)
    expected = peer.fit(scaled, y, WEIGHTS).decision_function(scaled)
    np.testing.assert_allclose(selector.decision_function(X), expected, atol=1e-5)
    scores = [
        peer.fit(scaled[train], y[train], WEIGHTS[train]).score(
            scaled[test], y[test], WEIGHTS[test]
        )
        for train, test in selector.splits_
    ]
    assert selector.search_score_ == pytest.approx(np.mean(scores))


def test_the_weighted_area_agrees_with_scikit_learn():
    values = X[:, 0].round()
    area = weighted_roc_auc(*map(np.float32, (values[None], np.eye(2)[y], WEIGHTS * COUNTS)))
    assert area == pytest.approx(roc_auc_score(y, values, sample_weight=WEIGHTS * COUNTS))


@pytest.mark.parametrize(
    ("n_rare", "weight", "expected"),
    [(50, 5, False), (10, 1.1, True), (10, 9, False), (10, 30, False)],
)
def test_weights_that_favour_a_class_are_not_balanced_away(n_rare, weight, expected):
    labels = (np.arange(100) < n_rare).astype(int)
    weights = np.where(labels, weight, 1.0)
    assert with_balance(Settings(), labels, sample_weight=weights).balanced is expected


@pytest.mark.parametrize(
    ("given", "weights", "message"),
    [
        ({"classifier": "knn"}, WEIGHTS, "knn .* takes no sample_weight"),
        ({"classifier": KNeighborsClassifier()}, WEIGHTS, "KNeighborsClassifier.fit takes no"),
        ({"optimizer": "pca"}, WEIGHTS, "PCA .* takes no sample_weight"),
        ({}, -WEIGHTS, "sample_weight must be from 0 .* at row 0"),
        ({}, WEIGHTS * np.nan, "sample_weight is missing, NaN or infinite at row 0"),
        ({}, WEIGHTS[1:], "X has 48 rows, but sample_weight has 47"),
        ({}, ["heavy"] * 48, "sample_weight must hold numbers"),
        ({}, 0, "sample_weight is zero"),
        ({}, y, "sample_weight leaves only one class"),
    ],
)
def test_what_cannot_be_weighted_is_refused(given, weights, message):
    with pytest.raises(ValueError, match=message):
        Selector(**given).fit(X, y, sample_weight=weights)
