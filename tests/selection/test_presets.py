import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

import jaxsel
from jaxsel.classifiers import LinearSVM
from jaxsel.data.trials import checked_trials
from jaxsel.search.criteria import accuracy, likelihood
from jaxsel.selection.greedy_start import greedy_start
from jaxsel.selection.plan import plan_search
from tests.helpers import planted, quick

X, y = planted()


def planned(X=X, y=y, **settings):
    return plan_search(jaxsel.Selector(**settings), checked_trials(X, y))


def start_of(plan, stage=0):
    """As a mask of features."""
    genome = plan.stages[stage].genome
    is_on = np.r_[greedy_start(plan.problems, genome), np.ones(genome.n_required, bool)]
    return is_on[genome.group_of_feature]


@pytest.mark.parametrize(
    ("settings", "C", "criterion", "is_scaled", "needs_start"),
    [
        ({}, 0.01, likelihood, False, True),
        ({"preset": "published"}, 1, accuracy, True, False),
        ({"classifier": LinearSVM(2), "criterion": "accuracy"}, 2, accuracy, False, True),
        ({"classifier": "rbf-svm"}, 1, accuracy, True, False),
        ({"genome": "scaled", "initial_features": [1]}, 0.01, likelihood, True, False),
        ({"optimizer": "random"}, 0.01, likelihood, False, False),
        ({"target_score": 0.9}, 0.01, accuracy, False, True),
        ({"size_penalty": 0.1}, 0.01, accuracy, False, True),
        ({"sizes": [2, 4]}, 0.01, accuracy, False, True),
    ],
)
def test_a_preset_fills_only_what_is_open(settings, C, criterion, is_scaled, needs_start):
    stage = planned(**settings).stages[0]
    objective = stage.search.objective
    assert float(objective.workload.trainer.C) == pytest.approx(C)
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
    plan = planned(table, labels, max_features=len(kept), keep_features=required or None)
    assert np.flatnonzero(start_of(plan)).tolist() == sorted(kept)


def test_the_start_keeps_to_the_constraints():
    groups = np.arange(40) // 2
    start = start_of(planned(feature_groups=groups, keep_features=[39], max_features=3))
    assert np.flatnonzero(start).tolist() == [0, 1, 2, 3, 38, 39]
    assert start_of(planned(min_features=30)).sum() == 30
    assert start_of(planned(sizes=[2, 5]), stage=1).sum() == 5
    assert start_of(planned(genome="indices", max_features=25)).sum() == 25
    assert start_of(planned(np.zeros_like(X), max_features=3)).sum() == 3


def test_the_defaults_begin_with_the_planted_features_and_regularize_the_baseline():
    train, test = np.arange(80) % 4 > 0, np.arange(80) % 4 == 0
    table, _ = planted(shift=2)
    selector = quick(preset="regularized", max_features=2, max_evaluations=20)
    found = jaxsel.evaluate(selector, table, y, cv=[(train, test)])
    assert np.flatnonzero(found.supports).max() < 4
    scaled = (table - table[train].mean(axis=0)) / table[train].std(axis=0)
    peer = LinearSVC(C=0.01).fit(scaled[train], y[train])
    assert found.baseline.item() == peer.score(scaled[test], y[test])
