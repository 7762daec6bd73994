"""The default search beside variants of it, on the tasks that may choose the defaults."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.quality.panel import CHOSEN_ON
from benchmarks.quality.selection_peers import C, Labels, Mask, Table, elimination, k_best
from benchmarks.real_data import Problem, motor_panel, other_contrasts
from benchmarks.timing import markdown
from jaxsel import enable_compilation_cache
from jaxsel.classifiers import LinearSVM

REPEATS = 2
# Gives a subset, and the C to train with, from standardized trials and the subset's size.
Variant = Callable[[Table, Labels, int], tuple[Mask, float]]


def searched(X: Table, y: Labels, count: int, **settings: Any) -> tuple[Mask, float]:
    selector = jaxsel.Selector(max_features=count, balanced=False, **settings).fit(X, y)
    return selector.support_, selector.classifier_.C


def from_f_scores(X: Table, y: Labels, count: int) -> tuple[Mask, float]:
    return searched(X, y, count, initial_features=k_best(X, y, count))


def from_chance(X: Table, y: Labels, count: int) -> tuple[Mask, float]:
    start = np.random.default_rng(0).permutation(X.shape[1]) < count
    return searched(X, y, count, initial_features=start)


VARIANTS: dict[str, Variant] = {
    "The defaults": searched,
    "All 2,000 evaluations": partial(searched, max_evaluations=2000),
    "A start from the F score": from_f_scores,
    "A random start": from_chance,
    "Accuracy as the criterion": partial(searched, criterion="accuracy"),
    "C = 0.003": partial(searched, classifier=LinearSVM(0.003)),
    "C = 0.03": partial(searched, classifier=LinearSVM(0.03)),
    "C searched from 0.001 to 1": partial(searched, tune={"C": (0.001, 1, "log")}),
    "`RFE`": lambda X, y, count: (elimination(X, y, count), C),
    "All features": lambda X, y, count: (np.ones(X.shape[1], bool), C),
}


def scores_of(problem: Problem) -> "pd.Series[float]":
    enable_compilation_cache()
    (X, y), rows = problem, []
    for train, test in RepeatedStratifiedKFold(n_repeats=REPEATS, random_state=2).split(X, y):
        Z, row = StandardScaler().fit(X[train]).transform(X), {}
        for name, variant in VARIANTS.items():
            kept, own_c = variant(Z[train], y[train], X.shape[1] // 10)
            svm = LinearSVC(C=own_c).fit(Z[train][:, kept], y[train])
            row[name] = svm.score(Z[test][:, kept], y[test])
        rows.append(row)
    return 100 * pd.DataFrame(rows).mean()


def main() -> None:
    tasks = [task for name, task in motor_panel().items() if name.startswith(CHOSEN_ON)]
    tasks += other_contrasts().values()
    scores = pd.DataFrame(Parallel(-1, batch_size=1)(map(delayed(scores_of), tasks)))
    changes = scores.sub(scores.iloc[:, 0], axis=0)
    rows = [
        [name, f"{scores[name].mean():.1f}", f"{own.mean():+.1f} ± {own.sem():.1f}"]
        for name, own in changes.items()
    ]
    print(markdown([[f"{len(tasks)} tasks", "Held out", "Against the defaults"], *rows]))


if __name__ == "__main__":
    main()
