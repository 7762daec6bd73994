"""`jaxsel.score_subsets` beside a bare `LinearSVC` loop on all cores. A missed target fails."""

import bisect
import os
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from joblib import Parallel, delayed
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.real_data import PROBLEMS, Problem
from benchmarks.timing import against_faster, machine, peak_memory_mb, seconds
from jaxsel.classifiers import LinearSVM
from jaxsel.classifiers.linalg import matmul
from jaxsel.runtime.sizing import Split
from jaxsel.search.criteria import predicted
from jaxsel.search.kernel import Measured, make_workload, score_candidates

CANDIDATES, FOLDS, ROUNDS, MAX_STEPS = 50, 5, 7, 2000
TARGET_RATIO = {0.01: 40, 1.0: 20}
TARGET_AGREEMENT = 0.995
TARGET_MEMORY_MB = 1500


def peer_predictions(
    model: LinearSVC,
    problem: Problem,
    masks: Bool[np.ndarray, "candidates features"],
    splits: list[Split],
) -> Int[np.ndarray, "candidates trials"]:
    X, y = problem
    predictions = np.empty((len(masks), len(y)), dtype=int)
    for row, mask in zip(predictions, masks, strict=True):
        kept = X[:, mask]
        for train, test in splits:
            row[test] = model.fit(kept[train], y[train]).predict(kept[test])
    return predictions


def _labels(decisions: Array, one_hot: Array, rows: Array) -> Array:
    return predicted(decisions)


def matrix_product_rate() -> float:
    """The best float32 FLOP/s that XLA or NumPy's BLAS reaches on large square matrices."""
    size = 2048
    on_host = np.ones((size, size), dtype=np.float32)
    on_device = jnp.asarray(on_host)
    product = jax.jit(lambda matrix: matmul(matrix, matrix))
    ways = (lambda: product(on_device).block_until_ready(), lambda: on_host @ on_host)
    return 2 * size**3 / min(seconds(way) for way in ways for _ in range(8))


def compare(name: str, problem: Problem, C: float, peak_rate: float) -> bool:
    X, y = problem
    rng = np.random.default_rng(0)
    masks = rng.permuted(np.tile(np.arange(X.shape[1]) % 2 == 0, (CANDIDATES, 1)), axis=1)
    splits = list(StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(X, y))
    svm = LinearSVM(C=C)

    def ours() -> Float[np.ndarray, "candidates folds"]:
        return jaxsel.score_subsets(X, y, masks, classifier=svm, cv=splits)

    def peer(pool: Parallel) -> object:
        shares = np.array_split(masks, os.cpu_count())
        return pool(delayed(peer_predictions)(LinearSVC(C=C), problem, m, splits) for m in shares)

    jax.clear_caches()
    first_call = seconds(ours)
    with Parallel(-1) as processes, Parallel(-1, prefer="threads") as threads:
        rivals = {"processes": lambda: peer(processes), "threads": lambda: peer(threads)}
        peer_seconds, own_seconds, ratio = against_faster(ours, rivals, ROUNDS)

    def train(max_iter: int) -> Measured:
        trainer = replace(svm, max_iter=max_iter).trainer([0, 1])
        workload = make_workload(trainer, X, y, splits, n_candidates=CANDIDATES, n_kept=X.shape[1])
        return score_candidates(jax.device_put(workload), jnp.asarray(masks, jnp.float32), _labels)

    tight = LinearSVC(C=C, dual=False, tol=1e-10, max_iter=100_000)
    by_fold, predictions = np.asarray(train(MAX_STEPS).values), np.empty((CANDIDATES, len(y)))
    for fold, (_, test) in enumerate(splits):
        predictions[:, test] = by_fold[:, fold, : len(test)]
    agreement = np.mean(predictions == peer_predictions(tight, problem, masks, splits))
    # The batch steps until its slowest member has converged.
    steps = bisect.bisect_left(
        range(MAX_STEPS), True, lo=1, key=lambda limit: bool(train(limit).converged.all())
    )
    operations = (2 * steps + 2) * 2 * CANDIDATES * FOLDS * X.size

    print(
        f"| {name}, {X.shape[0]} x {X.shape[1]} | {C:g} | {peer_seconds * 1e3:.0f} ms "
        f"| {own_seconds * 1e3:.1f} ms | {ratio:.1f}x | {agreement:.2%} | {steps} "
        f"| {operations / own_seconds / peak_rate:.0%} | {first_call - own_seconds:.1f} s |",
        flush=True,
    )
    return ratio >= TARGET_RATIO[C] and agreement >= TARGET_AGREEMENT


def main() -> None:
    peak_rate = matrix_product_rate()
    print(f"{machine('jax', 'scikit-learn')}; matrix products at {peak_rate / 1e9:.0f} GFLOP/s\n")
    print("| Data | C | LinearSVC | jaxsel | Ratio | Equal | Steps | Share of peak | Compile |")
    print("|---" * 9 + "|")
    problems = {name: make() for name, make in PROBLEMS.items()}
    met = [compare(*named, C, peak_rate) for named in problems.items() for C in TARGET_RATIO]
    print(f"\nPeak memory of this process: {peak_memory_mb():.0f} MB")
    if not all(met) or peak_memory_mb() > TARGET_MEMORY_MB:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
