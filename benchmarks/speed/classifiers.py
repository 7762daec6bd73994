"""Each classifier beside scikit-learn's on all cores. A missed target fails.

Name some to run only those: `python -m benchmarks.speed.classifiers knn mlp`.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

import jaxsel
from benchmarks.real_data import Problem, physionet, three_classes
from benchmarks.speed.parzen import KernelDensities, ParzenInNumPy
from benchmarks.timing import against_faster, machine, median_seconds, peak_memory_mb, seconds
from jaxsel.classifiers import KNN, LDA, MLP, PNN, KernelSVM, LinearSVM
from jaxsel.classifiers.base import Classifier
from jaxsel.runtime.sizing import Split
from jaxsel.search.criteria import predicted
from jaxsel.search.kernel import Candidates, Workload, make_workload

CANDIDATES, FOLDS, ROUNDS, EPOCHS = 50, 5, 3, 100
TARGET_AGREEMENT, TARGET_POINTS, TARGET_MEMORY_MB = 0.99, 2, 2000
# Without a limit libsvm takes minutes for some fits. Stopping it early only flatters its time.
LIBSVM_STEPS = 3_000_000


class Contest(NamedTuple):
    name: str
    ours: Classifier
    peer: Any
    target: float | None


def contests() -> Iterator[Contest]:
    for C in (0.01, 1):
        yield Contest(f"hinge, C = {C:g}", LinearSVM(C, "hinge"), SVC(kernel="linear", C=C), 3)
    yield Contest("rbf-svm", KernelSVM(), SVC(gamma="auto"), None)
    # The peer has only the cross-entropy, with one output for two classes.
    rates = {"momentum": 0.9, "random_state": 0}
    yield Contest(
        f"mlp, {EPOCHS} epochs",
        MLP(output_activation="softmax", single_output=True, epochs=EPOCHS, learning_rate=0.1),
        MLPClassifier(
            (30,),
            "logistic",
            solver="sgd",
            learning_rate_init=0.1,
            nesterovs_momentum=False,
            batch_size=216,
            shuffle=False,
            max_iter=EPOCHS,
            n_iter_no_change=EPOCHS,
            **rates,
        ),
        7,
    )
    for shrinkage in ("auto", 0.1):
        peer = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage)
        yield Contest(f"lda, shrinkage {shrinkage}", LDA(shrinkage), peer, 5)
    yield Contest("pnn", PNN(), KernelDensities(), 5)
    yield Contest("pnn, against NumPy", PNN(), ParzenInNumPy(), None)
    yield Contest("knn", KNN(), KNeighborsClassifier(), 5)


def peer_predictions(
    models: Sequence[Any],
    problem: Problem,
    masks: Bool[np.ndarray, "candidates features"],
    splits: list[Split],
) -> tuple[Int[np.ndarray, "candidates folds trials"], Bool[np.ndarray, "candidates folds"]]:
    """Also say which fits of libsvm came to their end."""
    X, y = problem
    predictions, finished = [], []
    for model, mask in zip(map(clone, models), masks, strict=True):
        kept = X[:, mask]
        for train, test in splits:
            predictions.append(model.fit(kept[train], y[train]).predict(kept[test]))
            finished.append(not getattr(model, "fit_status_", 0))
    shape = len(masks), len(splits)
    return np.reshape(predictions, (*shape, -1)), np.reshape(finished, shape)


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return function(*arguments)


def on_all_cores(
    pool: Parallel, n_parts: int, models: list[Any], problem: Problem, masks: Any, splits: Any
) -> list[np.ndarray]:
    parts = pool(
        delayed(_quietly)(peer_predictions, [models[i] for i in part], problem, masks[part], splits)
        for part in np.array_split(np.arange(len(masks)), n_parts)
    )
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


@jax.jit
def _predict(workload: Workload, candidates: Candidates) -> tuple[Array, Array]:
    return workload.measure(workload.share(), candidates, lambda d, *_: predicted(d))[:2]


def our_predictions(
    classifier: Classifier, problem: Problem, masks: Any, splits: list[Split], **settings: Any
) -> tuple[Int[np.ndarray, "candidates folds trials"], Bool[np.ndarray, "candidates folds"]]:
    """Through the function that a search calls for each generation."""
    X, y = problem
    trainer, n_kept = classifier.trainer(np.unique(y).tolist()), int(masks.sum(axis=1).max())
    workload = make_workload(trainer, X, y, splits, n_candidates=len(masks), n_kept=n_kept)
    candidates = jax.tree.map(np.float32, Candidates(masks, settings))
    predictions, converged = jax.device_get(_predict(workload, candidates))
    return predictions[..., : len(splits[0][1])], converged


def report(
    contest: Contest, times: dict[str, float], agreement: float, accuracies: Float[np.ndarray, " 2"]
) -> bool:
    ratio = times.get("ratio") or times["peer"] / times["ours"]
    print(
        f"| {contest.name} | {times['peer']:.3g} s | {times['ours']:.3g} s | {ratio:.1f}x "
        f"| {f'{contest.target}x' if contest.target else ''} | {agreement:.2%} "
        f"| {accuracies[0]:.1%}, {accuracies[1]:.1%} | {times['first'] - times['ours']:.1f} s |",
        flush=True,
    )
    is_equal = agreement >= TARGET_AGREEMENT
    if isinstance(contest.ours, MLP):
        is_equal = 100 * np.ptp(accuracies) <= TARGET_POINTS
    return is_equal and ratio >= (contest.target or 0)


def compare(contest: Contest, problem: Problem) -> bool:
    X, y = problem
    half = np.tile(np.arange(X.shape[1]) % 2 == 0, (CANDIDATES, 1))
    masks = np.random.default_rng(0).permuted(half, axis=1)
    splits = list(StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(X, y))
    ours = partial(jaxsel.score_subsets, X, y, masks, classifier=contest.ours, cv=splits)
    work = os.cpu_count(), [contest.peer] * CANDIDATES, problem, masks, splits

    jax.clear_caches()
    first = seconds(ours)
    with Parallel(-1) as processes, Parallel(-1, prefer="threads") as threads:
        pools = {"processes": processes, "threads": threads}
        rivals = {name: partial(on_all_cores, pool, *work) for name, pool in pools.items()}
        times = dict(
            zip(("peer", "ours", "ratio"), against_faster(ours, rivals, ROUNDS), strict=True)
        )
        theirs, _ = rivals["processes"]()
    times["first"] = first
    predictions, _ = our_predictions(contest.ours, problem, masks, splits)
    truth = np.array([y[test] for _, test in splits])
    accuracies = np.array([np.mean(each == truth) for each in (theirs, predictions)])
    return report(contest, times, np.mean(theirs == predictions), accuracies)


def compare_polynomials(problem: Problem) -> bool:
    """A first population of the adaptive GA. The peer takes minutes, so it runs once."""
    X, y = problem
    rng, population = np.random.default_rng(0), 100
    masks = rng.random((population, X.shape[1])) < 0.5
    settings = {
        "gamma": rng.uniform(0, 2, population),
        "coef0": rng.uniform(0, 5, population),
        "degree": rng.integers(1, 6, population),
        "C": rng.uniform(0, 500, population),
    }
    splits = list(StratifiedShuffleSplit(10, test_size=0.5, random_state=0).split(X, y))
    contest = Contest("poly-svm, the paper's ranges", KernelSVM("poly", gamma=1), None, 3)
    ours = partial(our_predictions, contest.ours, problem, masks, splits, **settings)
    models = [
        SVC(kernel="poly", max_iter=LIBSVM_STEPS, **dict(zip(settings, row, strict=True)))
        for row in zip(*settings.values(), strict=True)
    ]
    times, results = {"first": seconds(ours)} | median_seconds({"ours": ours}, ROUNDS), []
    with Parallel(-1, batch_size=1) as pool:
        work = pool, population, models, problem, masks, splits
        times["peer"] = seconds(lambda: results.extend(on_all_cores(*work)))
    (theirs, finished), (predictions, converged) = results, ours()
    truth = np.array([y[test] for _, test in splits])
    accuracies = np.array([np.mean(each == truth) for each in (theirs, predictions)])
    is_met = report(contest, times, np.mean((theirs == predictions)[finished]), accuracies)
    print(
        f"\nOf {finished.size} polynomial fits, {np.sum(~finished)} of libsvm's reached its limit "
        f"and {np.sum(~converged)} of ours. With those, {np.mean(theirs == predictions):.2%} of "
        "predictions are equal."
    )
    return is_met


def main() -> None:
    def is_wanted(name: str) -> bool:
        return name.startswith(tuple(sys.argv[1:] or [""]))

    print(f"{machine('jax', 'scikit-learn')}\n")
    print("| Model | Peer | jaxsel | Ratio | Target | Equal | Accuracies | Compile |")
    print("|---" * 8 + "|")
    problem = physionet()
    met = [compare(contest, problem) for contest in contests() if is_wanted(contest.name)]
    if is_wanted("poly-svm"):
        met.append(compare_polynomials(three_classes()))
    print(f"\nPeak memory of this process: {peak_memory_mb():.0f} MB")
    if not all(met) or peak_memory_mb() > TARGET_MEMORY_MB:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
