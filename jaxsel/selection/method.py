"""The method: split, scale, start, search, refit, score. Every entry point comes through here.

A batch goes through the steps as a whole. Its arrays have a row for each run from the first step to
the last, and a run that fails gets a cause while the others go on.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial

import numpy as np

from jaxsel.runtime.compiling import accounted
from jaxsel.runtime.device_batch import Layout
from jaxsel.runtime.rehearsal import compiling_ahead, most_bytes
from jaxsel.search.driver import Progress, part_of
from jaxsel.search.own_criteria import OwnCriterion
from jaxsel.selection.designs import DESIGNS
from jaxsel.selection.groups import ShapeGroups
from jaxsel.selection.layout import LaidOut
from jaxsel.selection.plan import Plan
from jaxsel.selection.results import BatchResults
from jaxsel.selection.runs import Batch, Runs, Task
from jaxsel.selection.searches import search_of
from jaxsel.selection.searches.base import ExecutionOptions
from jaxsel.selection.trials import Trials


def select(plan: Plan, batch: Batch, options: ExecutionOptions) -> BatchResults:
    """Find each run's subset, and keep its model or score it on what was held out."""
    search = search_of(plan.task.settings)
    split = DESIGNS[plan.task.design](plan, batch, options)
    problem = split.scale()
    starts = split.start(problem)
    found = search.run(problem, starts)
    del problem  # A cohort's is as large as all its trials, and the refit needs the memory.
    refitted = split.refit(found)
    return split.keep(refitted) if plan.task.keeps_model else split.score(refitted)


def plan_of(task: Task) -> Plan:
    """Check a task's settings. This needs no trials, and compiles nothing."""
    return DESIGNS[task.design].plan_for(task)


def user_programs(plan: Plan) -> list[str]:
    """Return digests of the programs that tracing a user's criterion and optimizer gives."""
    of_criterion = [plan.criterion.program] if isinstance(plan.criterion, OwnCriterion) else []
    return of_criterion + search_of(plan.task.settings).user_programs(plan)


def perform(batch: Batch, options: ExecutionOptions) -> BatchResults:
    """Plan a batch and `select`, while another thread compiles the programs that lie ahead."""
    return _performed(plan_of(batch.task), batch, options)


def perform_one(batch: Batch, progress: Progress | None = None) -> BatchResults:
    """Perform a batch of one run, and raise its failure."""
    plan = plan_of(batch.task)
    options = ExecutionOptions(Layout(n_turns=plan.needs().n_turns), progress)
    return _performed(plan, batch, options).or_raise()


def compiled_bytes(batch: Batch, layout: Layout) -> int:
    """Compile a batch's programs, and return the most memory that one of them takes."""
    return most_bytes(_rehearsal(plan_of(batch.task), batch, layout))


def _performed(plan: Plan, batch: Batch, options: ExecutionOptions) -> BatchResults:
    rehearsal = _rehearsal(plan, batch, options.layout)
    # What scikit-learn computes between the programs would be done for real.
    with nullcontext() if plan.uses_host else compiling_ahead(rehearsal):
        results = select(plan, batch, options)
    if options.progress:
        options.progress(1.0)
    return results


def _rehearsal(plan: Plan, batch: Batch, layout: Layout) -> Callable[[], BatchResults]:
    return partial(select, plan, batch, ExecutionOptions(layout, is_cut_short=True))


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

    def perform(
        self, subjects: Mapping[str, Trials], progress: Progress | None = None
    ) -> BatchResults:
        """Return all results in order, with each run's share of its batch's `seconds`."""
        order, parts, n_done = [], [], 0
        for runs, group, places, layout in self._groups.in_batches(self._numbers, self._rows):
            batch = Batch(group.task, [*subjects.values()], group.runs.take(places), [*subjects])
            report = part_of(progress, n_done, len(self._rows), len(runs))
            began = time.perf_counter()
            with accounted() as compiling:
                results = perform(batch, ExecutionOptions(layout, report)).or_raise()
            seconds = time.perf_counter() - began - compiling.seconds
            results.runs["seconds"] = np.full(len(runs), seconds / len(runs))
            order.append(runs)
            parts.append(results._replace(history={}, front={}))
            n_done += len(runs)
        return BatchResults.in_order(parts, order)
