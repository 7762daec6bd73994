"""What a worker does with a batch of runs. It needs no disk, and keeps nothing between batches."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import joblib

from jaxsel.base.failures import for_each
from jaxsel.classifiers.scikit_learn import ScikitLearn
from jaxsel.results.environment import environment
from jaxsel.results.records import Record, record_of
from jaxsel.search.devices import (
    computing_on,
    device_bytes,
    is_on_cpu,
    is_out_of_memory,
    sibling_devices,
)
from jaxsel.search.driver import Progress
from jaxsel.search.lanes import Lanes
from jaxsel.search.sizing import bands_in, measure_sizes, room_for, working_bytes
from jaxsel.search.together import Paused, Together, Trail
from jaxsel.selection.plan import SearchPlan
from jaxsel.selection.runs import CohortRun, Run
from jaxsel.selection.stages import perform, unstarted_plan

# A GPU has two batches under way at once, and an estimate of memory may be short.
_SHARE_OF_MEMORY = 1 / 4
# A GPU's batches have one of these widths, so that few programs serve all sweeps. A wider one
# would only keep finished work from the disk for longer.
WIDTHS = 1, 4, 16, 64, 256
# Where runs are many, a CPU's thread takes several, which are then saved as one file.
_FEWEST_BATCHES, _MOST_TURNS = 16, 8
# A population and its trial vectors, what an optimizer remembers, and the loop's copies of those.
_COPIES_OF_GENES = 12


class BatchSize(NamedTuple):
    per_device: int
    n_devices: int
    bytes_per_run: int
    at_once: int  # batches in one process
    n_turns: int = 1  # in which a batch fills its devices
    can_narrow: bool = False

    @property
    def n_runs(self) -> int:
        return self.per_device * self.n_devices * self.n_turns

    def narrowed(self, n_left: int) -> "BatchSize":
        """The first width that holds these runs. The widest is taken only if they fill it."""
        if not self.can_narrow:
            return self
        share = math.ceil(n_left / self.n_devices)
        wanted = WIDTHS[-1] if share >= WIDTHS[-1] else min(share, WIDTHS[-2])
        width = next(each for each in WIDTHS if each >= wanted)
        return self._replace(per_device=min(width, self.per_device))

    def halved(self) -> "BatchSize | None":
        if self.per_device > 1:
            return self._replace(per_device=self.per_device // 2)
        if self.n_devices * self.at_once * self.n_turns > 1:
            return self._replace(n_devices=max(self.n_devices // 2, 1), at_once=1, n_turns=1)
        return None


class Batch(NamedTuple):
    runs: Sequence[Run | CohortRun]
    size: BatchSize
    device: str
    trails: Sequence[Trail] = ()
    pause_after: float | None = None  # seconds
    deterministic: bool = False


class Reply(NamedTuple):
    """A worker's answer to a batch. If it has neither results nor trails, memory ran out."""

    results: Sequence[Record | str] = ()  # a record, or the cause of a failure
    trails: Sequence[Trail] = ()  # to go on from
    share: float = 0.0
    seconds: float = 0.0
    environment: Record | None = None
    killed_workers: bool = False


def size_batches(
    run: Run | CohortRun, n_runs: int, device: str, per_device: int | None
) -> BatchSize:
    """How many of `n_runs` runs like this one to compute at once. A GPU takes as many as fit. A CPU
    core is as fast with one, and then rounds exactly as `Selector.fit` does."""
    with computing_on(device):
        plan = unstarted_plan(run)
        problem = plan.problems[0]
        n_bytes = 12 * problem.X.size
        if isinstance(plan, SearchPlan):
            sizes, n_bands = (
                measure_sizes(problem.X, problem.labels, problem.splits),
                bands_in(problem.X),
            )
            stage = plan.stages[-1]
            search, genome, workload = stage.search, stage.genome, stage.objective.workload
            fitting = room_for(genome.most_features(n_bands), sizes)
            n_bytes += working_bytes(workload.trainer, fitting, workload.chunks)
            n_members = _COPIES_OF_GENES * search.population + 3 * len(genome.size_range)
            n_bytes += 4 * n_members * genome.n_genes
        # A clock cannot be shared, and neither can the host that the slow path calls back.
        if isinstance(problem.classifier, ScikitLearn) or getattr(plan, "max_seconds", None):
            return BatchSize(1, 1, n_bytes, at_once=1)
        that_fit = max(int(min(_SHARE_OF_MEMORY * device_bytes() / n_bytes, 2**20)), 1)
        n_devices = min(len(sibling_devices()), math.ceil(n_runs / (per_device or 1)))
        if not is_on_cpu():
            widest = per_device or min(2 ** (that_fit.bit_length() - 1), WIDTHS[-1])
            return BatchSize(
                widest, n_devices, n_bytes, min(that_fit, 2), can_narrow=per_device is None
            )
        size = BatchSize(per_device or 1, min(n_devices, that_fit), n_bytes, 1)  # in one memory
        at_once = min(math.ceil(joblib.cpu_count() / size.n_devices) + 1, that_fit // size.n_runs)
        n_turns = min(n_runs // (_FEWEST_BATCHES * size.n_runs * max(at_once, 1)), _MOST_TURNS)
        return size._replace(at_once=max(at_once, 1), n_turns=max(n_turns, 1))


def carry_out(
    batch: Batch, progress: Progress | None = None, is_stopping: Callable[[], bool] = bool
) -> Reply:
    began, shares = time.perf_counter(), [0.0]

    def report(share: float) -> None:
        shares[0] = share
        if progress:
            progress(share)

    def wants_pause() -> bool:
        limit = math.inf if batch.pause_after is None else batch.pause_after
        return is_stopping() or time.perf_counter() - began >= limit

    with computing_on(batch.device, batch.deterministic):
        devices = sibling_devices()[: batch.size.n_devices]
        lanes = Lanes(batch.size.per_device, devices if len(devices) > 1 else ())
        try:
            found = perform(batch.runs, Together(lanes, report, batch.trails, wants_pause))
        except Paused as pause:
            return Reply((), pause.trails, shares[0], time.perf_counter() - began)
        except (MemoryError, ValueError, jax.errors.JaxRuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            return Reply()
        results = [
            str(each) if isinstance(each, ValueError) else each
            for each in for_each(record_of, found)
        ]
        return Reply(results, (), 1.0, time.perf_counter() - began, environment())
