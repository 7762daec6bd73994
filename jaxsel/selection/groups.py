"""Sort runs into groups of one shape, each of which can share a batch."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsel.runtime.batch_size import Needs, size_batches
from jaxsel.runtime.device_batch import Layout
from jaxsel.selection.plan import Plan
from jaxsel.selection.runs import Runs, Task


@dataclass
class ShapeGroup:
    """The runs of one task and one shape."""

    task: Task
    needs: Needs
    n_runs: int = 0
    parts: list[Runs] = field(default_factory=list)

    @cached_property
    def runs(self) -> Runs:
        """The runs as columns. None may be added afterwards."""
        runs, self.parts = Runs.joined(self.parts), []
        return runs


class LocalBatch(NamedTuple):
    """Some runs of a group, as a batch for the current device."""

    runs: Int[np.ndarray, " runs"]  # their places among all that were given
    group: ShapeGroup
    places: Int[np.ndarray, " runs"]  # in the group
    layout: Layout


class ShapeGroups:
    """Gathers runs into groups, and plans the first of each."""

    def __init__(self, plan_of: Callable[[Task], Plan]) -> None:
        self.groups: list[ShapeGroup] = []
        self._plan_of = plan_of
        self._numbers: dict[Hashable, int] = {}
        self._checked: dict[Hashable, int] = {}

    def number_of(self, task: Task, run: Runs, context: Hashable = None) -> int:
        """Return the number of a run's group. The first run of each shape is planned, and so
        checked. `context` must tell tasks with different settings apart."""
        shape = task.shape
        kind = context, *_kind_of(task, run)
        if (kind, shape) not in self._checked:
            needs = self._plan_of(task).needs()
            # The smallest fold is checked, but nothing is compiled for it.
            compiled = kind, shape._replace(sizes=shape.sizes._replace(fewest=0))
            if compiled not in self._numbers:
                self._numbers[compiled] = len(self.groups)
                self.groups.append(ShapeGroup(task, needs))
            self._checked[kind, shape] = self._numbers[compiled]
        return self._checked[kind, shape]

    def add(self, numbers: Sequence[int], runs: Sequence[Runs]) -> list[int]:
        """Put runs into the groups of these numbers, and return the place of each in its group."""
        places: list[int] = []
        added: dict[int, list[Runs]] = {}
        for number, run in zip(numbers, runs, strict=True):
            added.setdefault(number, []).append(run)
            places.append(self.groups[number].n_runs)
            self.groups[number].n_runs += 1
        for number, rows in added.items():
            self.groups[number].parts.append(Runs.stacked(rows))
        return places

    def in_batches(self, numbers: Sequence[int], runs: Sequence[Runs]) -> Iterator[LocalBatch]:
        """Add all the runs, and cut them into batches for the current device."""
        self.add(numbers, runs)
        for number, group in enumerate(self.groups):
            (among_all,) = np.equal(numbers, number).nonzero()
            size = size_batches(group.needs, group.n_runs)
            for first in range(0, group.n_runs, size.n_runs):
                places = np.arange(first, min(first + size.n_runs, group.n_runs))
                yield LocalBatch(among_all[places], group, places, size.layout)


def _kind_of(task: Task, run: Runs) -> tuple[Hashable, ...]:
    """Return what the runs of a batch must share, besides their settings and their shape."""
    suspects = task.suspects and tuple(map(np.ndarray.tobytes, task.suspects))
    members = run.members and (run.members.scored.shape, run.members.folds.is_given.shape)
    # Subjects with the same settings may differ in whether their classes are weighted.
    flags = task.keeps_model, task.needs_controls, task.settings.balanced
    return suspects, members, run.test.trials.shape, *flags, *task.classes.tolist()
