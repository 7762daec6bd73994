"""Hand a schedule's runs to workers in batches, and save what comes back."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, islice, takewhile
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.results.records import Records
from jaxsel.results.saved_work import Begun, SavedWork
from jaxsel.runtime.batch_size import BatchSize
from jaxsel.runtime.sizing import equal_parts
from jaxsel.search.driver import Progress
from jaxsel.selection.searches.base import Checkpoint
from jaxsel.sweep.batches import Reply, Work, size_on
from jaxsel.sweep.cluster import Cluster, ClusterError
from jaxsel.sweep.schedule import Failure, Schedule, ScheduledRun
from jaxsel.sweep.workers import Workers

_BATCHES_PER_SLOT = 4


class Placement(NamedTuple):
    """Where and how batches are computed."""

    device: str = "auto"
    batch: int | None = None  # runs per device
    checkpoint_seconds: float | None = None
    deterministic: bool = False


@dataclass
class _UnderWay:
    runs: list[ScheduledRun]
    size: BatchSize
    seconds: Float[np.ndarray, " runs"]  # spent before
    share: float = 0.0

    def report(self, share: float) -> None:
        self.share = share


def missing_runs(schedule: Schedule, saved: SavedWork) -> dict[int, deque[ScheduledRun]]:
    """Return the runs that are not saved yet, by group. Those with a checkpoint come first, and
    those of one checkpoint stand together."""
    missing = [run for run in schedule.runs if run.entry.key not in saved.finished]
    if saved.begun:
        missing.sort(
            key=lambda run: (
                saved.begun[key][0].keys[0] if (key := run.entry.key) in saved.begun else "~"
            )
        )
    queues: dict[int, deque[ScheduledRun]] = {}
    for run in missing:
        queues.setdefault(run.group, deque()).append(run)
    return queues


def size_of(
    schedule: Schedule, group: int, n_missing: int, workers: Workers, placement: Placement
) -> BatchSize:
    """Size a group's batches. The threads of one process share its devices, and a cluster's workers
    share the runs."""
    n_runs = n_missing if workers.is_local else math.ceil(n_missing / max(workers.n_parallel(), 1))
    task, (device, per_device, _, deterministic) = schedule.groups[group].task, placement
    return workers.call(size_on, device, task, n_runs, per_device, deterministic)


def runs_per_batch(size: BatchSize, n_missing: int, n_in_all: int, workers: Workers) -> int:
    """Fill a batch's room with a group's missing runs, unless they take turns and some core
    would then have none. Other groups keep the cores busy too, but may be much sooner done."""
    if size.n_turns == 1:
        return size.n_runs
    share = max(n_missing, n_in_all / _BATCHES_PER_SLOT) / workers.n_slots()
    return equal_parts(n_missing, min(size.n_runs, math.ceil(share)))


class Execution:
    """Keeps the workers busy with a schedule's missing runs."""

    def __init__(
        self, schedule: Schedule, saved: SavedWork, workers: Workers, placement: Placement
    ) -> None:
        self.failures: list[Failure] = []
        self.notes: list[str] = []
        self._schedule, self._saved = schedule, saved
        self._workers, self._placement = workers, placement
        self._queues = missing_runs(schedule, saved)
        self._n_missing = {group: len(queue) for group, queue in self._queues.items()}
        self._sizes: dict[int, BatchSize] = {}
        self._begun: set[int] = set()
        self._fitting: set[int] = set()  # The groups of which a batch has had enough memory.
        self._under_way: dict[Hashable, _UnderWay] = {}
        self._total = sum(map(self._weight, self._queues.values()))
        self._done, self._shown = 0, 0.0

    def run(self, progress: Progress | None) -> None:
        try:
            # Before any batch: a worker that one of them kills would take this question with it.
            self._sizes = {
                group: size_of(self._schedule, group, n_missing, self._workers, self._placement)
                for group, n_missing in self._n_missing.items()
            }
            while self._submit():
                for future in self._workers.finished(self._under_way):
                    self._receive(future)
                if progress:
                    batches = self._under_way.values()
                    partly = sum(batch.share * self._weight(batch.runs) for batch in batches)
                    self._shown = max(self._shown, (self._done + partly) / self._total)
                    progress(self._shown)
        except (KeyboardInterrupt, Exception):
            # Whatever stops the sweep, keep what the other batches have done.
            for future in self._workers.stop(self._under_way):
                with suppress(Exception):  # The first fault is the one to report.
                    self._receive(future)
            raise
        self.notes += self._workers.notes

    def _weight(self, runs: Sequence[ScheduledRun]) -> int:
        return len(runs) * self._schedule.groups[runs[0].group].needs.n_evaluations

    def _submit(self) -> bool:
        """Fill the free slots, and say whether anything is under way."""
        while waiting := [group for group, queue in self._queues.items() if queue]:
            # A group that has not begun goes first, so that their programs compile side by side.
            group = min(waiting, key=self._begun.__contains__)
            if not self._has_room(group):
                break
            self._begun.add(group)
            size = self._sizes[group]
            runs, checkpoint, seconds = self._next_runs(group, size)
            device, given, pause_after, deterministic = self._placement
            work = Work(
                self._schedule.batch_of(runs), size, device, checkpoint, pause_after, deterministic
            )
            work = work._replace(checks_memory=given is None and group not in self._fitting)
            batch = _UnderWay(runs, size, seconds)
            self._under_way[self._workers.submit(work, batch.report)] = batch
        return bool(self._under_way)

    def _next_runs(
        self, group: int, size: BatchSize
    ) -> tuple[list[ScheduledRun], Checkpoint, Float[np.ndarray, " runs"]]:
        """Take runs from the queue that all begin anew, or all go on from one checkpoint."""
        queue, begun = self._queues[group], self._saved.begun
        past, _ = begun.get(queue[0].entry.key, (None, 0))
        n_missing = self._n_missing[group], sum(self._n_missing.values())
        count = size.n_runs if past else runs_per_batch(size, *n_missing, self._workers)
        runs = list(islice(queue, count))
        if begun:
            runs = list(takewhile(lambda run: begun.get(run.entry.key, (None,))[0] is past, runs))
        for _ in runs:
            queue.popleft()
        if past is None:
            return runs, (), np.zeros(len(runs))
        rows = np.array([begun[run.entry.key][1] for run in runs])
        return runs, [snapshot.of_runs(rows) for snapshot in past.checkpoint], past.seconds[rows]

    def _has_room(self, group: int) -> bool:
        if len(self._under_way) >= self._workers.n_slots():
            return False
        sizes = self._sizes[group], *(other.size for other in self._under_way.values())
        return not self._workers.is_local or len(sizes) <= min(size.at_once for size in sizes)

    def _receive(self, future: Hashable) -> None:
        batch, reply = self._under_way.pop(future), self._workers.reply_of(future)
        runs, group = batch.runs, batch.runs[0].group
        seconds = batch.seconds + reply.seconds / len(runs)
        if reply.checkpoint or reply.results:
            self._fitting.add(group)
        if reply.checkpoint:
            self._saved.save_checkpoint(
                Begun([run.entry.key for run in runs], reply.checkpoint, seconds)
            )
            self._queues[group].extendleft(reversed(runs))
        elif reply.results or reply.cause:
            self._finish(runs, reply, seconds)
        elif smaller := batch.size.narrowed(reply.share_that_fits or 0.5):
            usual = self._sizes[group]
            if usual.n_runs * usual.at_once > smaller.n_runs * smaller.at_once:
                self._sizes[group] = smaller
                said = f"Out of memory with {len(runs)} runs at once; went on with {smaller.n_runs}"
                self.notes += [] if reply.share_that_fits else [said]
            self._queues[group].extendleft(reversed(runs))
        elif reply.killed_workers and isinstance(self._workers, Cluster):
            method = self._schedule.inputs.setups[runs[0].setup].name
            raise ClusterError(
                self._workers.deaths(f"a run of {method} for {runs[0].entry.tested}")
            )
        else:
            self._finish(runs, Reply(cause="out of memory, even alone"), seconds)

    def _finish(
        self, runs: list[ScheduledRun], reply: Reply, seconds: Float[np.ndarray, " runs"]
    ) -> None:
        self._done += self._weight(runs)
        results = reply.results
        causes = results.runs.pop("cause") if results else np.full(len(runs), reply.cause, object)
        is_sound = causes == ""
        for (entry, setup, *_), cause in zip(
            compress(runs, ~is_sound), causes[~is_sound], strict=True
        ):
            self.failures.append(Failure(setup, entry.tested, cause, entry.seed, entry.fold))
        if results and is_sound.any():
            results.runs["seconds"] = seconds
            keys = [run.entry.key for run in compress(runs, is_sound)]
            classes = self._schedule.groups[runs[0].group].task.classes.tolist()
            sound = results if is_sound.all() else results.take(is_sound.nonzero()[0])
            self._saved.save_records(Records(keys, sound, classes, reply.environment))
