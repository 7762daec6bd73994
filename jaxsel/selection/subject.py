"""Plan, search and refit for a batch of runs that each select on one subject's trials."""

from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.search.kernel import Dataset
from jaxsel.search.objective import Problem
from jaxsel.selection.bank_start import bank_starts, channel_orders
from jaxsel.selection.choice import (
    Choices,
    ExecutionOptions,
    Start,
    choose_among_searched,
    choose_by_baseline,
    search_sizes,
)
from jaxsel.selection.fits import Fitter
from jaxsel.selection.greedy_start import greedy_starts
from jaxsel.selection.plan import Plan
from jaxsel.selection.refit import refit
from jaxsel.selection.results import Results
from jaxsel.selection.runs import Batch, Runs
from jaxsel.selection.trainability import check_slow_path


def perform(plan: Plan, given: Batch, options: ExecutionOptions) -> Results:
    fitter = Fitter.of(plan, given, DeviceBatch(options.layout, given.n_runs))
    if fitter.on_host:
        check_slow_path(
            plan.trainer, fitter.on_host[0], fitter.host_labels, fitter.host_sample_weight
        )
    choices = _search(fitter, given.runs, options) if plan.searches else choose_by_baseline(fitter)
    return refit(fitter, given, choices)


def starts_of(plan: Plan, data: Dataset, batch: DeviceBatch) -> list[Start]:
    """Find each run's start for each of the plan's searches that takes one."""
    if plan.task.shape.cells is not None and any(stage.needs_start for stage in plan.searches):
        return bank_starts(plan, data, channel_orders(plan, data, batch).for_start, batch)
    is_started = [stage.needs_start and plan.is_searched(stage) for stage in plan.searches]
    genomes = [
        stage.genome for stage, wanted in zip(plan.searches, is_started, strict=True) if wanted
    ]
    found = iter(greedy_starts(genomes, data, batch, bool(plan.task.settings.balanced)))
    return [next(found) if wanted else None for wanted in is_started]


def _search(fitter: Fitter, runs: Runs, options: ExecutionOptions) -> Choices:
    plan, batch = fitter.plan, fitter.batch
    starts = starts_of(plan, fitter.data, batch)
    found = search_sizes(plan, Problem(fitter.data), starts, runs.seed, batch, options)
    return choose_among_searched(
        plan, found, lambda best: fitter.validate(best.weights, best.tuned, best.most_features)
    )
