"""A new representation and a new search each take one module, and work with all the rest."""

import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import scale

import jaxsel
from tests.extensions.best_alone import BestAlone
from tests.extensions.signals import PowerRidge
from tests.helpers import planted, three_folds


def signals(seed=0):
    """Simulated volts, in which the second class is louder at channels 1 and 4."""
    y = np.arange(60) % 2
    X = 1e-5 * np.random.default_rng(seed).normal(size=(60, 6, 40))
    X[:, [1, 4]] *= 1 + 0.3 * y[:, None, None]
    return X, y


@pytest.mark.parametrize("optimizer", ["exhaustive", "k-best", BestAlone()])
def test_every_kind_of_search_takes_the_new_representation(optimizer):
    (X, y), (new, truth) = signals(), signals(seed=1)
    selector = jaxsel.Selector(optimizer, PowerRidge(), max_features=2).fit(X, y)
    assert selector.support_.nonzero()[0].tolist() == [1, 4]
    np.testing.assert_array_equal(selector.transform(new), new[:, [1, 4]])

    def powers(signals):
        return np.log(np.mean(signals[:, [1, 4]] ** 2, axis=2) / np.mean(X**2))

    expected = RidgeClassifier().fit(powers(X), y).decision_function(powers(new))
    np.testing.assert_allclose(selector.decision_function(new), expected, atol=1e-4)
    assert selector.score(new, truth) > 0.85


def test_the_new_representation_is_scored_on_held_out_trials():
    selector = jaxsel.Selector("exhaustive", PowerRidge(), max_features=2)
    X, y = signals()
    assert jaxsel.evaluate(selector, X, y, cv=3).held_out.mean() > 0.85
    noise = np.random.default_rng(2).normal(size=X.shape)
    assert jaxsel.evaluate(selector, noise, y, cv=3).held_out.mean() < 0.7


def test_the_new_search_keeps_the_features_that_score_best_alone():
    X, y = planted(n_trials=60, n_features=10)
    settings = {"cv": three_folds(y), "criterion": "accuracy", "max_features": 2}
    selector = jaxsel.Selector(BestAlone(), "ridge", **settings).fit(X, y)
    alone = [
        cross_val_score(RidgeClassifier(50), column[:, None], y, cv=settings["cv"]).mean()
        for column in scale(X).T
    ]
    assert sorted(np.compress(selector.support_, alone)) == pytest.approx(sorted(alone)[-2:])


def test_the_new_search_serves_a_cohort_with_a_choice_of_sizes():
    X, y = planted(n_trials=160, n_features=10, shift=2)
    selector = jaxsel.Selector(BestAlone(), "ridge", sizes=[1, 4, 8])
    cohort = jaxsel.select_cohort(selector, X, y, np.arange(160) % 4, subject_folds=2, cv=2)
    assert cohort.support.nonzero()[0].tolist() == [0, 1, 2, 3]
    assert cohort.results.held_out.mean() > 0.85


def test_the_new_search_serves_a_sweep(simulated_store, tmp_path):
    study = {"data": simulated_store, "optimizers": [BestAlone()], "classifiers": "ridge"}
    sweep = jaxsel.run_sweep(study | {"max_features": 2}, tmp_path, progress=False)
    assert sweep.failures.empty
    assert set(sweep.results.optimizer) == {"BestAlone"}
    assert set(sweep.results.n_selected) == {2}
    assert sweep.results.held_out.mean() > 0.8
