"""The default search beside lassonet, abess and recursive elimination, in accuracy and in time.

Every method keeps the same number of features, on which the same classifier is then trained. Each
peer is shown at the setting with the best mean on the test rows, which favours it. A missed target
fails.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import abess
import lassonet
import numpy as np
from numpy import ndarray as Array
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_selection import RFE
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.real_data import motor_panel, table
from benchmarks.timing import machine, markdown

# Standardized rows, their labels and a count -> the columns to keep
Method: TypeAlias = Callable[[Array, Array, int], Array]
N_SPLITS, TARGET, TARGET_SHARE_OF_TIME = 5, 85, 0.5


def by_jaxsel(optimizer: str, classifier: str, X: Array, y: Array, count: int) -> Array:
    return jaxsel.Selector(optimizer, classifier, max_features=count).fit(X, y).get_support(True)


def by_elimination(estimator: Any, X: Array, y: Array, count: int) -> Array:
    return RFE(estimator, n_features_to_select=count, step=0.1).fit(X, y).get_support(True)


def by_abess(alpha: float, X: Array, y: Array, count: int) -> Array:
    model = abess.LogisticRegression(support_size=[count], alpha=[alpha], thread=0).fit(X, y)
    return np.flatnonzero(model.coef_)


def by_lassonet(hidden: int, multiplier: float, X: Array, y: Array, count: int) -> Array:
    """Keep the features that stay longest on the path."""
    model = lassonet.LassoNetClassifier(
        hidden_dims=(hidden,), path_multiplier=multiplier, verbose=0, random_state=0, torch_seed=0
    )
    model.path(np.float32(X), y)
    return np.argsort(-model.feature_importances_.numpy())[:count]


def methods(classifier: str) -> Iterator[tuple[str, str, Method]]:
    for optimizer in ("auto", "gradient", "lade"):
        yield f"jaxsel, `{optimizer}`", "", partial(by_jaxsel, optimizer, classifier)
    for C in (0.001, 0.01, 1):
        yield "`RFE`, linear SVM", f"C = {C}", partial(by_elimination, LinearSVC(C=C))
    for n_trees in (30, 100):
        forest = ExtraTreesClassifier(n_trees, n_jobs=-1, random_state=0)
        yield "`RFE`, extra trees", f"{n_trees} trees", partial(by_elimination, forest)
    for alpha in (0, 1, 100):
        yield "abess", f"alpha = {alpha}", partial(by_abess, alpha)
    for hidden, multiplier in ((16, 1.05), (64, 1.1)):
        setting = f"{hidden} units, steps of {multiplier}"
        yield "lassonet", setting, partial(by_lassonet, hidden, multiplier)


def compared(
    X: Array, y: Array, n_train: int, count: int, classifier: str, final: Any
) -> dict[str, tuple[str, float, float]]:
    """Return each method's best setting, its mean accuracy and its median seconds."""
    best: dict[str, tuple[str, float, float]] = {}
    for name, setting, method in methods(classifier):
        scores, seconds = [], []
        for seed in range(N_SPLITS):
            train, test = np.split(np.random.default_rng(seed).permutation(len(y)), [n_train])
            scaled = StandardScaler().fit(X[train]).transform(X)
            began = time.perf_counter()
            kept = method(scaled[train], y[train], count)
            seconds.append(time.perf_counter() - began)
            final.fit(scaled[train][:, kept], y[train])
            scores.append(100 * final.score(scaled[test][:, kept], y[test]))
        if name not in best or np.mean(scores) > best[name][1]:
            best[name] = setting, np.mean(scores), np.median(seconds)
    head = "Method", "Its best setting", "Accuracy", "Seconds"
    rows = [[name, how, f"{score:.1f}", f"{s:.2f}"] for name, (how, score, s) in best.items()]
    print(markdown([head, *rows]), end="\n\n", flush=True)
    return best


def main() -> None:
    jaxsel.enable_compilation_cache()
    print(f"{machine('jax', 'abess', 'lassonet', 'scikit-learn')}\n\nMadelon\n")
    found = compared(*table("madelon.mat"), 600, 8, "knn", KNeighborsClassifier())
    print("RIKEN B\n")
    compared(*motor_panel()["SubB"], 108, 10, "linear-svm", LinearSVC(C=0.01))
    (_, score, seconds), (*_, of_population) = found["jaxsel, `auto`"], found["jaxsel, `lade`"]
    if score < TARGET or seconds > TARGET_SHARE_OF_TIME * of_population:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
