"""What a worker does with a batch of runs. It needs no disk, and keeps nothing between batches."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax

from jaxsel.base.checks import InputError
from jaxsel.results.environment import WITHOUT_COMPILING, environment
from jaxsel.results.records import slimmed
from jaxsel.runtime.batch_size import BatchSize, bytes_for_a_batch, size_batches
from jaxsel.runtime.compiling import Account, accounted
from jaxsel.runtime.devices import computing_on, is_on_cpu, is_out_of_memory
from jaxsel.search.driver import Progress
from jaxsel.selection.method import compiled_bytes, perform, plan_of
from jaxsel.selection.results import BatchResults
from jaxsel.selection.runs import Batch, Task
from jaxsel.selection.searches.base import Checkpoint, ExecutionOptions, Paused

# Some memory does not shrink with the batch, and each further try compiles anew.
_SAFETY = 0.8


class Work(NamedTuple):
    """A batch, with all that a worker must know to compute it."""

    batch: Batch
    size: BatchSize
    device: str
    checkpoint: Checkpoint = ()
    pause_after: float | None = None  # seconds
    deterministic: bool = False
    is_cut_short: bool = False
    checks_memory: bool = False  # on a GPU, by compiling its programs before it runs any


class Reply(NamedTuple):
    """A worker's answer. If it has no results, no checkpoint and no cause, memory ran out."""

    results: BatchResults | None = None
    checkpoint: Checkpoint = ()  # to go on from
    cause: str = ""  # of the failure of all its runs
    share: float = 0.0
    seconds: float = 0.0  # without compiling
    compiling: Account | None = None
    environment: Mapping[str, object] = {}
    killed_workers: bool = False
    share_that_fits: float | None = None  # of a batch that was not begun, since it is too large


def size_on(
    device: str, task: Task, n_runs: int, per_device: int | None, deterministic: bool
) -> BatchSize:
    """Size batches where they are computed, since only a worker knows its devices."""
    with computing_on(device, deterministic):
        return size_batches(plan_of(task).needs(), n_runs, per_device, can_retry=True)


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
        if work.checks_memory and work.size.per_device > 1 and not is_on_cpu():
            share = bytes_for_a_batch() / max(compiled_bytes(work.batch, work.size.layout), 1)
            if share < 1:
                return Reply(share_that_fits=_SAFETY * share, compiling=compiling)
        try:
            results = slimmed(perform(work.batch, options))
            reply = Reply(results, environment=environment() | {WITHOUT_COMPILING: True})
        except Paused as pause:
            reply = Reply(checkpoint=pause.checkpoint)
        except (MemoryError, ValueError, jax.errors.JaxRuntimeError) as error:
            if is_out_of_memory(error):
                return Reply()
            if not isinstance(error, InputError):
                raise
            reply = Reply(cause=str(error))
    seconds = time.perf_counter() - began - compiling.seconds
    return reply._replace(share=shares[0], seconds=seconds, compiling=compiling)
