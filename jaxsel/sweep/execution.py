"""Hand a schedule's runs to workers in batches, and save what comes back."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxsel.results.saved_work import Begun, SavedWork
from jaxsel.search.driver import Progress
from jaxsel.sweep.batches import Batch, BatchSize, Reply, size_batches
from jaxsel.sweep.cluster import Cluster, ClusterError
from jaxsel.sweep.schedule import Failure, Schedule, ScheduledRun
from jaxsel.sweep.workers import Workers


class Placement(NamedTuple):
    device: str = "auto"
    batch: int | None = None  # runs per device
    checkpoint_seconds: float | None = None
    deterministic: bool = False


@dataclass
class _UnderWay:
    runs: list[ScheduledRun]
    size: BatchSize
    share: float = 0.0

    def report(self, share: float) -> None:
        self.share = share


def missing_runs(schedule: Schedule, saved: SavedWork) -> dict[int, deque[ScheduledRun]]:
    """The runs that are not saved yet, by kind. Those with a checkpoint come first, so that they
    stay in one batch."""
    queues: dict[int, deque[ScheduledRun]] = {}
    for run in sorted(schedule.runs, key=lambda run: run.key not in saved.begun):
        if run.key not in saved.records:
            queues.setdefault(run.kind, deque()).append(run)
    return queues


def batch_size(
    schedule: Schedule, example: ScheduledRun, workers: Workers, placement: Placement
) -> BatchSize:
    """The widest. Another width may round otherwise, so a deterministic sweep keeps this one."""
    n_runs = sum(run.kind == example.kind for run in schedule.runs)
    size = workers.call(
        size_batches, *schedule.loaded([example]), n_runs, placement.device, placement.batch
    )
    return size.narrowed(n_runs)._replace(can_narrow=False) if placement.deterministic else size


def next_size(widest: BatchSize, n_left: int, workers: Workers) -> BatchSize:
    """The threads of one process share its devices, and a cluster's workers share the runs."""
    return widest.narrowed(n_left if workers.is_local else math.ceil(n_left / workers.n_parallel()))


class Execution:
    def __init__(
        self, schedule: Schedule, saved: SavedWork, workers: Workers, placement: Placement
    ) -> None:
        self.failures: list[Failure] = []
        self.notes: list[str] = []
        self._schedule, self._saved = schedule, saved
        self._workers, self._placement = workers, placement
        self._queues = missing_runs(schedule, saved)
        self._sizes: dict[int, BatchSize] = {}
        self._begun: set[int] = set()
        self._under_way: dict[Any, _UnderWay] = {}
        self._total = sum(self._weight(run) for queue in self._queues.values() for run in queue)
        self._done, self._shown = 0, 0.0

    def run(self, progress: Progress | None) -> None:
        try:
            while self._submit():
                for future in self._workers.finished(self._under_way):
                    self._receive(future)
                if progress:
                    partly = sum(
                        batch.share * sum(map(self._weight, batch.runs))
                        for batch in self._under_way.values()
                    )
                    self._shown = max(self._shown, (self._done + partly) / self._total)
                    progress(self._shown)
        except (KeyboardInterrupt, ClusterError):
            for future in self._workers.stop(self._under_way):
                self._receive(future)
            raise
        self.notes += self._workers.notes

    def _weight(self, run: ScheduledRun) -> int:
        return self._schedule.kinds[run.kind].n_evaluations

    def _submit(self) -> bool:
        """Fill the free slots, and say whether anything is under way."""
        while waiting := [kind for kind, queue in self._queues.items() if queue]:
            # A kind that has not begun goes first, so that their programs compile side by side.
            kind = min(waiting, key=self._begun.__contains__)
            if not self._has_room(kind, (queue := self._queues[kind])[0]):
                break
            self._begun.add(kind)
            n_begun = sum(len(e.runs) for e in self._under_way.values() if e.runs[0].kind == kind)
            size = next_size(self._sizes[kind], len(queue) + n_begun, self._workers)
            size = size.narrowed(len(queue))
            runs = [queue.popleft() for _ in range(min(size.n_runs, len(queue)))]
            begun = [self._saved.begun.get(run.key, Begun([], 0)) for run in runs]
            to_send = Batch(
                self._schedule.loaded(runs),
                size,
                self._placement.device,
                [each.trail for each in begun],
                self._placement.checkpoint_seconds,
                self._placement.deterministic,
            )
            batch = _UnderWay(runs, size)
            self._under_way[self._workers.submit(to_send, batch.report)] = batch
        return bool(self._under_way)

    def _has_room(self, kind: int, example: ScheduledRun) -> bool:
        if len(self._under_way) >= self._workers.n_slots():
            return False
        if kind not in self._sizes:
            self._sizes[kind] = batch_size(self._schedule, example, self._workers, self._placement)
        sizes = self._sizes[kind], *(other.size for other in self._under_way.values())
        return not self._workers.is_local or len(sizes) <= min(size.at_once for size in sizes)

    def _receive(self, future: Any) -> None:
        batch, reply = self._under_way.pop(future), self._workers.reply_of(future)
        runs, kind = batch.runs, batch.runs[0].kind
        spent = [
            self._saved.begun.get(run.key, Begun([], 0)).seconds + reply.seconds / len(runs)
            for run in runs
        ]
        if reply.trails:
            begun = map(Begun, reply.trails, spent)
            self._saved.save_checkpoint(
                {run.key: each for run, each in zip(runs, begun, strict=True)}
            )
            self._queues[kind].extendleft(reversed(runs))
        elif reply.results:
            self._finish(runs, reply, spent)
        elif smaller := batch.size.halved():
            if (
                self._sizes[kind].n_runs * self._sizes[kind].at_once
                > smaller.n_runs * smaller.at_once
            ):
                self._sizes[kind] = smaller
                self.notes.append(
                    f"Out of memory with {batch.size.n_runs} runs at once; "
                    f"went on with {smaller.n_runs}"
                )
            self._queues[kind].extendleft(reversed(runs))
        elif reply.killed_workers and isinstance(self._workers, Cluster):
            subject = self._schedule.tested_subject(runs[0])
            method = self._schedule.setups[runs[0].setup].name
            raise ClusterError(self._workers.deaths(f"a run of {method} for {subject}"))
        else:
            self._finish(runs, Reply(["out of memory, even alone"]), spent)

    def _finish(self, runs: list[ScheduledRun], reply: Reply, spent: list[float]) -> None:
        records = {}
        for run, result, seconds in zip(runs, reply.results, spent, strict=True):
            self._done += self._weight(run)
            if isinstance(result, str):
                subject = self._schedule.tested_subject(run)
                self.failures.append(Failure(run.setup, subject, result, *run.fold[:2]))
            else:
                records[run.key] = result | {"seconds": seconds}
        self._saved.save_records(records, reply.environment or {})
