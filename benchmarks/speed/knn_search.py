"""A whole KNN search by the usual cost, beside NiaPy's grey wolves with scikit-learn."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import sklearn
from joblib import Parallel, cpu_count, delayed
from niapy.algorithms.basic import GreyWolfOptimizer
from niapy.problems import Problem
from niapy.task import Task
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import scale

import jaxsel
from benchmarks.real_data import table
from benchmarks.timing import machine, markdown, seconds

_TABLES, _MOST_ROWS = ("ionosphere.csv", "colon.mat", "madelon.mat"), 600
_POPULATION, _EVALUATIONS, _TARGET = 30, 3000, 100


class Subsets(Problem):
    """Like jaxsel, it looks up the cost of a subset that it has met before."""

    def __init__(self, X: np.ndarray, y: np.ndarray) -> None:
        super().__init__(X.shape[1], 0, 1)
        self.X, self.y = scale(X).astype(np.float32), y
        self.folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
        self.known = {bytes(X.shape[1]): 1.0}

    def _evaluate(self, genes: np.ndarray) -> float:
        is_on = genes > 0.5
        if (key := is_on.tobytes()) not in self.known:
            model = KNeighborsClassifier(algorithm="brute")
            accuracy = cross_val_score(model, self.X[:, is_on], self.y, cv=self.folds).mean()
            self.known[key] = 0.99 * (1 - accuracy) + 0.01 * is_on.mean()
        return self.known[key]


def peer_search(X: np.ndarray, y: np.ndarray, seed: int, n_evaluations: int) -> None:
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        GreyWolfOptimizer(_POPULATION, seed=seed).run(Task(Subsets(X, y), max_evals=n_evaluations))


def our_search(X: np.ndarray, y: np.ndarray, seed: int, n_evaluations: int) -> None:
    selector = jaxsel.Selector("gwo", "knn", population=_POPULATION, size_penalty=1 / 99)
    selector.set_params(max_evaluations=n_evaluations, random_state=seed, balanced=False).fit(X, y)


def rate(search: Callable[..., None], X: np.ndarray, y: np.ndarray, rounds: int) -> float:
    """Return the evaluations per second, with a warm search on each core."""

    def on_all_cores(n_evaluations: int) -> None:
        seeds = range(cpu_count())
        Parallel(len(seeds))(delayed(search)(X, y, seed, n_evaluations) for seed in seeds)

    on_all_cores(2 * _POPULATION)
    times = [seconds(partial(on_all_cores, _EVALUATIONS)) for _ in range(rounds)]
    return cpu_count() * _EVALUATIONS / float(np.median(times))


def main() -> bool:
    rows: list[list[object]] = [
        ["Table", "NiaPy (evaluations/s)", "jaxsel (evaluations/s)", "Ratio"]
    ]
    ratios = []
    for name in _TABLES:
        X, y = (part[:_MOST_ROWS] for part in table(name))
        theirs, ours = rate(peer_search, X, y, 1), rate(our_search, X, y, 5)
        ratios.append(ours / theirs)
        shape = "{}, {:,} x {:,}".format(name.partition(".")[0], *X.shape)
        rows.append([shape, f"{theirs:,.0f}", f"{ours:,.0f}", f"{ratios[-1]:.0f}"])
    print(machine("jax", "niapy", "scikit-learn"), markdown(rows), sep="\n\n")
    return min(ratios) >= _TARGET


if __name__ == "__main__":
    sys.exit(not main())
