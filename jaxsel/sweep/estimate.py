"""What a sweep would take, from timing one batch of each shape."""

import math
from collections.abc import Collection, Hashable
from itertools import islice
from typing import NamedTuple

from jaxsel.base.checks import InputError
from jaxsel.base.progress import duration
from jaxsel.results.saved_work import SavedWork
from jaxsel.runtime.batch_size import BatchSize
from jaxsel.sweep.batches import Reply, Work, run_batch
from jaxsel.sweep.execution import Placement, missing_runs, runs_per_batch, size_of
from jaxsel.sweep.schedule import Schedule, ScheduledRun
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
        work, short = _short_batch(schedule, group, queue, n_left, workers, placement)
        size, per_batch = work.size, _seconds_for(work, short, workers)
        assert short.compiling is not None
        programs |= short.compiling.programs
        batch_bytes = max(batch_bytes, size.n_runs * size.bytes_per_run)
        n_evaluations += len(queue) * schedule.groups[group].needs.n_evaluations
        n_parallel = min(
            workers.n_parallel(), max(size.at_once - 1, 1) if workers.is_local else math.inf
        )
        n_in_a_row = max(math.ceil(len(queue) / work.batch.n_runs) / n_parallel, 1)
        seconds += short.compiling.seconds + per_batch * n_in_a_row
    return Estimate(
        len(schedule.runs), n_left, n_evaluations, len(programs), batch_bytes, seconds, notes
    )


def _short_batch(
    schedule: Schedule,
    group: int,
    queue: Collection[ScheduledRun],
    n_left: int,
    workers: Workers,
    placement: Placement,
) -> tuple[Work, Reply]:
    """Run a group's first batch with its searches cut short, which soon calls all its programs.
    It is narrowed until it fits, as in a sweep."""
    size: BatchSize | None = size_of(schedule, group, len(queue), workers, placement)
    while size is not None:
        runs = list(islice(queue, runs_per_batch(size, len(queue), n_left, workers)))
        work = Work(schedule.batch_of(runs), size, placement.device)
        work = work._replace(deterministic=placement.deterministic)
        short = work._replace(is_cut_short=True, checks_memory=placement.batch is None)
        reply = workers.call(run_batch, short)
        if reply.cause:
            raise InputError(reply.cause)
        if reply.results:
            return work, reply
        size = size.narrowed(reply.share_that_fits or 0.5)
    raise InputError("a run does not fit into memory, even alone")


def _seconds_for(work: Work, short: Reply, workers: Workers) -> float:
    """Time a batch, or the first seconds of a long one."""
    timed = workers.call(run_batch, work._replace(pause_after=_TIMED_SECONDS))
    if timed.cause or not timed.share:
        raise InputError(timed.cause or "a batch does not fit into memory")
    return timed.seconds if timed.results else timed.seconds / timed.share + short.seconds
