"""A sweep of 109 simulated subjects beside the bare kernel, each in a process of its own.

A missed target fails.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

import jaxsel
from benchmarks.timing import machine, peak_memory_mb, seconds
from jaxsel.bench.throughput import simulated_features
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject
from jaxsel.data.trials import checked_trials
from jaxsel.search.criteria import accuracy
from jaxsel.search.devices import sibling_devices, use_all_cores
from jaxsel.search.kernel import Candidates, Workload
from jaxsel.search.lanes import Lanes
from jaxsel.selection.plan import plan_search

SUBJECTS, FEATURES, SEEDS, EVALUATIONS, POPULATION, C = 109, 192, 10, 1000, 50, 0.01
TARGET_SHARE, TARGET_MEMORY_MB, TARGET_COMPILATIONS = 0.8, 2000, 3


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


def bare_kernel(n_devices: int) -> float:
    """Evaluations per second of first populations on outer training parts, with nothing else: no
    compilation, optimizer, transfer or host, and what generations share computed once."""
    jax.config.update("jax_num_cpu_devices", n_devices)
    lanes = Lanes(1, sibling_devices())
    selector = jaxsel.Selector(classifier=jaxsel.classifiers.LinearSVM(C), preset="published")

    def generations(
        workload: Workload, weights: Float[Array, "generations members features"]
    ) -> Array:
        shared = workload.share()
        return jax.lax.map(
            lambda each: workload.measure(shared, Candidates(each, {}), accuracy).values, weights
        )

    program = jax.jit(lambda *arguments: lanes.map(generations, *arguments))
    rng, shape = np.random.default_rng(0), (EVALUATIONS // POPULATION, POPULATION, FEATURES)
    runs = []
    for subject in map(simulated_subject, range(40)):
        plan = plan_search(selector, checked_trials(subject.X[9:], subject.y[9:]))
        weights = np.float32(rng.random(shape) * (rng.random(shape) < 0.5))
        runs.append((plan.stages[0].search.objective.workload, weights))
    batches = [lanes.stacked(runs[first : first + n_devices]) for first in range(0, 40, n_devices)]
    times = [
        seconds(lambda: jax.block_until_ready([program(*each) for each in batches]))
        for _ in range(4)
    ]
    return len(runs) * EVALUATIONS / float(np.median(times[1:]))


def timed_sweep(
    folder: Path,
    n_subjects: int,
    seeds: int,
    n_devices: int = 0,
    batch: int | None = None,
    is_warm: bool = False,
) -> Timed:
    if n_devices:
        jax.config.update("jax_num_cpu_devices", n_devices)
    use_all_cores()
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
        "seeds": seeds,
        "preset": "published",
        "max_evaluations": EVALUATIONS,
    }
    if is_warm:
        jaxsel.run_sweep(
            study | {"max_evaluations": POPULATION}, folder, batch=batch, progress=False
        )
    began = time.perf_counter()
    done = jaxsel.run_sweep(study, folder, batch=batch, progress=False)
    assert done.failures.empty
    n_evaluations = (done.n_runs - done.n_reused) * EVALUATIONS
    return Timed(time.perf_counter() - began, n_evaluations, sum(compiled), peak_memory_mb())


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    cores = os.cpu_count()
    print(f"{machine('jax')}\n")
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        write_store(
            root / "simulated.h5", ((simulated_subject(n), "") for n in range(SUBJECTS)), {}
        )
        before = apart(bare_kernel, cores)
        print(
            "| Sweep | Time | Evaluations per second | Compilations | Peak memory |\n"
            + "|---" * 5
            + "|"
        )
        found = {}
        for label, folder, n_subjects in (
            ("A tenth", "a", 11),
            ("All", "b", SUBJECTS),
            ("All, again", "b", SUBJECTS),
        ):
            found[label] = each = apart(timed_sweep, root / folder, n_subjects, SEEDS)
            print(
                f"| {label} | {each.seconds:.0f} s | {each.rate:,.0f} | {each.n_compilations} | "
                f"{each.memory_mb:,.0f} MB |",
                flush=True,
            )
        kernel, on_one = (before + apart(bare_kernel, cores)) / 2, apart(bare_kernel, 1)
        whole = found["All"]
        print(
            f"\nBare kernel, a device per core: {kernel:,.0f} per second (sweep: "
            f"{whole.rate / kernel:.0%})"
        )
        print(
            f"Bare kernel, one device for all cores: {on_one:,.0f} (sweep: "
            f"{whole.rate / on_one:.0%})\n"
        )

        print(
            "| Devices | Runs under `vmap` | Evaluations per second | Ratio |\n" + "|---" * 4 + "|"
        )
        rates = []
        for n_devices, batch in ((1, 1), (1, 8), (cores, 1), (cores, 4)):
            rates.append(
                apart(
                    timed_sweep, root / f"{n_devices}x{batch}", 16, 2, n_devices, batch, True
                ).rate
            )
            print(
                f"| {n_devices} | {batch} | {rates[-1]:,.0f} | {rates[-1] / rates[0]:.2f}x |",
                flush=True,
            )
    is_small = whole.memory_mb < TARGET_MEMORY_MB and whole.n_compilations <= TARGET_COMPILATIONS
    if whole.rate < TARGET_SHARE * kernel or not is_small or rates[2] <= rates[0]:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
