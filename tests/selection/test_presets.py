import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

import jaxsel
from jaxsel.classifiers import LinearSVM
from jaxsel.search.criteria import accuracy, likelihood
from tests.helpers import plan_for, planted, quick, start_of

X, y = planted()


def planned(**settings):
    return plan_for(jaxsel.Selector(**settings), X, y)


def start(X=X, y=y, stage=0, **settings):
    return start_of(jaxsel.Selector(**settings), X, y, stage)


@pytest.mark.parametrize(
    ("settings", "C", "criterion", "is_scaled", "needs_start"),
    [
        ({}, 0.01, likelihood, False, True),
        ({"preset": "published"}, 1, accuracy, True, False),
        ({"classifier": LinearSVM(2), "criterion": "accuracy"}, 2, accuracy, False, True),
        ({"classifier": "rbf-svm"}, 1, accuracy, False, False),
        ({"classifier": "rbf-svm", "optimizer": "lade"}, 1, accuracy, True, False),
        ({"genome": "scaled", "initial_features": [1]}, 0.01, likelihood, True, False),
        ({"optimizer": "random"}, 0.01, likelihood, False, False),
        ({"target_score": 0.9}, 0.01, accuracy, False, True),
        ({"size_penalty": 0.1}, 0.01, accuracy, False, True),
        ({"sizes": [2, 4]}, 0.01, accuracy, False, True),
    ],
)
def test_a_preset_fills_only_what_is_open(settings, C, criterion, is_scaled, needs_start):
    stage = planned(**settings).stages[0]
    objective = stage.objective
    assert float(objective.training.trainer.C) == pytest.approx(C)
    assert objective.criterion is criterion
    assert (stage.genome.is_scaled, stage.needs_start) == (is_scaled, needs_start)


def test_an_unknown_preset_is_refused():
    with pytest.raises(ValueError, match="did you mean 'published'"):
        planned(preset="publish")


@pytest.mark.parametrize(("n_features", "n_required"), [(12, 0), (12, 2), (100, 0), (120, 90)])
def test_the_start_is_a_ridges_forward_selection(n_features, n_required):
    table, labels = planted(n_features=n_features, n_classes=3)
    table += np.random.default_rng(0).standard_normal((len(table), 1))
    scaled, signs = scale(table), 2 * np.eye(3)[labels] - 1

    def loss(columns):
        ridge = Ridge(25).fit(scaled[:, columns], signs)
        return np.sum((ridge.predict(scaled[:, columns]) - signs) ** 2) + 25 * np.sum(
            ridge.coef_**2
        )

    required = list(range(n_features - n_required, n_features))
    kept = list(required)
    for _ in range(5):
        kept.append(min(set(range(n_features)) - set(kept), key=lambda new: loss([*kept, new])))
    found = start(table, labels, max_features=len(kept), keep_features=required or None)
    assert np.flatnonzero(found).tolist() == sorted(kept)


def test_the_start_keeps_to_the_constraints():
    found = start(feature_groups=np.arange(40) // 2, keep_features=[39], max_features=3)
    assert np.flatnonzero(found).tolist() == [0, 1, 2, 3, 38, 39]
    assert start(min_features=30).sum() == 30
    assert start(stage=1, sizes=[2, 5]).sum() == 5
    assert start(genome="indices", max_features=25).sum() == 25
    assert start(np.zeros_like(X), max_features=3).sum() == 3


@pytest.mark.parametrize("n_trials", [60, 400])
def test_a_large_start_of_uneven_groups_grows_by_several_at_once(n_trials):
    table, labels = planted(n_trials=n_trials, n_features=300)
    groups = np.random.default_rng(0).permutation(np.r_[np.arange(150), np.arange(150) % 10])
    scaled, signs, kept = scale(table), 2 * labels - 1, []
    while len(kept) < 75:
        columns = scaled[:, np.isin(groups, kept)]
        solved = np.linalg.solve(columns @ columns.T + 25 * np.eye(n_trials), scaled)
        gains = np.bincount(groups, (signs @ solved) ** 2 / (1 + np.sum(scaled * solved, axis=0)))
        gains[kept] = -1
        kept += np.argsort(-gains)[: min(max(len(kept) // 20, 1), 75 - len(kept))].tolist()
    np.testing.assert_array_equal(
        start(table, labels, feature_groups=groups), np.isin(groups, kept)
    )


def test_the_defaults_begin_with_the_planted_features_and_regularize_the_baseline():
    train, test = np.arange(80) % 4 > 0, np.arange(80) % 4 == 0
    table, _ = planted(shift=2)
    selector = quick(preset="regularized", max_features=2, max_evaluations=20)
    found = jaxsel.evaluate(selector, table, y, cv=[(train, test)])
    assert np.flatnonzero(found.supports).max() < 4
    scaled = (table - table[train].mean(axis=0)) / table[train].std(axis=0)
    peer = LinearSVC(C=0.01).fit(scaled[train], y[train])
    assert found.baseline.item() == peer.score(scaled[test], y[test])
