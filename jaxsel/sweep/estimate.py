"""What a sweep would take, from timing one batch of each shape."""

import math
from itertools import islice
from typing import NamedTuple

from jaxsel.base.progress import duration
from jaxsel.results.saved_work import SavedWork
from jaxsel.sweep.batches import Work, run_batch
from jaxsel.sweep.execution import Placement, missing_runs, next_size, runs_per_batch, widest_size
from jaxsel.sweep.schedule import Schedule
from jaxsel.sweep.workers import Workers

_TIMED_SECONDS = 2


class Estimate(NamedTuple):
    """What `jaxsel.run_sweep(dry_run=True)` returns. All but `n_runs` are about what is left.

    Attributes:
        n_runs: The study's runs.
        n_left: Those that the folder does not hold yet.
        n_evaluations: The most candidates that they will score.
        n_compilations: The searches that each process must compile.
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
            f"Compilations of the search: {self.n_compilations}",
            f"Memory: about {self.batch_bytes / 1e6:,.0f} MB per batch, besides JAX's own",
            f"Time: about {duration(self.seconds)}, from timing one batch of each shape",
        )
        return "\n".join([*lines, *self.notes])


def estimate(
    schedule: Schedule, saved: SavedWork, workers: Workers, placement: Placement, notes: list[str]
) -> Estimate:
    queues = missing_runs(schedule, saved)
    programs, batch_bytes, seconds = set(), 0, 0.0
    n_evaluations, n_left = 0, sum(map(len, queues.values()))
    for group, queue in queues.items():
        needs = schedule.groups[group].needs
        size = next_size(widest_size(schedule, group, workers, placement), len(queue), workers)
        runs = list(islice(queue, runs_per_batch(size, len(queue), n_left, workers)))
        programs |= {(program, size.per_device, size.n_devices) for program in needs.programs}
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
        n_parallel = min(
            workers.n_parallel(), max(size.at_once - 1, 1) if workers.is_local else math.inf
        )
        seconds += compiling + per_batch * max(math.ceil(len(queue) / len(runs)) / n_parallel, 1)
    return Estimate(
        len(schedule.runs), n_left, n_evaluations, len(programs), batch_bytes, seconds, notes
    )


def _timed(work: Work) -> tuple[float, float]:
    """Return the seconds to compile, and those for a batch. It is repeated until it gets no
    further than before, since only then has it met no new program."""
    replies = [run_batch(work), run_batch(work)]
    while replies[-1].share > 1.3 * replies[-2].share or (
        replies[-1].results and not replies[-2].results
    ):
        replies.append(run_batch(work))
    if replies[-1].cause:
        raise ValueError(replies[-1].cause)
    if not replies[-1].share:
        raise ValueError("a batch does not fit into memory; a sweep would halve it, as --batch can")
    per_batch = replies[-1].seconds / replies[-1].share
    return sum(max(reply.seconds - reply.share * per_batch, 0) for reply in replies), per_batch
