"""How fast a device runs the default search at each width of a batch, beside the CPU's cores."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from jaxsel.bench.throughput import simulated_features
from jaxsel.runtime.device_batch import Layout
from jaxsel.runtime.devices import computing_on, is_out_of_memory, n_threads
from jaxsel.selection.layout import RunMaker
from jaxsel.selection.method import perform, plan_of
from jaxsel.selection.runs import Batch, Runs
from jaxsel.selection.searches.base import ExecutionOptions
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.trials import Trials, checked_trials

# Training trials x features, as of a PhysioNet subject and of a Graz subject.
FEW = (36, 192)
MANY = (230, 256)
N_EVALUATIONS = 1000
_ROUNDS = 3
_RUNS_PER_CORE = 4


def simulated_batch(shape: tuple[int, int], n_runs: int, **given: Any) -> Batch:
    """Return runs that each keep a tenth of the features of a subject of their own."""
    y = np.arange(shape[0]) % 2
    tables = [
        simulated_features(np.random.default_rng(n), 2.0 * y, shape[1]) for n in range(n_runs)
    ]
    usual = Settings(max_features=shape[1] // 10, max_evaluations=N_EVALUATIONS)
    return batch_of(with_changes(usual, **given), [checked_trials(X, y) for X in tables])


def batch_of(settings: Settings, subjects: Sequence[Trials]) -> Batch:
    """Return a run on all trials of each subject, seeded by its place."""
    runs = [RunMaker(settings, trials, subject=n).lay_out(n) for n, trials in enumerate(subjects)]
    return Batch(runs[0].task, subjects, Runs.stacked([laid_out.run for laid_out in runs]))


def cpu_rate(shape: tuple[int, int]) -> float:
    """Return the evaluations per second with a batch on each core, as in a sweep."""

    def on_cpu(batch: Batch) -> int:
        with computing_on("cpu"):
            return _n_evaluations(batch, Layout(n_turns=plan_of(batch.task).needs().n_turns))

    with computing_on("cpu"):
        room = plan_of(simulated_batch(shape, 1).task).needs().n_turns
    batch = simulated_batch(shape, min(room, _RUNS_PER_CORE))
    batches = [batch] * (_RUNS_PER_CORE // batch.n_runs * (n_threads() + 1))
    with ThreadPoolExecutor(n_threads() + 1) as pool:
        return _rate(lambda: sum(pool.map(on_cpu, batches)))


def device_rates(shape: tuple[int, int], widths: Sequence[int]) -> Iterator[float | None]:
    """Yield the evaluations per second at each width, or `None` where the memory runs out."""
    for width in widths:
        try:
            yield _rate(partial(_n_evaluations, simulated_batch(shape, width), Layout(width)))
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            yield None


def _n_evaluations(batch: Batch, layout: Layout) -> int:
    return int(perform(batch, ExecutionOptions(layout)).or_raise().runs["n_evaluations"].sum())


def _rate(work: Callable[[], int]) -> float:
    rates = []
    for _ in range(1 + _ROUNDS):
        began = time.perf_counter()
        rates.append(work() / (time.perf_counter() - began))
    return statistics.median(rates[1:])  # The first one compiles.
