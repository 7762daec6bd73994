"""Hand a plan's runs to workers in batches, and save what comes back."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxsel.search.driver import Progress
from jaxsel.sweep.ledger import Begun, Ledger
from jaxsel.sweep.plan import Failure, Plan, Run
from jaxsel.sweep.tasks import BatchSize, Reply, Task, size_batches
from jaxsel.sweep.workers import Workers


class Placement(NamedTuple):
    device: str = "auto"
    batch: int | None = None  # runs per device
    checkpoint_seconds: float | None = None


@dataclass
class _Batch:
    runs: list[Run]
    size: BatchSize
    share: float = 0.0

    def report(self, share: float) -> None:
        self.share = share


def missing_runs(plan: Plan, ledger: Ledger) -> dict[int, deque[Run]]:
    """By kind. Those with a checkpoint come first, so that they stay together."""
    queues: dict[int, deque[Run]] = {}
    for run in sorted(plan.runs, key=lambda run: run.key not in ledger.begun):
        if run.key not in ledger.records:
            queues.setdefault(run.kind, deque()).append(run)
    return queues


def batch_size(plan: Plan, example: Run, workers: Workers, placement: Placement) -> BatchSize:
    """It follows from the whole study, not from what is left, so a resumed sweep rounds alike."""
    n_runs = sum(run.kind == example.kind for run in plan.runs)
    return workers.call(size_batches, plan.job(example), n_runs, placement.device, placement.batch)


class Execution:
    def __init__(self, plan: Plan, ledger: Ledger, workers: Workers, placement: Placement) -> None:
        self.failures: list[Failure] = []
        self.notes: list[str] = []
        self._plan, self._ledger, self._workers, self._placement = plan, ledger, workers, placement
        self._queues = missing_runs(plan, ledger)
        self._sizes: dict[int, BatchSize] = {}
        self._under_way: dict[Any, _Batch] = {}
        self._n_replies: Counter[int] = Counter()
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
        except KeyboardInterrupt:
            for future in self._workers.stop(self._under_way):
                self._receive(future)
            raise

    def _weight(self, run: Run) -> int:
        return self._plan.kinds[run.kind].n_evaluations

    def _submit(self) -> bool:
        """Fill the free slots, and say whether anything is under way."""
        for kind, queue in self._queues.items():
            while queue and self._has_room(kind, queue[0]):
                size = self._sizes[kind]
                runs = [queue.popleft() for _ in range(min(size.n_runs, len(queue)))]
                begun = [self._ledger.begun.get(run.key, Begun([], 0)) for run in runs]
                task = Task(
                    [self._plan.job(run) for run in runs],
                    size,
                    self._placement.device,
                    [each.trail for each in begun],
                    self._placement.checkpoint_seconds,
                )
                batch = _Batch(runs, size)
                self._under_way[self._workers.submit(task, batch.report)] = batch
        return bool(self._under_way)

    def _has_room(self, kind: int, example: Run) -> bool:
        if len(self._under_way) >= self._workers.n_slots():
            return False
        if kind not in self._sizes:
            self._sizes[kind] = batch_size(self._plan, example, self._workers, self._placement)
        others = self._under_way.values()
        if not others or not self._workers.is_local:
            return True
        # Two threads that both meet a new program would both compile it.
        programs = self._plan.kinds[kind].programs
        is_compiling = not self._n_replies[kind] and any(
            other.runs[0].kind == kind or programs & self._plan.kinds[other.runs[0].kind].programs
            for other in others
        )
        sizes = self._sizes[kind], *(other.size for other in others)
        return not is_compiling and all(size.can_overlap for size in sizes)

    def _receive(self, future: Any) -> None:
        batch, reply = self._under_way.pop(future), self._workers.reply_of(future)
        runs, kind = batch.runs, batch.runs[0].kind
        self._n_replies[kind] += 1
        spent = [
            self._ledger.begun.get(run.key, Begun([], 0)).seconds + reply.seconds / len(runs)
            for run in runs
        ]
        if reply.trails:
            begun = map(Begun, reply.trails, spent)
            self._ledger.save_checkpoint(
                {run.key: each for run, each in zip(runs, begun, strict=True)}
            )
            self._queues[kind].extendleft(reversed(runs))
        elif reply.results:
            self._finish(runs, reply, spent)
        elif smaller := batch.size.halved():
            if self._sizes[kind] == batch.size:
                self._sizes[kind] = smaller
                self.notes.append(
                    f"Out of memory with {batch.size.n_runs} runs at once; "
                    f"went on with {smaller.n_runs}"
                )
            self._queues[kind].extendleft(reversed(runs))
        else:
            self._finish(runs, Reply(["out of memory, or its workers died, even alone"]), spent)

    def _finish(self, runs: list[Run], reply: Reply, spent: list[float]) -> None:
        records = {}
        for run, result, seconds in zip(runs, reply.results, spent, strict=True):
            self._done += self._weight(run)
            if isinstance(result, str):
                subject = self._plan.tested_subject(run)
                self.failures.append(Failure(run.cell, subject, result, run.seed, run.fold))
            else:
                records[run.key] = result | {"seconds": seconds}
        self._ledger.save_records(records, reply.environment or {})
