import itertools

import jax
import numpy as np
import pytest
from sklearn.linear_model import Ridge as ScikitRidge

from jaxsel import Selector, score_subsets
from jaxsel.classifiers import Ridge
from jaxsel.selection.searches.exchanges import GroupedTrials, errors_after_exchanges
from tests.helpers import planted


def correlated(seed, n_features=12):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((80, n_features)).cumsum(axis=1) + rng.standard_normal(n_features)
    return X / X.std(axis=0), X[:, 2] - X[:, 3] + X[:, 8] / 3 + rng.standard_normal(80)


@pytest.mark.parametrize(("width", "n_outputs"), [(1, 1), (2, 3)])
def test_each_exchange_scores_as_a_new_fit_does(width, n_outputs):
    X, target = correlated(0)
    rng, n_groups = np.random.default_rng(0), 12 // width
    signs = np.sign(target + rng.standard_normal((n_outputs, 80)))
    trained = rng.integers(3, size=(2, 80))
    counts = np.stack([trained, (trained == 0) / 80], axis=1)
    grouped = np.pad(X.reshape(80, width, n_groups), ((0, 0), (0, 0), (0, 1)))
    slots = np.array([1, 4, n_groups])  # The last is empty.

    @jax.jit
    def ours(*arrays):
        trials = GroupedTrials.of(*arrays)
        return errors_after_exchanges(trials, trials.products_with(slots), slots, 2.0)

    def error(groups):
        own = grouped[:, :, groups].reshape(80, -1)
        fits = [(ScikitRidge(2).fit(own, signs.T, train), tested) for train, tested in counts]
        gaps = [tested @ (fit.predict(own).reshape(80, -1) - signs.T) ** 2 for fit, tested in fits]
        return np.sum(gaps) / 2

    now, after = ours(*map(np.float32, (grouped, signs, counts)))
    assert now == pytest.approx(error(slots), abs=1e-4)
    for slot, group in itertools.product(range(3), {*range(n_groups + 1)} - {1, 4}):
        expected = error(np.where(np.arange(3) == slot, group, slots))
        assert after[slot, group] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param(
            {"feature_groups": np.arange(12) % 7, "keep_features": [5], "initial_features": [0]},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_no_neighbour_of_the_result_scores_better(options):
    groups = options.get("feature_groups", np.arange(12))
    for seed in range(4):
        X, target = correlated(seed)
        y, model = (
            np.digitize(target, np.quantile(target, [0.3, 0.6])),
            Ridge(1, class_weight="balanced"),
        )
        selector = Selector("swap", model, max_features=3, **options).fit(X, y)
        kept, required = set(groups[selector.support_]), set(options.get("keep_features", ()))
        near = [
            set(subset)
            for size in (1, 2, 3)
            for subset in itertools.combinations(set(groups), size)
            if required <= set(subset) and max(len(kept - set(subset)), len(set(subset) - kept)) < 2
        ]
        masks = [np.isin(groups, list(subset)) for subset in near]
        masks += masks[:1] * (64 - len(masks))  # One shape compiles once.
        scaled, given = selector.scaler_.transform(X), {"criterion": "squared-error"}
        scores = score_subsets(scaled, y, masks, classifier=model, **given).mean(axis=1)
        assert scores[near.index(kept)] == pytest.approx(scores.max(), abs=1e-5)
        assert selector.front_.score.max() == pytest.approx(scores.max(), abs=1e-5)
        assert selector.stop_reason_ == "local-optimum"
        assert selector.history_.best_cost.is_monotonic_decreasing


@pytest.mark.slow
def test_without_a_limit_it_keeps_what_matters_and_with_a_size_so_many():
    X = np.random.default_rng(0).standard_normal((300, 100))
    y = X[:, [3, 50, 77]].sum(axis=1) > 0
    support = Selector("swap", "ridge").fit(X, y).support_
    assert support[[3, 50, 77]].all()
    assert support.sum() <= 4
    assert Selector("swap", "ridge", sizes=[40, 38]).fit(X, y).front_["size"].tolist() == [38, 40]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"classifier": "knn"}, "needs the classifier ridge"),
        ({"criterion": "f1"}, "cannot search by f1"),
        ({"tune": {"alpha": (1, 9, "log")}}, "neither scale nor tune"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Selector("swap", "ridge").set_params(**changes).fit(*planted())
