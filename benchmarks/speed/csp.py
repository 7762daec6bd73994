"""`csp-lda` beside a pyRiemann and scikit-learn loop on all cores, on PhysioNet's 64 channels.

A missed target fails.
"""

import os
import sys
import warnings

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, Int
from joblib import Parallel, delayed
from pyriemann.estimation import Shrinkage
from pyriemann.spatialfilters import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold

import jaxsel
from benchmarks.real_data import physionet_covariances
from benchmarks.timing import machine, median_seconds, peak_memory_mb, seconds
from jaxsel.classifiers import CSPLDA
from jaxsel.runtime.sizing import Split

TARGET_RATIO, TARGET_GAP, TARGET_MEMORY_MB = 10, 0.01, 2000


def self_referenced(
    X: Float[np.ndarray, "trials channels channels"],
) -> Float[np.ndarray, "trials channels-1 channels-1"]:
    """In an orthonormal basis of the signals that an average reference leaves."""
    basis = scipy.linalg.helmert(X.shape[1])
    return basis @ X @ basis.T


def peer_scores(
    X: Float[np.ndarray, "trials channels channels"],
    y: Int[np.ndarray, " trials"],
    masks: Bool[np.ndarray, "candidates channels"],
    splits: list[Split],
) -> Float[np.ndarray, "candidates folds"]:
    """A bare loop: each subset is referenced and shrunk once, and there is no pipeline."""
    warnings.filterwarnings("ignore", "Convergence not reached")
    scores = np.empty((len(masks), len(splits)))
    for row, mask in zip(scores, masks, strict=True):
        shrunk = Shrinkage(CSPLDA.regularization).transform(self_referenced(X[:, mask][:, :, mask]))
        for fold, (train, test) in enumerate(splits):
            features = CSP(CSPLDA.n_filters).fit(shrunk[train], y[train]).transform(shrunk)
            lda = LinearDiscriminantAnalysis("lsqr", "auto").fit(features[train], y[train])
            row[fold] = np.mean(lda.predict(features[test]) == y[test])
    return scores


def compare_speed(recipe: str, count: int, n_candidates: int) -> bool:
    X, y = physionet_covariances(recipe)["S002"]
    masks = np.random.default_rng(0).permuted(
        np.tile(np.arange(64) < count, (n_candidates, 1)), axis=1
    )
    splits = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
    found = {}

    def ours() -> None:
        found["ours"] = jaxsel.score_subsets(X, y, masks, classifier="csp-lda", cv=splits)

    def peer() -> None:
        shares = np.array_split(masks, os.cpu_count())
        found["peer"] = np.vstack(pool(delayed(peer_scores)(X, y, each, splits) for each in shares))

    first_call = seconds(ours)
    with Parallel(-1) as pool:
        times = median_seconds({"ours": ours, "peer": peer}, rounds=3)
    ratio, equal = times["peer"] / times["ours"], np.mean(np.isclose(found["ours"], found["peer"]))
    print(
        f"| {y.max() + 1} x {len(y)} | {count} | {n_candidates / times['peer']:,.0f} "
        f"| {n_candidates / times['ours']:,.0f} | {ratio:.0f}x | {equal:.1%} "
        f"| {first_call - times['ours']:.1f} s |",
        flush=True,
    )
    return ratio >= TARGET_RATIO


def compare_all_channels(*recipes: str) -> bool:
    everything, ours, peer = np.ones((1, 64), bool), [], []
    for recipe in recipes:
        for X, y in physionet_covariances(recipe).values():
            splits = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
            ours.append(jaxsel.score_subsets(X, y, everything, classifier="csp-lda", cv=splits))
            peer.append(peer_scores(X, y, everything, splits))
    gap = np.abs(np.mean(ours, axis=2) - np.mean(peer, axis=2)).max()
    print(
        f"{', '.join(recipes)}: {np.mean(ours):.1%}, pyRiemann {np.mean(peer):.1%}; "
        f"the largest gap in a task is {100 * gap:.1f} points"
    )
    return bool(abs(np.mean(ours) - np.mean(peer)) <= TARGET_GAP)


def main() -> None:
    print(f"{machine('jax', 'pyriemann', 'scikit-learn')}\n")
    print("| Classes x trials | Channels | pyRiemann | jaxsel | Ratio | Equal folds | Compile |")
    print("|---" * 7 + "|")
    met = [compare_speed("left_right", 8, 50), compare_speed("four_classes", 8, 50)]
    compare_speed("left_right", 32, 50)
    print("\nWith all 64 channels:")
    met += [compare_all_channels("left_right", "fists_feet"), compare_all_channels("four_classes")]
    print(f"\nPeak memory of this process: {peak_memory_mb():.0f} MB")
    if not all(met) or peak_memory_mb() > TARGET_MEMORY_MB:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
