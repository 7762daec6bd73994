"""How fast a device runs the default search at each width of a batch, beside the CPU's cores."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from jaxsel.base.failures import or_raise
from jaxsel.bench.throughput import simulated_features
from jaxsel.data.trials import checked_trials
from jaxsel.search.devices import computing_on, is_out_of_memory, n_threads
from jaxsel.search.lanes import Lanes
from jaxsel.search.together import Together
from jaxsel.selection.runs import Run
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.stages import perform

# Training trials x features, as of a PhysioNet subject and of a Graz subject.
FEW, MANY = (36, 192), (230, 256)
N_EVALUATIONS = 1000
_ROUNDS, _RUNS_PER_CORE = 3, 4


def simulated_run(shape: tuple[int, int], seed: int = 0, **given: Any) -> Run:
    """It keeps a tenth of the features."""
    y = np.arange(shape[0]) % 2
    X = simulated_features(np.random.default_rng(seed), 2.0 * y, shape[1])
    usual = Settings(max_features=shape[1] // 10, max_evaluations=N_EVALUATIONS, random_state=seed)
    return Run(with_changes(usual, **given), checked_trials(X, y))


def cpu_rate(shape: tuple[int, int]) -> float:
    """Evaluations per second, with a run on each core, as in a sweep."""

    def on_cpu(run: Run) -> int:
        with computing_on("cpu"):
            return _n_evaluations([run])

    runs = [simulated_run(shape, seed) for seed in range(_RUNS_PER_CORE * n_threads())]
    with ThreadPoolExecutor(n_threads() + 1) as pool:
        return _rate(lambda: sum(pool.map(on_cpu, runs)))


def device_rates(shape: tuple[int, int], widths: Sequence[int]) -> Iterator[float | None]:
    """`None` where the memory runs out."""
    for width in widths:
        try:
            yield _rate(partial(_n_evaluations, [simulated_run(shape, n) for n in range(width)]))
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            yield None


def _n_evaluations(runs: Sequence[Run]) -> int:
    results = perform(runs, Together(Lanes(len(runs))))
    return sum(or_raise(each).choice.n_evaluations for each in results)


def _rate(work: Callable[[], int]) -> float:
    rates = []
    for _ in range(1 + _ROUNDS):
        began = time.perf_counter()
        rates.append(work() / (time.perf_counter() - began))
    return statistics.median(rates[1:])  # The first one compiles.
