"""What a sweep would take, from timing one batch of each shape."""

import math
from collections.abc import Hashable
from itertools import islice
from typing import NamedTuple

from jaxsel.base.progress import duration
from jaxsel.results.saved_work import SavedWork
from jaxsel.runtime.compiling import Account
from jaxsel.sweep.batches import Work, run_batch
from jaxsel.sweep.execution import Placement, missing_runs, runs_per_batch, size_of
from jaxsel.sweep.schedule import Schedule
from jaxsel.sweep.workers import Workers

_TIMED_SECONDS = 2


class Estimate(NamedTuple):
    """What `jaxsel.run_sweep(dry_run=True)` returns. All but `n_runs` are about what is left.

    Attributes:
        n_runs: The study's runs.
        n_left: Those that the folder does not hold yet.
        n_evaluations: The most candidates that they will score.
        n_compilations: The programs that each process must compile, or load from the cache.
        batch_bytes: The memory of the largest batch, besides JAX's own.
        seconds: The time, from timing one batch of each shape.
        notes: On damaged files, and on subjects that cannot be run.
    """

    n_runs: int
    n_left: int
    n_evaluations: int
    n_compilations: int
    batch_bytes: int
    seconds: float
    notes: list[str]

    def __str__(self) -> str:
        lines = (
            f"Runs: {self.n_runs:,}, of which {self.n_left:,} are left",
            f"Evaluations: at most {self.n_evaluations:,}",
            f"Programs to compile: {self.n_compilations}",
            f"Memory: about {self.batch_bytes / 1e6:,.0f} MB per batch, besides JAX's own",
            f"Time: about {duration(self.seconds)}, from timing one batch of each shape",
        )
        return "\n".join([*lines, *self.notes])


def estimate(
    schedule: Schedule, saved: SavedWork, workers: Workers, placement: Placement, notes: list[str]
) -> Estimate:
    queues = missing_runs(schedule, saved)
    programs: set[Hashable] = set()
    batch_bytes, seconds = 0, 0.0
    n_evaluations, n_left = 0, sum(map(len, queues.values()))
    for group, queue in queues.items():
        needs = schedule.groups[group].needs
        size = size_of(schedule, group, len(queue), workers, placement)
        runs = list(islice(queue, runs_per_batch(size, len(queue), n_left, workers)))
        batch_bytes = max(batch_bytes, size.n_runs * size.bytes_per_run)
        n_evaluations += len(queue) * needs.n_evaluations
        work = Work(
            schedule.batch_of(runs),
            size,
            placement.device,
            (),
            _TIMED_SECONDS,
            placement.deterministic,
        )
        compiling, per_batch = workers.call(_timed, work)
        programs |= compiling.programs
        n_parallel = min(
            workers.n_parallel(), max(size.at_once - 1, 1) if workers.is_local else math.inf
        )
        seconds += compiling.seconds + per_batch * max(
            math.ceil(len(queue) / len(runs)) / n_parallel, 1
        )
    return Estimate(
        len(schedule.runs), n_left, n_evaluations, len(programs), batch_bytes, seconds, notes
    )


def _timed(work: Work) -> tuple[Account, float]:
    """Return what a batch compiles, and the seconds that it then takes."""
    # With its searches cut short, even a long batch soon calls all its programs.
    short = run_batch(work._replace(is_cut_short=True, pause_after=None))
    timed = run_batch(work) if short.results else short
    if timed.cause:
        raise ValueError(timed.cause)
    if not timed.share or short.compiling is None:
        raise ValueError(
            "a batch does not fit into memory; a sweep would narrow it, as --batch can"
        )
    if timed.results:
        return short.compiling, timed.seconds
    return short.compiling, timed.seconds / timed.share + short.seconds
