"""One subset for all subjects, scored on subjects that its search never saw.

Each subject still gets a classifier of its own, trained and tested on that subject's folds.
"""

import copy
import time
from collections.abc import Mapping

import numpy as np
from sklearn.model_selection import KFold

from jaxsel.checks import listed
from jaxsel.evaluation.choice import Choice, choose
from jaxsel.evaluation.plan import make_problem, plan_search
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.driver import Progress, part_of
from jaxsel.search.seeds import fold_seed
from jaxsel.search.work import run_alone
from jaxsel.sweep.environment import environment
from jaxsel.sweep.jobs import Job, perform
from jaxsel.sweep.ledger import slimmed
from jaxsel.sweep.outline import outline_of
from jaxsel.sweep.plan import Plan
from jaxsel.sweep.results import SubjectResult, agreement, collect


def _whole_subjects(plan: Plan) -> dict[str, Job]:
    return {run.subject: plan.job(run) for run in plan.runs if run.fold is None}


def check_shared(plan: Plan) -> None:
    if not isinstance(plan.cells[0].selector.optimizer, Optimizer):
        raise ValueError("--shared needs an optimizer; a baseline reduces one subject's features")
    jobs = _whole_subjects(plan).items()
    counts = {len(make_problem(job.selector, job.trials).splits): name for name, job in jobs}
    if len(counts) > 1:
        said = (f"{name} has {count}" for count, name in counts.items())
        raise ValueError(f"--shared needs equally many inner folds, but {listed(said)}")


def run_shared(plan: Plan, n_folds: int, progress: Progress | None) -> list[SubjectResult]:
    """`n_folds` parts of the subjects are left out in turn."""
    jobs = _whole_subjects(plan)
    names = np.array(list(jobs))
    parts = [
        (seed, fold, *split)
        for seed in plan.seeds
        for fold, split in enumerate(
            KFold(min(n_folds, len(jobs)), shuffle=True, random_state=seed).split(names)
        )
    ]
    n_steps = len(parts) + 2  # The last search takes all subjects, and then comes scoring.
    began, choices = time.perf_counter(), []
    left_out: dict[tuple[int, str], Choice] = {}
    for step, (seed, fold, searched, tested) in enumerate(parts):
        others = {name: jobs[name] for name in names[searched]}
        choices.append(_search(others, fold_seed(seed, fold), part_of(progress, step, n_steps)))
        left_out |= {(seed, name): choices[-1] for name in names[tested]}
    seconds = (time.perf_counter() - began) / (len(plan.runs) - len(jobs))
    final = _search(jobs, plan.seeds[0], part_of(progress, len(parts), n_steps))

    # The searches' unconverged fits are counted once, with the first run.
    n_unconverged = sum(choice.n_unconverged for choice in (final, *choices))
    records, about = {}, {"seconds": seconds, "environment": environment()}
    for index, run in enumerate(plan.runs):
        choice = final if run.fold is None else left_out[run.seed, run.subject]
        job = plan.job(run)._replace(
            choice=choice._replace(n_unconverged=n_unconverged * (not index))
        )
        step_progress = part_of(part_of(progress, n_steps - 1, n_steps), index, len(plan.runs))
        records[run.key] = slimmed(run_alone(perform(job), step_progress) | about)
    supports = np.array([choice.reduction.weights > 0 for choice in choices])
    return [
        each._replace(
            frequency=supports.mean(axis=0),
            summaries=each.summaries | agreement(each.part, supports),
        )
        for each in collect(outline_of(plan), records)
    ]


def _search(jobs: Mapping[str, Job], seed: int, progress: Progress | None) -> Choice:
    selector = copy.copy(next(iter(jobs.values())).selector)
    selector.random_state = seed
    return run_alone(
        choose(plan_search(selector, *(job.trials for job in jobs.values()))), progress
    )
