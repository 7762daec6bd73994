"""Eight features for a continuous target, beside recursive elimination, the lasso and abess.

All methods get the same outer folds. A peer's subset is refitted as ours is: by a ridge whose
strength the same inner folds choose, with its predictions in the same bounds.
A missed target fails.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from abess import LinearRegression as Abess
from numpy import ndarray as Array
from sklearn.feature_selection import RFE
from sklearn.linear_model import Ridge, lars_path
from sklearn.preprocessing import StandardScaler

import jaxsel
from benchmarks.real_data import regression_problems
from benchmarks.timing import machine, markdown
from jaxsel.runtime.sizing import Split
from jaxsel.selection.drift import with_drift
from jaxsel.selection.folds import make_splits
from jaxsel.selection.trials import checked_trials
from jaxsel.transforms.predictor import bounds_of

COUNT, ALPHAS = 8, np.logspace(-2, 4, 13)


def elimination(alpha: float, X: Array, y: Array) -> Array:
    return RFE(Ridge(alpha), n_features_to_select=COUNT).fit(X, y).support_


def lasso(X: Array, y: Array) -> Array:
    """The last model along the path that has no more than eight features."""
    is_on = lars_path(X, y - y.mean(), method="lasso", max_iter=60)[2] != 0
    return is_on[:, np.flatnonzero(is_on.sum(axis=0) <= COUNT)[-1]]


PEERS: dict[str, Callable[[Array, Array], Array]] = {
    "`RFE`, alpha 1": partial(elimination, 1),
    "`RFE`, alpha 100": partial(elimination, 100),
    "Lasso": lasso,
    "abess": lambda X, y: Abess(support_size=[COUNT], thread=0).fit(X, y).coef_ != 0,
}
OURS = {
    "`ridge`": jaxsel.RegressionSelector(max_features=COUNT),
    "`ridge`, `swap`": jaxsel.RegressionSelector("swap", max_features=COUNT),
    "`knn`": jaxsel.RegressionSelector(regressor="knn", max_features=COUNT),
    "`mlp`": jaxsel.RegressionSelector(regressor="mlp", max_features=COUNT),
}


def refitted(X: Array, y: Array, inner: list[Split], tested: Array) -> Array:
    def error(alpha: float) -> float:
        misses = (Ridge(alpha).fit(X[a], y[a]).predict(X[b]) - y[b] for a, b in inner)
        return sum(np.mean(miss**2) for miss in misses)

    return Ridge(min(ALPHAS, key=error)).fit(X, y).predict(tested).clip(*bounds_of(y))


def errors(X: Array, y: Array) -> dict[str, tuple[float, float]]:
    """Return each method's RMSE in standard deviations of the target, and its seconds a fold."""
    trials = with_drift(checked_trials(X, y, has_target=True))
    said = {name: np.zeros(len(y)) for name in (*OURS, *PEERS)}
    seconds: dict[str, list[float]] = {name: [] for name in said}
    for train, test in make_splits(5, trials, 0):
        inner = make_splits(5, trials.take(train), 0)
        scaler = StandardScaler().fit(trials.X[train])
        known, new, target = (
            scaler.transform(trials.X[train]),
            scaler.transform(trials.X[test]),
            y[train],
        )
        for name in said:
            began = time.perf_counter()
            if name in OURS:
                said[name][test] = OURS[name].fit(known, target).predict(new)
                seconds[name].append(time.perf_counter() - began)
            else:
                kept = PEERS[name](known, target)
                seconds[name].append(time.perf_counter() - began)
                said[name][test] = refitted(known[:, kept], target, inner, new[:, kept])
    return {
        name: (np.sqrt(np.mean((own - y) ** 2)) / y.std(), min(seconds[name]))
        for name, own in said.items()
    }


def main() -> None:
    warnings.simplefilter("ignore")
    found = {
        name: [errors(X, y.astype(float)) for X, y in problems]
        for name, problems in regression_problems().items()
    }
    means = {
        method: [np.mean([one[method] for one in own], axis=0) for own in found.values()]
        for method in (*OURS, *PEERS)
    }
    rows = [[method, *(f"{e:.3f} ({s:.2f} s)" for e, s in own)] for method, own in means.items()]
    print(f"{machine('jax', 'scikit-learn', 'abess')}\n\n{markdown([['Method', *found], *rows])}")
    of_peers = np.min([np.array(means[name])[:, 0] for name in PEERS], axis=0)
    if np.any(np.array(means["`ridge`"])[:, 0].round(3) > of_peers.round(3)):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
