"""Sweeps of 19 features on the PhysioNet cohort: what a run costs, beside the bare kernel.

Each measurement has a process of its own. A missed target fails.
"""

import os
import statistics
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

import jaxsel
from benchmarks.cohort_jobs import COUNT, tenfold
from benchmarks.real_data import cohort_store
from benchmarks.timing import machine, markdown, peak_memory_mb, python_calls, seconds
from jaxsel.bench.throughput import search_on
from jaxsel.search.kernel import Candidates
from jaxsel.search.objective import SubsetObjective
from jaxsel.selection.folds import make_splits
from jaxsel.selection.trials import checked_trials

SEEDS, EVALUATIONS, POPULATION, ROUNDS = 30, 1000, 50, 3
TARGET_CALLS, TARGET_SHORT_RUN, TARGET_SHARE = 500, 0.25, 0.8
TARGET_MEMORY_MB, TARGET_GROWTH = 1500, 1.25


class Timed(NamedTuple):
    seconds: float
    n_runs: int
    memory_mb: float


def sweep(store: Path, seeds: int, evaluations: int, folder: Path | None = None) -> int:
    """Return the number of runs that it computed."""
    study = {"data": store, "seeds": seeds, "max_features": COUNT, "max_evaluations": evaluations}
    done = jaxsel.run_sweep(study, folder or tempfile.mkdtemp(dir=store.parent), progress=False)
    assert done.failures.empty
    return done.n_runs - done.n_reused


def timed(*arguments: Any) -> Timed:
    counts: list[int] = []
    taken = seconds(lambda: counts.append(sweep(*arguments)))
    return Timed(taken, counts[0], peak_memory_mb())


def further_runs(store: Path) -> tuple[float, float, float]:
    """Return a further run's Python calls, and its seconds with one generation and with 20."""
    n_more = sweep(store, 6, POPULATION) - sweep(store, 1, POPULATION)
    calls = [python_calls(partial(sweep, store, seeds, EVALUATIONS)) for seeds in (1, 6)]

    def extra(evaluations: int) -> float:
        return timed(store, 6, evaluations).seconds - timed(store, 1, evaluations).seconds

    rounds = [(extra(POPULATION), extra(EVALUATIONS)) for _ in range(ROUNDS)]
    short, long = np.median(rounds, axis=0) / n_more
    return (calls[1] - calls[0]) / n_more, short, long


def bare_kernel(store: Path) -> float:
    """Return the evaluations per second of random subsets on outer training parts, with a thread
    for each core and nothing else: no compilation, optimizer, transfer or host, and what
    generations share computed once."""
    selector = jaxsel.Selector(max_features=COUNT, max_evaluations=EVALUATIONS)

    @jax.jit
    def generations(
        objective: SubsetObjective, weights: Float[Array, "generations members features"]
    ) -> Array:
        workload, shared = objective.workload, objective.workload.share(objective.criterion)
        return jax.lax.map(
            lambda batch: (
                workload.measure(shared, Candidates(batch, {}), objective.criterion).values
            ),
            weights,
        )

    rng, runs = np.random.default_rng(0), []
    for subject in jaxsel.load(store).values():
        trials = checked_trials(subject.X, subject.y)
        search = search_on(selector, trials.take(make_splits(5, trials, 0)[0][0]))
        masks = np.tile(
            np.arange(trials.X.shape[1]) < COUNT, (EVALUATIONS // POPULATION, POPULATION, 1)
        )
        runs.append(jax.device_put((search.objective, np.float32(rng.permuted(masks, axis=2)))))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        times = [
            seconds(lambda: list(pool.map(lambda run: np.asarray(generations(*run)), runs)))
            for _ in range(20)
        ]
    return len(runs) * EVALUATIONS / statistics.median(times[1:])


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    print(f"{machine('jax')}\n")
    with tempfile.TemporaryDirectory() as name:
        store, out = cohort_store("physionet_cohort", Path(name)), Path(name, "out")
        calls, short, long = apart(further_runs, store)
        head = "Python calls", f"{POPULATION} evaluations", f"{EVALUATIONS:,} evaluations", "Ratio"
        cells = (
            f"{calls:,.0f}",
            f"{1e3 * short:.1f} ms",
            f"{1e3 * long:.1f} ms",
            f"{short / long:.2f}",
        )
        print(f"Each further run:\n\n{markdown([head, cells])}\n", flush=True)
        before, whole = apart(bare_kernel, store), apart(timed, store, SEEDS, EVALUATIONS, out)
        kernel = (before + apart(bare_kernel, store)) / 2
        sweeps = {
            f"{SEEDS} seeds": whole,
            "The same, already finished": apart(timed, store, SEEDS, EVALUATIONS, out),
            "One seed": (small := apart(timed, store, 1, EVALUATIONS)),
            "One seed, ten times the subjects": (
                large := apart(timed, tenfold(store), 1, EVALUATIONS)
            ),
        }
    rows = [
        [label, f"{one.n_runs:,}", f"{one.seconds:.0f} s", f"{one.memory_mb:,.0f} MB"]
        for label, one in sweeps.items()
    ]
    rate = whole.n_runs * EVALUATIONS / whole.seconds
    print(markdown([["Sweep", "Runs computed", "Time", "Peak memory"], *rows]))
    print(f"\n{rate:,.0f} evaluations/s, {rate / kernel:.0%} of the bare kernel's {kernel:,.0f}.")
    is_met = (
        calls <= TARGET_CALLS
        and short <= TARGET_SHORT_RUN * long
        and rate >= TARGET_SHARE * kernel
        and max(one.memory_mb for one in sweeps.values()) < TARGET_MEMORY_MB
        and large.memory_mb <= TARGET_GROWTH * small.memory_mb
    )
    if not is_met:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
