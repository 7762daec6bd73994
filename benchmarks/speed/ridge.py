"""`ridge` beside scikit-learn and `tangent-ridge` beside pyRiemann, with the peers on all cores.

A missed target fails.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from numpy import ndarray as Array
from pyriemann.estimation import Shrinkage
from pyriemann.tangentspace import TangentSpace
from sklearn import linear_model
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.preprocessing import scale

import jaxsel
from benchmarks.real_data import cohort_store, graz, regression_problems
from benchmarks.speed.csp import self_referenced
from benchmarks.timing import machine, markdown, median_seconds
from jaxsel.classifiers import Ridge, TangentRidge
from jaxsel.runtime.sizing import Split

RIDGE_TARGET, TANGENT_TARGET = 200, 50
ALPHA, N_EVALUATIONS = 50, 10_000


def ridge_peer(X: Array, y: Array, splits: list[Split], mask: Array) -> list[float]:
    X = X[:, mask]
    return [RidgeClassifier(ALPHA).fit(X[a], y[a]).score(X[b], y[b]) for a, b in splits]


def tangent_peer(mean: str, X: Array, y: Array, splits: list[Split], mask: Array) -> list[float]:
    """A bare loop: each montage is referenced and shrunk once, and there is no pipeline."""
    X = Shrinkage(TangentRidge.regularization).transform(self_referenced(X[:, mask][:, :, mask]))
    scores = []
    for train, test in splits:
        vectors = TangentSpace({"mean": mean, "map": "riemann"}).fit(X[train]).transform(X)
        scores.append(RidgeClassifier().fit(vectors[train], y[train]).score(vectors[test], y[test]))
    return scores


def on_all_cores(pool: Parallel, peer: Callable, masks: Array) -> Array:
    shares = np.array_split(masks, os.cpu_count())
    return np.vstack(pool(delayed(lambda own: list(map(peer, own)))(each) for each in shares))


def problem(X: Array, y: Array, count: int, n_candidates: int) -> tuple[list, Array]:
    masks = np.tile(np.arange(X.shape[1]) < count, (n_candidates, 1))
    splits = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
    return splits, np.random.default_rng(0).permuted(masks, axis=1)


def compare_ridge(pool: Parallel, X: Array, y: Array, criterion: str) -> list:
    """Our side is a whole `Selector.fit`, with its set-up, its optimizer and its final model."""
    splits, masks = problem(X, y, 19, 200)
    selector = jaxsel.Selector(
        classifier=Ridge(ALPHA), cv=splits, criterion=criterion, max_evaluations=N_EVALUATIONS
    ).set_params(min_features=19, max_features=19)
    peer = partial(on_all_cores, pool, partial(ridge_peer, X, y, splits), masks)
    times = median_seconds({"ours": partial(selector.fit, X, y), "peer": peer}, rounds=7)
    ours = jaxsel.score_subsets(X, y, masks, classifier=Ridge(ALPHA), cv=splits)
    rates = len(masks) / times["peer"], selector.n_evaluations_ / times["ours"]
    return [f"`ridge` by {criterion}, {len(X):,} trials", "`RidgeClassifier`", *rates, ours, peer()]


def regression_peer(X: Array, y: Array, splits: list[Split], mask: Array) -> list[float]:
    X, ridge = X[:, mask], linear_model.Ridge(ALPHA)
    return [
        1 - np.mean((ridge.fit(X[a], y[a]).predict(X[b]) - y[b]) ** 2) / y.var() for a, b in splits
    ]


def compare_regression(pool: Parallel, X: Array, y: Array) -> list:
    """Our side is a whole `RegressionSelector.fit`, as above."""
    X, y = scale(X.astype(float)), y.astype(float)
    splits, masks = list(KFold(5).split(X)), problem(X, np.arange(len(y)) % 2, 8, 200)[1]
    selector = jaxsel.RegressionSelector(
        regressor=Ridge(ALPHA), cv=splits, max_evaluations=N_EVALUATIONS
    ).set_params(min_features=8, max_features=8)
    peer = partial(on_all_cores, pool, partial(regression_peer, X, y, splits), masks)
    times = median_seconds({"ours": partial(selector.fit, X, y), "peer": peer}, rounds=7)
    rates = len(masks) / times["peer"], selector.n_evaluations_ / times["ours"]
    work, of_winner = (
        f"`ridge` for a target, {len(X):,} trials",
        regression_peer(X, y, splits, selector.support_),
    )
    return [work, "`Ridge`", *rates, selector.search_score_, np.mean(of_winner)]


def compare_tangent(pool: Parallel, X: Array, y: Array, mean: str) -> list:
    splits, masks = problem(X, y, 8, 500)
    ours = partial(jaxsel.score_subsets, X, y, masks, classifier="tangent-ridge", cv=splits)
    peer = partial(on_all_cores, pool, partial(tangent_peer, mean, X, y, splits), masks[:20])
    times = median_seconds({"ours": ours, "peer": peer}, rounds=3)
    rates = 20 / times["peer"], len(masks) / times["ours"]
    work = f"`tangent-ridge`, {len(X):,} trials"
    return [work, f"pyRiemann, {mean} mean", *rates, ours()[:20], peer()]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subjects = jaxsel.load(cohort_store("physionet_cohort", Path(folder))).values()
    X, y = np.vstack([scale(s.X) for s in subjects]), np.hstack([s.labels for s in subjects])
    with Parallel(-1) as pool:
        found = [compare_ridge(pool, X, y, each) for each in ("squared-error", "accuracy")]
        found += [compare_regression(pool, *own[0]) for own in regression_problems().values()]
        found += [compare_tangent(pool, *graz()["A01"], mean) for mean in ("riemann", "euclid")]
    rows = [["Work", "Peer", "Its subsets / s", "Ours", "Ratio", "Mean gap of a fold (points)"]]
    for *names, slow, fast, ours, peer in found:
        gap = 100 * np.abs(ours - peer).mean()
        rows.append([*names, f"{slow:,.0f}", f"{fast:,.0f}", f"{fast / slow:.0f}x", f"{gap:.2f}"])
    print(f"{machine('jax', 'pyriemann', 'scikit-learn')}\n\n{markdown(rows)}")
    ratios = [fast / slow for _, _, slow, fast, *_ in found]
    if min(ratios[:-2]) < RIDGE_TARGET or min(ratios[-2:]) < TANGENT_TARGET:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
