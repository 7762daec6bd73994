"""A sweep of 109 simulated subjects beside the bare kernel, each in a process of its own.

A missed target fails.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

import jaxsel
from benchmarks.timing import machine, peak_memory_mb, seconds
from jaxsel.bench.throughput import simulated_features
from jaxsel.classifiers import LinearSVM
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject
from jaxsel.data.trials import checked_trials
from jaxsel.search.kernel import Candidates
from jaxsel.search.objective import SubsetObjective
from jaxsel.selection.plan import plan_search

SUBJECTS, FEATURES, SEEDS, EVALUATIONS, POPULATION, C = 109, 192, 10, 1000, 50, 0.01
TARGET_SHARE, TARGET_MEMORY_MB, TARGET_COMPILATIONS = 0.8, 1500, 3


class Timed(NamedTuple):
    seconds: float
    n_evaluations: int
    n_compilations: int
    memory_mb: float

    @property
    def rate(self) -> float:
        return self.n_evaluations / self.seconds


def simulated_subject(number: int) -> Subject:
    """43 to 47 trials, whose features share a few sources. One differs between the classes."""
    rng = np.random.default_rng(number)
    labels = np.arange(43 + number % 5) % 2
    X = simulated_features(rng, 2 * labels, FEATURES)
    names = tuple(f"f{column}" for column in range(FEATURES))
    runs, edges = np.full(len(X), "1"), np.zeros((FEATURES, 2))
    return Subject(
        f"sim{number}", X, labels, ("a", "b"), runs, names, names, names, edges, ("simulated",), 0
    )


def bare_kernel(preset: str) -> float:
    """Evaluations per second of first populations on outer training parts, a thread for each core,
    with nothing else: no compilation, optimizer, transfer or host, and what generations share
    computed once."""
    selector = jaxsel.Selector(classifier=LinearSVM(C), preset=preset, max_evaluations=EVALUATIONS)

    @jax.jit
    def generations(
        objective: SubsetObjective, weights: Float[Array, "generations members features"]
    ) -> Array:
        workload, shared = objective.workload, objective.workload.share()
        return jax.lax.map(
            lambda each: workload.measure(shared, Candidates(each, {}), objective.criterion).values,
            weights,
        )

    rng, shape = np.random.default_rng(0), (EVALUATIONS // POPULATION, POPULATION, FEATURES)
    runs = []
    for subject in map(simulated_subject, range(40)):
        (stage,) = plan_search(selector, checked_trials(subject.X[9:], subject.y[9:])).stages
        weights = (rng.random(shape) < 0.5) * (rng.random(shape) if stage.genome.is_scaled else 1)
        runs.append(jax.device_put((stage.objective, np.float32(weights))))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        times = [
            seconds(lambda: list(pool.map(lambda run: np.asarray(generations(*run)), runs)))
            for _ in range(6)
        ]
    return len(runs) * EVALUATIONS / float(np.median(times[1:]))


def timed_sweep(folder: Path, n_subjects: int, preset: str) -> Timed:
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **details: compiled.append(
            "backend_compile" in event and "advance" in details.get("fun_name", "")
        )
    )
    study = {
        "data": folder.parent / "simulated.h5",
        "subjects": [f"sim{number}" for number in range(n_subjects)],
        "classifiers": {"name": "linear-svm", "C": C},
        "seeds": SEEDS,
        "preset": preset,
        "max_evaluations": EVALUATIONS,
    }
    began = time.perf_counter()
    done = jaxsel.run_sweep(study, folder, progress=False)
    assert done.failures.empty
    n_evaluations = (done.n_runs - done.n_reused) * EVALUATIONS
    return Timed(time.perf_counter() - began, n_evaluations, sum(compiled), peak_memory_mb())


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    print(f"{machine('jax')}\n")
    print(
        "| Sweep | Time | Evaluations/s | Bare kernel | Share | Peak memory |\n" + "|---" * 6 + "|"
    )
    is_met = True
    with tempfile.TemporaryDirectory() as name:
        root, subjects = Path(name), map(simulated_subject, range(SUBJECTS))
        write_store(root / "simulated.h5", ((each, "") for each in subjects), {})
        for preset in ("published", "regularized"):
            before = apart(bare_kernel, preset)
            whole = apart(timed_sweep, root / preset, SUBJECTS, preset)
            kernel = (before + apart(bare_kernel, preset)) / 2
            print(
                f"| `{preset}` | {whole.seconds:.0f} s | {whole.rate:,.0f} | {kernel:,.0f} | "
                f"{whole.rate / kernel:.0%} | {whole.memory_mb:,.0f} MB |",
                flush=True,
            )
            is_met &= whole.rate >= TARGET_SHARE * kernel and whole.memory_mb < TARGET_MEMORY_MB
            is_met &= whole.n_compilations <= TARGET_COMPILATIONS
        for label, folder, count in (("A tenth", "tenth", 11), ("Finished", preset, SUBJECTS)):
            each = apart(timed_sweep, root / folder, count, preset)
            print(f"| {label} | {each.seconds:.0f} s | | | | {each.memory_mb:,.0f} MB |")
    if not is_met:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
