"""A target that drifts is scored on contiguous folds, and one that does not on shuffled ones."""

import numpy as np
import pytest

import jaxsel
from jaxsel import RegressionSelector
from jaxsel.data.origins.shared_targets import sources_by_target
from jaxsel.selection.drift import gap_of, with_drift
from jaxsel.selection.folds import make_splits
from jaxsel.selection.trials import checked_trials
from tests.targets.helpers import linear, wandering


def examined(X, y):
    return with_drift(checked_trials(X, y, has_target=True))


@pytest.mark.parametrize("seed", range(5))
def test_folds_are_contiguous_with_a_gap(seed):
    rng = np.random.default_rng(seed)
    n_trials = rng.integers(100, 900)
    trials = examined(wandering(rng, n_trials, 5), wandering(rng, n_trials))
    splits = make_splits(5, trials, seed)
    assert np.concatenate([test for _, test in splits]).tolist() == list(range(n_trials))
    for train, test in splits:
        assert np.abs(train[:, None] - test).min() == gap_of(trials) + 1 > 3
        assert len(train) >= n_trials - len(test) - 2 * gap_of(trials)


@pytest.mark.parametrize("seed", range(10))
def test_independent_trials_do_not_drift_even_if_sorted(seed):
    X, y = linear(seed, n_trials=200)
    assert not examined(X, y).drifts
    assert not examined(X[y.argsort()], np.sort(y)).drifts


def test_a_ramp_in_time_drifts():
    assert examined(wandering(np.random.default_rng(0), 300, 5), np.arange(300.0)).drifts


@pytest.mark.slow
def test_unrelated_drifts_pass_for_a_signal_only_in_shuffled_folds():
    rng = np.random.default_rng(0)
    X, y = wandering(rng, 300, 20), wandering(rng, 300)
    selector = RegressionSelector("none", regressor="knn")
    with pytest.warns(UserWarning, match="contiguous"):
        assert jaxsel.evaluate(selector, X, y).held_out.mean() < 0
    assert jaxsel.evaluate(selector, X, y, ignore="drift").held_out.mean() > 0.6


def test_the_inner_folds_are_contiguous_too():
    rng = np.random.default_rng(0)
    selector = RegressionSelector("k-best", max_features=2)
    selector.fit(wandering(rng, 300, 20), wandering(rng, 300))
    assert all(np.ptp(test) == len(test) - 1 for _, test in selector.splits_)


def test_the_windows_of_a_rated_video_are_one_source_but_those_of_a_dose_are_not():
    rng, videos = np.random.default_rng(0), np.repeat(np.arange(20), 10)
    ratings, noise = rng.uniform(1, 9, 20)[videos], 0.3 * rng.standard_normal((200, 8))
    found = sources_by_target(rng.standard_normal((20, 8))[videos] + noise, ratings)
    assert found.tolist() == videos.tolist()
    assert sources_by_target(ratings[:, None] + noise, ratings) is None
