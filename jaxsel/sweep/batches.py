"""What a worker does with a batch of runs. It needs no disk, and keeps nothing between batches."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax

from jaxsel.results.environment import WITHOUT_COMPILING, environment
from jaxsel.results.records import slimmed
from jaxsel.runtime.batch_size import BatchSize, size_batches
from jaxsel.runtime.compiling import Account, accounted
from jaxsel.runtime.devices import computing_on, is_out_of_memory
from jaxsel.search.driver import Progress
from jaxsel.selection.choice import Checkpoint, ExecutionOptions, Paused
from jaxsel.selection.results import Results
from jaxsel.selection.runs import Batch, Task
from jaxsel.selection.stages import perform, plan_of


class Work(NamedTuple):
    batch: Batch
    size: BatchSize
    device: str
    checkpoint: Checkpoint = ()
    pause_after: float | None = None  # seconds
    deterministic: bool = False
    is_cut_short: bool = False


class Reply(NamedTuple):
    """A worker's answer. If it has no results, no checkpoint and no cause, memory ran out."""

    results: Results | None = None
    checkpoint: Checkpoint = ()  # to go on from
    cause: str = ""  # of the failure of all its runs
    share: float = 0.0
    seconds: float = 0.0  # without compiling
    compiling: Account | None = None
    environment: Mapping[str, object] = {}
    killed_workers: bool = False


def size_on(device: str, task: Task, n_runs: int, per_device: int | None) -> BatchSize:
    """Size batches where they are computed, since only a worker knows its devices."""
    with computing_on(device):
        return size_batches(plan_of(task).needs(), n_runs, per_device)


def run_batch(
    work: Work, progress: Progress | None = None, is_stopping: Callable[[], bool] = bool
) -> Reply:
    began, shares = time.perf_counter(), [0.0]

    def report(share: float) -> None:
        shares[0] = share
        if progress:
            progress(share)

    def wants_pause() -> bool:
        limit = math.inf if work.pause_after is None else work.pause_after
        return is_stopping() or time.perf_counter() - began >= limit

    with computing_on(work.device, work.deterministic), accounted() as compiling:
        options = ExecutionOptions(
            work.size.layout, report, work.checkpoint, wants_pause, work.is_cut_short
        )
        try:
            results = slimmed(perform(work.batch, options))
            reply = Reply(results, environment=environment() | {WITHOUT_COMPILING: True})
        except Paused as pause:
            reply = Reply(checkpoint=pause.checkpoint)
        except (MemoryError, ValueError, jax.errors.JaxRuntimeError) as error:
            if is_out_of_memory(error):
                return Reply()
            if not isinstance(error, ValueError):
                raise
            reply = Reply(cause=str(error))
    seconds = time.perf_counter() - began - compiling.seconds
    return reply._replace(share=shares[0], seconds=seconds, compiling=compiling)
