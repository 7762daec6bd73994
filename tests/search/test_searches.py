"""Optimizers, genomes and constraints through `Selector`, with the real classifier."""

import itertools

import numpy as np
import pandas as pd
import pytest

from jaxsel import Selector, evaluate, score_subsets
from jaxsel.classifiers import LinearSVM
from jaxsel.optimizers import BY_NAME
from jaxsel.selection.folds import make_splits
from jaxsel.selection.trials import checked_trials
from tests.helpers import planted, quick

HEURISTICS = [name for name in BY_NAME if name not in ("random", "exhaustive")]
X, y = planted()


def summed(seed, n_planted):
    """The class is the sign of the sum of the planted features, so each of them is needed."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, 40))
    columns = rng.choice(40, n_planted, replace=False)
    return X, X[:, columns].sum(axis=1) + 0.2 * rng.standard_normal(200) > 0, columns


@pytest.mark.slow
@pytest.mark.parametrize("name", HEURISTICS)
def test_finds_4_planted_features_of_40(name):
    for seed in range(2):
        X, y, columns = summed(seed, 4)
        selector = Selector(name, max_features=6, max_evaluations=5000, random_state=seed).fit(X, y)
        assert selector.support_[columns].all()
        assert selector.support_.sum() <= 6


@pytest.fixture(scope="module")
def score_of_random():
    selector = Selector("random", max_features=6, max_evaluations=5000)
    return selector.fit(*summed(0, 6)[:2]).search_score_


@pytest.mark.slow
@pytest.mark.parametrize("name", HEURISTICS)
def test_beats_random_where_only_one_subset_in_millions_is_right(name, score_of_random):
    selector = Selector(name, max_features=6, max_evaluations=5000)
    assert selector.fit(*summed(0, 6)[:2]).search_score_ > score_of_random + 0.02


@pytest.mark.slow
def test_exhaustive_finds_the_best_of_each_size():
    groups = np.arange(40) % 8
    selector = Selector("exhaustive", LinearSVM(tol=1e-4), feature_groups=groups, max_features=3)
    selector.set_params(preset="published").fit(X, y)
    subsets = [c for size in (1, 2, 3) for c in itertools.combinations(range(8), size)]
    masks = [np.isin(groups, subset) for subset in subsets]
    scaled = selector.scaler_.transform(X)
    scores = score_subsets(scaled, y, masks, classifier=selector.classifier).mean(axis=1)
    best = pd.Series(scores).groupby([len(subset) for subset in subsets]).max()
    assert selector.n_evaluations_ == len(subsets)
    assert selector.front_["size"].tolist() == [1, 2, 3]
    np.testing.assert_allclose(selector.front_.score, best, atol=1e-5)
    assert selector.search_score_ == pytest.approx(best.max())
    assert [len(columns) for columns in selector.front_.features] == [5, 10, 15]


def test_exhaustive_refuses_a_large_space():
    with pytest.raises(ValueError, match=r"over 10\^12 candidates is above its limit of 1,000,000"):
        Selector("exhaustive").fit(X, y)


@pytest.mark.slow
def test_a_size_penalty_gives_fewer_features():
    plain, penalized = (
        quick(optimizer="ga", max_evaluations=1000, size_penalty=penalty).fit(X, y)
        for penalty in (0, 1)
    )
    assert penalized.support_.sum() < plain.support_.sum() / 2
    best = penalized.front_.set_index("size").loc[penalized.support_.sum()]
    assert best.score == pytest.approx(penalized.search_score_, abs=1e-5)
    assert best.cost == pytest.approx(1 - best.score + penalized.support_.mean(), abs=1e-5)


def test_the_starting_subset_is_scored():
    selector = quick(optimizer="ga", max_evaluations=20, initial_features=[0, 1, 2, 3]).fit(X, y)
    assert selector.front_.features[0].tolist() == [0, 1, 2, 3]


@pytest.mark.slow
def test_exact_size_and_kept_names_hold_in_every_outer_fold():
    frame, labels = planted(n_trials=100)
    frame = pd.DataFrame(frame).add_prefix("f")
    selector = quick(optimizer="abc", genome="indices", max_features=5, keep_features=["f30", "f7"])
    supports = evaluate(selector, frame, labels).supports[0]
    assert supports[:, [7, 30]].all()
    assert supports.sum(axis=1).tolist() == [5] * 5


@pytest.mark.slow
def test_hyperparameters_alone_over_a_fixed_subset():
    # Unequal classes, so that a tiny C only ever predicts the larger.
    labels = np.where(np.arange(80) < 25, 0, 1)
    features = X + 2 * labels[:, None]
    tune = {"C": (1e-6, 1e-2, "log")}
    selector = quick(optimizer="exhaustive", genome="fixed", keep_features=[5, 9], tune=tune)
    selector.fit(features, labels)
    assert selector.n_evaluations_ == 5
    assert selector.get_support(indices=True).tolist() == [5, 9]
    scaled = selector.scaler_.transform(features)
    scores = {
        C: score_subsets(
            scaled, labels, selector.weights_, classifier=LinearSVM(C), balanced=False
        ).mean()
        for C in np.logspace(-6, -2, 5)
    }
    assert len(set(scores.values())) > 1
    assert selector.best_params_["C"] == pytest.approx(max(scores, key=scores.get), rel=1e-4)
    assert selector.search_score_ == max(scores.values())


@pytest.mark.slow
def test_features_and_hyperparameters_together_by_a_smooth_criterion():
    tune = {"C": (1e-3, 1, "log")}
    selector = quick(optimizer="adaptive-ga", tune=tune, criterion="log-loss").fit(X, y)
    assert LinearSVM(C=selector.best_params_["C"]) == selector.classifier_
    again = score_subsets(
        selector.scaler_.transform(X),
        y,
        selector.weights_,
        classifier=selector.classifier_,
        criterion="log-loss",
    )
    assert again.mean() == pytest.approx(selector.front_.score.max(), abs=1e-4)


@pytest.mark.parametrize(("cv", "count", "n_tested"), [("holdout", 1, 24), ("halves", 10, 40)])
def test_named_inner_splits(cv, count, n_tested):
    splits = make_splits(cv, checked_trials(X, y), seed=0)
    assert len({tuple(sorted(test)) for _, test in splits}) == count
    assert all(np.bincount(y[test]).tolist() == [n_tested / 2] * 2 for _, test in splits)
    groups = np.arange(80) % 4
    for train, test in make_splits(cv, checked_trials(X, y, groups), seed=0):
        assert set(groups[train]).isdisjoint(groups[test])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"criterion": "roc_auc"}, "did you mean 'roc-auc'"),
        ({"criterion": "kappa", "cv": [(range(5, 80), range(5))]}, "tests only one class"),
        ({"cv": "halfes"}, "did you mean 'halves'"),
        ({"size_penalty": -1}, "size_penalty must be"),
        ({"tune": {"gamma": (0, 1)}}, "unknown hyperparameter 'gamma'"),
        ({"tune": {"C": (0, 1)}}, r"tune\['C'\]: C must be a positive number"),
        ({"tune": {"C": (2, 1, "log")}}, "must be below high"),
        ({"tune": {"C": (1, 2.5, "integer")}}, "whole bounds"),
        ({"tune": {"C": 1}}, r"expected \(low, high\)"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(X, y)
