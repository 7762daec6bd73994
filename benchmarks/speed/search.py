"""Whole searches beside other libraries that drive scikit-learn. A missed target fails."""

import contextlib
import dataclasses
import logging
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from joblib import Parallel, delayed
from niapy.algorithms.basic import ParticleSwarmAlgorithm
from niapy.problems import Problem as NiaProblem
from niapy.task import Task
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.svm import LinearSVC
from sklearn_genetic import GAFeatureSelectionCV

import jaxsel
from benchmarks.real_data import Problem, physionet
from benchmarks.timing import (
    in_turns,
    machine,
    median_ratio,
    median_seconds,
    peak_memory_mb,
    seconds,
)
from jaxsel.base.pytrees import traced
from jaxsel.bench.throughput import search_on
from jaxsel.classifiers import LinearSVM
from jaxsel.optimizers import BY_NAME
from jaxsel.search import fold_scorer
from jaxsel.search.driver import run_search
from jaxsel.search.genome import Genome
from jaxsel.search.loop import Proposed, Scored
from jaxsel.selection.trials import checked_trials

C, POPULATION, EVALUATIONS, PEER_GENERATIONS = 0.01, 50, 2000, 2
FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)
TARGET_RATIO, TARGET_OWN_SHARE, TARGET_DEFAULT_RATIO, ROUNDS = 50, 0.1, 150, 7


def subset_error(problem: Problem, mask: np.ndarray, n_jobs: int = 1) -> float:
    X, y = problem
    return 1 - cross_val_score(LinearSVC(C=C), X[:, mask], y, cv=FOLDS, n_jobs=n_jobs).mean()


def genetic_opt(problem: Problem, n_jobs: int) -> int:
    """Answers from its cache count as scored subsets."""
    search = GAFeatureSelectionCV(
        LinearSVC(C=C),
        cv=FOLDS,
        scoring="accuracy",
        population_size=POPULATION,
        generations=PEER_GENERATIONS,
        n_jobs=n_jobs,
        verbose=False,
    ).fit(*problem)
    return len(search.logbook.chapters["parameters"])


def niapy(problem: Problem, n_jobs: int) -> int:
    class Subsets(NiaProblem):
        def _evaluate(self, x: Float[np.ndarray, " features"]) -> float:
            return subset_error(problem, x > 0.5, n_jobs)

    task = Task(Subsets(problem[0].shape[1], 0, 1), max_evals=POPULATION * (PEER_GENERATIONS + 1))
    ParticleSwarmAlgorithm(population_size=POPULATION, seed=0).run(task)
    return task.evals


def pyswarms(problem: Problem, n_jobs: int) -> int:
    """It hands over the whole swarm, so the work is split by particle."""
    # PySwarms writes a log into the working folder, and turns on all other libraries' logs.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.discrete import BinaryPSO

        options = {"c1": 2, "c2": 2, "w": 0.9, "k": POPULATION, "p": 2}
        swarm = BinaryPSO(POPULATION, problem[0].shape[1], options)
    logging.getLogger().setLevel(logging.WARNING)
    with Parallel(n_jobs) as pool:
        swarm.optimize(
            lambda bits: np.array(pool(delayed(subset_error)(problem, row > 0) for row in bits)),
            iters=PEER_GENERATIONS + 1,
            verbose=False,
        )
    return POPULATION * (PEER_GENERATIONS + 1)


def peer_rate(search: Callable[[], int]) -> float:
    """Subsets per second in the better of two runs, after one that starts the workers."""
    count = search()
    return count / min(seconds(search) for _ in range(2))


@traced
class NoClassifier:
    """An almost free cost, which leaves the optimizer, the repair, decoding and the history."""

    def scorer(self, genome: Genome) -> Callable[[Proposed], Scored]:
        def score(batch: Proposed) -> Scored:
            weights = genome.weights(batch.genes)
            costs = jnp.sin(weights @ jnp.arange(weights.shape[1], dtype=jnp.float32))
            return Scored(costs)

        return score


def count_fitted(selector: jaxsel.Selector, problem: Problem) -> int:
    """The subsets that a search really fits. It looks up those that it meets again."""
    with mock.patch.object(fold_scorer, "in_parts", wraps=fold_scorer.in_parts) as scoring:
        selector.fit(*problem)
    return sum(len(call.args[1]) for call in scoring.call_args_list)


def default_search(problem: Problem, n_jobs: int) -> bool:
    """Time it in turns with sklearn-genetic-opt."""
    print(
        "\n| Default preset | Subsets fitted | The peer's subsets/s | Ours | Ratio |\n"
        + "|---" * 5
        + "|"
    )
    selector = jaxsel.Selector("ga", cv=FOLDS)
    rivals = {
        "ours": partial(selector.fit, *problem),
        "peer": partial(genetic_opt, problem, n_jobs),
    }
    times, n_theirs, count = (
        in_turns(rivals, ROUNDS),
        rivals["peer"](),
        count_fitted(selector, problem),
    )
    ratio = median_ratio(times["peer"], times["ours"]) * count / n_theirs
    rates = n_theirs / np.median(times["peer"]), count / np.median(times["ours"])
    print(f"| `ga` | {count:,} | {rates[0]:.0f} | {rates[1]:,.0f} | {ratio:.0f}x |")
    return ratio >= TARGET_DEFAULT_RATIO


def measure(name: str, problem: Problem, peer: float) -> bool:
    selector = jaxsel.Selector(
        name,
        LinearSVM(C),
        preset="published",
        population=POPULATION,
        max_evaluations=EVALUATIONS,
        cv=FOLDS,
    )
    search = search_on(selector, checked_trials(*problem))
    bare = dataclasses.replace(search, objective=NoClassifier())
    jax.clear_caches()
    first = seconds(lambda: selector.fit(*problem))
    rivals = {"fit": lambda: selector.fit(*problem), "own": lambda: run_search(bare, [0])}
    times = median_seconds(rivals, rounds=3)
    rate, own_share = count_fitted(selector, problem) / times["fit"], times["own"] / times["fit"]
    print(
        f"| `{name}` | {rate:,.0f} | {rate / peer:.0f}x | {own_share:.1%} "
        f"| {first - times['fit']:.1f} s |",
        flush=True,
    )
    return rate / peer >= TARGET_RATIO and own_share < TARGET_OWN_SHARE


def main() -> None:
    print(machine("jax", "scikit-learn", "sklearn-genetic-opt", "niapy", "pyswarms"), "\n")
    problem = physionet()
    print("| Peer | Subsets/s on one core | On all cores |\n|---|---|---|")
    peers = {"sklearn-genetic-opt": genetic_opt, "NiaPy": niapy, "PySwarms": pyswarms}
    rates = {}
    for name, peer in peers.items():
        rates[name] = [peer_rate(partial(peer, problem, n_jobs)) for n_jobs in (1, -1)]
        print(f"| {name} | {rates[name][0]:.0f} | {rates[name][1]:.0f} |", flush=True)
    one, on_all = rates["sklearn-genetic-opt"]
    met = [default_search(problem, 1 if one > on_all else -1)]
    print("\n| Optimizer | Subsets/s | Over sklearn-genetic-opt | Own work | Compile |")
    print("|---" * 5 + "|")
    genetic = max(rates["sklearn-genetic-opt"])
    met += [measure(name, problem, genetic) for name in BY_NAME if name != "exhaustive"]
    print(f"\nPeak memory of this process: {peak_memory_mb():.0f} MB")
    if not all(met):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
