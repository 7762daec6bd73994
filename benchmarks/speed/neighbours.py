"""5-NN and the PNN on the two large UCI tables, beside their peers on all cores."""

import sys
from functools import partial

import numpy as np
import sklearn
from joblib import Parallel, cpu_count, delayed
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import scale

import jaxsel
from benchmarks.real_data import data_folder
from benchmarks.speed.parzen import ParzenInNumPy
from benchmarks.timing import against_faster, machine, markdown

_TABLES = "KrVsKpEW", "WaveformEW"
_PEERS = {"knn": KNeighborsClassifier(algorithm="brute"), "pnn": ParzenInNumPy()}
_N_SUBSETS, _ROUNDS, _TARGET = 24, 5, 3


def peer_scores(
    model: BaseEstimator, X: np.ndarray, y: np.ndarray, masks: np.ndarray, folds: list
) -> list[list[float]]:
    def accuracy(kept: np.ndarray, train: np.ndarray, test: np.ndarray) -> float:
        return np.mean(clone(model).fit(kept[train], y[train]).predict(kept[test]) == y[test])

    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        subsets = (np.ascontiguousarray(X[:, is_on]) for is_on in masks)
        return [[accuracy(kept, *fold) for fold in folds] for kept in subsets]


def compare(name: str, classifier: str) -> tuple[list[object], float]:
    """The peer takes the faster of its own threads and a process on each core."""
    table = np.loadtxt(data_folder() / f"uci/{name}.csv", delimiter=",")
    X, y = scale(table[:, :-1]).astype(np.float32), np.unique(table[:, -1], return_inverse=True)[1]
    masks = np.random.default_rng(0).random((_N_SUBSETS, X.shape[1])) < 0.5
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
    peer = partial(peer_scores, _PEERS[classifier], X, y, folds=folds)
    ours = partial(jaxsel.score_subsets, X, y, masks, classifier=classifier, cv=folds)

    def in_processes() -> None:
        Parallel(-1)(delayed(peer)(part) for part in np.array_split(masks, cpu_count()))

    peers = {"threads": partial(peer, masks), "processes": in_processes}
    theirs, own, ratio = against_faster(ours, peers, _ROUNDS)
    rates = (f"{_N_SUBSETS / taken:.0f}" for taken in (theirs, own))
    accuracies = (f"{np.mean(scores):.2%}" for scores in (peer(masks), ours()))
    shape = "{}, {:,} x {}".format(name, *X.shape)
    return [shape, f"`{classifier}`", *rates, f"{ratio:.1f}x", *accuracies], ratio


def main() -> bool:
    head = "Table", "Classifier", "Peer, subsets/s", "jaxsel", "Ratio", "Its accuracy", "Ours"
    found = {(kind, name): compare(name, kind) for kind in _PEERS for name in _TABLES}
    rows = [row for row, _ in found.values()]
    print(machine("jax", "scikit-learn"), markdown([head, *rows]), sep="\n\n")
    return all(found["knn", name][1] >= _TARGET for name in _TABLES)


if __name__ == "__main__":
    sys.exit(not main())
