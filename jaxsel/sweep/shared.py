"""One subset for all subjects, scored on subjects that its search never saw.

Each subject still gets a classifier of its own, trained and tested on that subject's folds.
"""

import time
from collections.abc import Mapping

import numpy as np
from sklearn.model_selection import KFold

from jaxsel.base.checks import listed
from jaxsel.base.failures import or_raise
from jaxsel.optimizers.base import Optimizer
from jaxsel.results.collect import SubjectResult, agreement, collect
from jaxsel.results.environment import environment
from jaxsel.results.records import record_of
from jaxsel.results.saved_work import slimmed
from jaxsel.search.driver import Progress, part_of
from jaxsel.search.seeds import fold_seed
from jaxsel.search.together import Together
from jaxsel.selection import stages
from jaxsel.selection.choice import Choice
from jaxsel.selection.plan import make_problem
from jaxsel.selection.runs import Run, seeded
from jaxsel.selection.stages import perform_one
from jaxsel.sweep.outputs import manifest_of
from jaxsel.sweep.schedule import Schedule


def _whole_subjects(schedule: Schedule) -> dict[str, Run]:
    return {run.subject: schedule.run_of(run) for run in schedule.runs if run.fold is None}


def check_shared(schedule: Schedule) -> None:
    if not isinstance(schedule.setups[0].settings.optimizer, Optimizer):
        raise ValueError("--shared needs an optimizer; a baseline reduces one subject's features")
    runs = _whole_subjects(schedule).items()
    counts = {len(make_problem(run.settings, run.trials).splits): name for name, run in runs}
    if len(counts) > 1:
        said = (f"{name} has {count}" for count, name in counts.items())
        raise ValueError(f"--shared needs equally many inner folds, but {listed(said)}")


def run_shared(schedule: Schedule, n_folds: int, progress: Progress | None) -> list[SubjectResult]:
    """`n_folds` parts of the subjects are left out in turn."""
    whole = _whole_subjects(schedule)
    names = np.array(list(whole))
    parts = [
        (seed, fold, *split)
        for seed in schedule.seeds
        for fold, split in enumerate(
            KFold(min(n_folds, len(whole)), shuffle=True, random_state=seed).split(names)
        )
    ]
    n_steps = len(parts) + 2  # The last search takes all subjects, and then comes scoring.
    began, choices = time.perf_counter(), []
    left_out: dict[tuple[int, str], Choice] = {}
    for step, (seed, fold, searched, tested) in enumerate(parts):
        others = {name: whole[name] for name in names[searched]}
        choices.append(_search(others, fold_seed(seed, fold), part_of(progress, step, n_steps)))
        left_out |= {(seed, name): choices[-1] for name in names[tested]}
    seconds = (time.perf_counter() - began) / (len(schedule.runs) - len(whole))
    final = _search(whole, schedule.seeds[0], part_of(progress, len(parts), n_steps))

    # The searches' unconverged fits are counted once, with the first run.
    n_unconverged = sum(choice.n_unconverged for choice in (final, *choices))
    records, about = {}, {"seconds": seconds, "environment": environment()}
    scoring = part_of(progress, n_steps - 1, n_steps)
    for index, run in enumerate(schedule.runs):
        choice = final if run.fold is None else left_out[run.seed, run.subject]
        choice = choice._replace(n_unconverged=n_unconverged * (not index))
        own = schedule.run_of(run)._replace(choice=choice)
        result = perform_one(own, part_of(scoring, index, len(schedule.runs)))
        records[run.key] = slimmed(record_of(result) | about)
    supports = np.array([choice.weights > 0 for choice in choices])
    return [
        each._replace(
            frequency=supports.mean(axis=0),
            summaries=each.summaries | agreement(each.part, supports),
        )
        for each in collect(manifest_of(schedule), records)
    ]


def _search(runs: Mapping[str, Run], seed: int, progress: Progress | None) -> Choice:
    first, *others = runs.values()
    run = Run(seeded(first.settings, seed, None), first.trials, others=[e.trials for e in others])
    return or_raise(stages.search(stages.plan([run]), Together(progress=progress))[0])
