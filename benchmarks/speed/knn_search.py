"""A whole KNN search by the usual cost, beside NiaPy's grey wolves with scikit-learn."""

import sys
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
from benchmarks.timing import machine, markdown, median_seconds, seconds

_TABLES, _MOST_ROWS = ("ionosphere.csv", "colon.mat", "madelon.mat"), 600
_POPULATION, _EVALUATIONS, _PEER_EVALUATIONS, _TARGET = 30, 3000, 300, 100


class Subsets(Problem):
    def __init__(self, X: np.ndarray, y: np.ndarray) -> None:
        super().__init__(X.shape[1], 0, 1)
        self.X, self.y = scale(X).astype(np.float32), y
        self.folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))

    def _evaluate(self, genes: np.ndarray) -> float:
        if not (is_on := genes > 0.5).any():
            return 1.0
        model = KNeighborsClassifier(algorithm="brute")
        accuracy = cross_val_score(model, self.X[:, is_on], self.y, cv=self.folds).mean()
        return 0.99 * (1 - accuracy) + 0.01 * is_on.mean()


def peer_search(problem: Subsets, seed: int, n_evaluations: int) -> None:
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        GreyWolfOptimizer(_POPULATION, seed=seed).run(Task(problem, max_evals=n_evaluations))


def main() -> bool:
    rows: list[list[object]] = [
        ["Table", "NiaPy (evaluations/s)", "jaxsel (evaluations/s)", "Ratio"]
    ]
    ratios, cores = [], Parallel(cpu_count())
    for name in _TABLES:
        X, y = (part[:_MOST_ROWS] for part in table(name))

        # A search of the peer keeps one core busy, so each core gets its own.
        def on_all_cores(n_evaluations: int, problem: Subsets = Subsets(X, y)) -> None:  # noqa: B008
            cores(delayed(peer_search)(problem, n, n_evaluations) for n in range(cpu_count()))

        on_all_cores(_POPULATION)
        theirs = cpu_count() * _PEER_EVALUATIONS / seconds(partial(on_all_cores, _PEER_EVALUATIONS))
        selector = jaxsel.Selector("gwo", "knn", population=_POPULATION, size_penalty=1 / 99)
        fit = partial(selector.set_params(max_evaluations=_EVALUATIONS).fit, X, y)
        ours = _EVALUATIONS / median_seconds({"ours": fit}, 1)["ours"]
        ratios.append(ours / theirs)
        shape = "{}, {:,} x {:,}".format(name.partition(".")[0], *X.shape)
        rows.append([shape, f"{theirs:,.0f}", f"{ours:,.0f}", f"{ratios[-1]:.0f}"])
    print(machine("jax", "niapy", "scikit-learn"), markdown(rows), sep="\n\n")
    return min(ratios) >= _TARGET


if __name__ == "__main__":
    jaxsel.enable_compilation_cache()
    sys.exit(not main())
