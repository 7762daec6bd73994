"""One subset for all subjects, scored on subjects that its search never saw.

Each subject still gets a classifier of its own, trained and tested on that subject's folds.
"""

import time

import numpy as np
from sklearn.model_selection import KFold

from jaxsel.base.checks import listed
from jaxsel.base.failures import or_raise
from jaxsel.evaluation.outer_folds import OuterFold, outer_folds
from jaxsel.optimizers.base import Optimizer
from jaxsel.results.collect import SubjectResult, agreement, frequencies
from jaxsel.results.environment import environment
from jaxsel.results.records import record_of
from jaxsel.results.saved_work import slimmed
from jaxsel.search.driver import Progress, part_of
from jaxsel.search.together import Together
from jaxsel.selection import stages
from jaxsel.selection.choice import Choice
from jaxsel.selection.plan import make_problem
from jaxsel.selection.runs import Run
from jaxsel.selection.stages import perform_one
from jaxsel.sweep.outputs import subject_results
from jaxsel.sweep.schedule import Schedule


def _whole_subjects(schedule: Schedule) -> dict[str, Run]:
    return {
        name: schedule.run_of(0, name, OuterFold(schedule.seeds[0]))
        for _, name in schedule.described
    }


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
    names, n_folds = np.array(list(whole)), min(n_folds, len(whole))
    folds = list(
        outer_folds(
            lambda seed, _: KFold(n_folds, shuffle=True, random_state=seed).split(names),
            schedule.seeds,
        )
    )
    n_steps = len(folds) + 2  # The last search takes all subjects, and then comes scoring.
    began, choices = time.perf_counter(), []
    chosen_for: dict[tuple[int, str], Choice] = {}
    for step, fold in enumerate([*folds, OuterFold(schedule.seeds[0])]):
        seconds = (time.perf_counter() - began) / (len(schedule.runs) - len(whole))
        searched, tested = fold.split or (np.arange(len(names)), [])
        first, *others = (whole[name] for name in names[searched])
        search = Run(fold.seeded(first.settings), first.trials, others=[e.trials for e in others])
        together = Together(progress=part_of(progress, step, n_steps))
        choices.append(or_raise(stages.search(stages.plan([search]), together)[0]))
        chosen_for |= {(fold.seed, name): choices[-1] for name in names[tested]}
    final = choices.pop()

    # The searches' unconverged fits are counted once, with the first run.
    n_unconverged = sum(choice.n_unconverged for choice in (final, *choices))
    records, about = {}, {"seconds": seconds, "environment": environment()}
    scoring = part_of(progress, n_steps - 1, n_steps)
    for index, run in enumerate(schedule.runs):
        choice = chosen_for[run.fold.seed, run.subject] if run.fold.split else final
        choice = choice._replace(n_unconverged=n_unconverged * (not index))
        own = schedule.run_of(*run[1:4])._replace(choice=choice)
        result = perform_one(own, part_of(scoring, index, len(schedule.runs)))
        records[run.key] = slimmed(record_of(result) | about)
    supports = np.array([choice.weights > 0 for choice in choices])
    return [
        each._replace(
            frequencies=frequencies(each.part, supports),
            summaries=each.summaries | agreement(each.part, supports),
        )
        for each in subject_results(schedule, records)
    ]
