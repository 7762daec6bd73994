"""The way from a batch of runs to its results, which every entry point takes.

A batch is planned, searched and refitted as a whole. Its arrays have a row for each run from the
first stage to the last, and a run that fails gets a cause while the others go on.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxsel.data.tables.trials import Trials
from jaxsel.runtime.compiling import accounted
from jaxsel.runtime.device_batch import Layout
from jaxsel.runtime.rehearsal import compiling_ahead, most_bytes
from jaxsel.search.driver import Progress, part_of
from jaxsel.selection import shared, subject
from jaxsel.selection.choice import ExecutionOptions
from jaxsel.selection.designs.cohort import stages as cohort
from jaxsel.selection.designs.cohort.layout import make_cohort_plan
from jaxsel.selection.groups import ShapeGroups
from jaxsel.selection.plan import Plan, make_plan
from jaxsel.selection.results import Results
from jaxsel.selection.runs import Batch, LaidOut, Runs, Task
from jaxsel.selection.user_programs import with_user_programs


class _Stages(NamedTuple):
    plan: Callable[[Task], Plan]
    search_and_refit: Callable[[Plan, Batch, ExecutionOptions], Results]


_BY_KIND: Mapping[str, _Stages] = {
    "subject": _Stages(make_plan, subject.perform),
    "shared": _Stages(make_plan, shared.perform),
    "cohort": _Stages(make_cohort_plan, cohort.perform),
}


def plan_of(task: Task) -> Plan:
    """Check a task's settings. This needs no trials, and compiles nothing."""
    return with_user_programs(_BY_KIND[task.kind].plan(task))


def perform(batch: Batch, options: ExecutionOptions) -> Results:
    return _by_plan(plan_of(batch.task), batch, options)


def compiled_bytes(batch: Batch, layout: Layout) -> int:
    """Compile a batch's programs, and return the most memory that one of them takes."""
    return most_bytes(_rehearsed(plan_of(batch.task), batch, layout))


def _rehearsed(plan: Plan, batch: Batch, layout: Layout) -> Callable[[], Results]:
    options = ExecutionOptions(layout, is_cut_short=True)
    return partial(_BY_KIND[batch.task.kind].search_and_refit, plan, batch, options)


def _by_plan(plan: Plan, batch: Batch, options: ExecutionOptions) -> Results:
    rehearsed = _rehearsed(plan, batch, options.layout)
    # What scikit-learn computes between the programs would be done for real.
    with nullcontext() if plan.uses_host else compiling_ahead(rehearsed):
        results = _BY_KIND[batch.task.kind].search_and_refit(plan, batch, options)
    if options.progress:
        options.progress(1.0)
    return results


def perform_one(batch: Batch, progress: Progress | None = None) -> Results:
    """Perform a batch of one run, and raise its failure."""
    plan = plan_of(batch.task)
    options = ExecutionOptions(Layout(n_turns=plan.needs().n_turns), progress)
    return _by_plan(plan, batch, options).or_raise()


class RunList:
    """Runs with the same settings, which this thread performs in batches on the current device."""

    def __init__(self) -> None:
        self._groups = ShapeGroups(plan_of)
        self._numbers: list[int] = []
        self._rows: list[Runs] = []

    def append(self, laid_out: LaidOut) -> None:
        """Check a run and add it, so that bad input fails before anything is searched."""
        self._numbers.append(self._groups.number_of(laid_out.task, laid_out.run))
        self._rows.append(laid_out.run)

    def perform(self, subjects: Mapping[str, Trials], progress: Progress | None = None) -> Results:
        """Return all results in order, with each run's share of its batch's `seconds`."""
        order, parts, n_done = [], [], 0
        for runs, group, places, layout in self._groups.in_batches(self._numbers, self._rows):
            batch = Batch(
                group.task, list(subjects.values()), group.runs.take(places), list(subjects)
            )
            began, report = (
                time.perf_counter(),
                part_of(progress, n_done, len(self._rows), len(runs)),
            )
            with accounted() as compiling:
                results = perform(batch, ExecutionOptions(layout, report)).or_raise()
            seconds = time.perf_counter() - began - compiling.seconds
            results.runs["seconds"] = np.full(len(runs), seconds / len(runs))
            order.append(runs)
            parts.append(results._replace(history={}, front={}))
            n_done += len(runs)
        return Results.joined(parts).take(np.argsort(np.concatenate(order)))
