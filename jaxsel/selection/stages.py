"""The three stages that every entry point runs: plan, search and refit.

Each takes a list of runs, which are all of subjects or all of cohorts, and computes those of one
shape in one call. A run with bad input gets its `ValueError` in the place of a result.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from jaxsel.base.failures import PerRun, for_each, or_raise
from jaxsel.search.driver import Outcome, Progress
from jaxsel.search.kernel import Measured
from jaxsel.search.together import SeededSearch, Together, score_all, search_all
from jaxsel.selection import choice
from jaxsel.selection import refit as refitting
from jaxsel.selection.choice import Choice, Finalist
from jaxsel.selection.cohort import scoring as cohort_scoring
from jaxsel.selection.cohort.pool import Pool
from jaxsel.selection.cohort.search import check_plan, choose_subset, plan_cohort
from jaxsel.selection.early_stop import with_early_stop
from jaxsel.selection.greedy_start import with_greedy_start
from jaxsel.selection.plan import BaselinePlan, SearchPlan, plan_selection, searches_of
from jaxsel.selection.runs import CohortRun, Result, Run
from jaxsel.selection.trainability import check_slow_path


class Planned(NamedTuple):
    run: Any  # a `Run` with a `SearchPlan` or a `BaselinePlan`, or a `CohortRun` with its plan
    plan: Any
    searches: list[SeededSearch]


def perform(runs: Sequence[Run | CohortRun], together: Together) -> PerRun[Result]:
    planned = plan(runs)
    return refit(planned, search(planned, together), together)


def perform_one(run: Run | CohortRun, progress: Progress | None = None) -> Result:
    return or_raise(perform([run], Together(progress=progress))[0])


def plan(runs: Sequence[Run | CohortRun]) -> PerRun[Planned]:
    """Check the settings, make the inner folds, scale the trials and find a start."""
    return for_each(_plan, runs)


def search(planned: PerRun[Planned], together: Together) -> PerRun[Any]:
    """Run the compiled searches, and choose each run's subset: a `Choice`, or a cohort's."""
    outcomes = search_all(for_each(lambda each: each.searches, planned), together)
    if _are_cohorts(planned):
        return for_each(lambda each, own: choose_subset(each.plan, own), planned, outcomes)
    finalists = for_each(_finalists, planned, outcomes)
    measured = score_all(for_each(choice.scorings_of, finalists), together.lanes)
    return for_each(_choice, planned, finalists, measured)


def refit(planned: PerRun[Planned], choices: PerRun[Any], together: Together) -> PerRun[Result]:
    """Train with each choice, and keep that model or score it beside its baseline."""
    runs, plans = (for_each(itemgetter(place), planned) for place in (0, 1))
    if _are_cohorts(planned):
        results = for_each(cohort_scoring.result_of, runs, plans, choices)
    else:
        fits = for_each(refitting.fits_of, runs, plans, choices)
        measured = score_all(for_each(refitting.on_device, fits), together.lanes)
        results = for_each(refitting.result_of, runs, plans, choices, fits, measured)
    if together.progress:
        together.progress(1.0)
    return results


def unstarted_plan(run: Run | CohortRun) -> SearchPlan | BaselinePlan:
    """Enough to check a run and to learn its shapes, without the cost of finding a start."""
    if isinstance(run, CohortRun):
        return check_plan(Pool(run.settings, run.searched))
    own = plan_selection(run.settings, run.training_trials, *run.others)
    return own if run.others else with_early_stop(own, run.settings)


def _plan(run: Run | CohortRun) -> Planned:
    if isinstance(run, CohortRun):
        cohort = plan_cohort(Pool(run.settings, run.searched))
        return Planned(run, cohort, searches_of(cohort.plan, with_single_subsets=False))
    own = unstarted_plan(run)
    problem = own.problems[0]
    check_slow_path(problem.trainer(), problem.X, problem.labels)
    if run.choice is not None:
        return Planned(run, own, [])
    own = with_greedy_start(own)
    return Planned(run, own, searches_of(own, own.sizes is None))


def _are_cohorts(planned: PerRun[Planned]) -> bool:
    return any(isinstance(each, Planned) and isinstance(each.run, CohortRun) for each in planned)


def _finalists(planned: Planned, outcomes: list[Outcome]) -> list[Finalist]:
    return choice.finalists_of(planned.plan, outcomes) if planned.run.choice is None else []


def _choice(planned: Planned, finalists: list[Finalist], measured: list[Measured]) -> Choice:
    return planned.run.choice or choice.choose(planned.plan, finalists, measured)
