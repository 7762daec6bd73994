"""The default search, which goes on only while it gains."""

import numpy as np
import pandas as pd
import pytest

import jaxsel
from tests.helpers import plan_for, planted, start_of

X, y = planted(n_trials=40, n_features=60, shift=0.5)


def test_few_trials_keep_the_start():
    selector = jaxsel.Selector(max_features=9).fit(X, y)
    assert (selector.stop_reason_, selector.n_evaluations_) == ("no-gain", 250)
    np.testing.assert_array_equal(selector.support_, start_of(selector, X, y))
    # The margin is a cost, and no part of a score.
    options = {"classifier": selector.classifier_, "cv": selector.splits_, "criterion": "log-loss"}
    scaled, front = selector.scaler_.transform(X), selector.front_
    scores = jaxsel.score_subsets(scaled, y, np.stack(front.weights), **options).mean(axis=1)
    np.testing.assert_allclose(front.score, scores, atol=1e-4)
    np.testing.assert_allclose(front.cost + front.score - 1, (front["size"] < 9) / 80, atol=1e-6)


@pytest.mark.slow
def test_a_real_gain_is_taken():
    """Two features cancel each other's noise, which forward selection cannot see."""
    rng, labels = np.random.default_rng(0), np.arange(800) % 2
    table = rng.standard_normal((800, 12))
    table[:, :2] = 0.2 * table[:, :2] + rng.normal(0, 2, (800, 1)) + np.outer(labels, [1, -1])
    table[:, 2:5] += 1.2 * labels[:, None]
    selector = jaxsel.Selector(max_features=2).fit(table, labels)
    assert not start_of(selector, table, labels)[:2].any()
    assert np.flatnonzero(selector.support_).tolist() == [0, 1]
    # The margin must not keep the optimizer from climbing by smaller steps.
    unlimited = jaxsel.Selector(max_features=2, max_evaluations=2000).fit(table, labels)
    np.testing.assert_allclose(selector.history_.mean_cost, unlimited.history_.mean_cost, atol=1e-4)


def test_a_given_budget_is_spent():
    selector = jaxsel.Selector(max_features=9, max_evaluations=1010).fit(X, y)
    assert (selector.stop_reason_, selector.n_evaluations_) == ("evaluations", 1010)


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "published"},
        {"optimizer": "random"},
        {"classifier": "lda"},
        {"criterion": "accuracy"},
        {"genome": "scaled"},
        {"initial_features": [1]},
        {"max_generations": 9},
        {"max_seconds": 9},
        {"size_penalty": 0.1},
        {"sizes": [2, 4]},
        {"tune": {"C": (0.001, 1, "log")}},
    ],
)
def test_other_searches_are_left_alone(settings):
    stage = plan_for(jaxsel.Selector(**settings), X, y).stages[0]
    assert stage.objective.margin is None
    assert stage.limits.patience > 10**9


def test_the_command_says_that_it_stopped(cli, simulated_store, tmp_path):
    _, output, _ = cli("select", simulated_store, "--subject", "A", "-o", tmp_path)
    note = "5 of 5 searches stopped early, after about 250 evaluations"
    assert note in output
    assert note in (tmp_path / "report.html").read_text()
    assert set(pd.read_csv(tmp_path / "results.csv").stop_reason) == {"no-gain"}
