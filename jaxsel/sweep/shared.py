"""One subset for all subjects, scored on subjects that its search never saw.

Each subject still gets a classifier of its own, trained and tested on that subject's folds.
"""

import dataclasses
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import KFold

from jaxsel.checks import listed
from jaxsel.data.subject import Subject
from jaxsel.evaluation.choice import Choice, choose
from jaxsel.evaluation.nested import score_folds
from jaxsel.evaluation.plan import make_problem, plan_search
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.driver import Progress, part_of
from jaxsel.search.seeds import fold_seed
from jaxsel.selector import Selector
from jaxsel.sweep.selection import SubjectPlan, SubjectResult


class _LeftOut(NamedTuple):
    choice: Choice
    seconds: float  # its share of the search


def aligned(subjects: Sequence[Subject]) -> list[Subject]:
    """With their features in one order."""
    if len(subjects) < 2:
        raise ValueError("--shared leaves subjects out of the search, so it needs at least two")
    first = subjects[0]
    for subject in subjects[1:]:
        for lacking, having in ((subject, first), (first, subject)):
            for part in ("channels", "feature_names", "class_names"):
                present = set(getattr(lacking, part))
                if missing := [name for name in getattr(having, part) if name not in present]:
                    raise ValueError(
                        f"subject {lacking.name} lacks {listed(dict.fromkeys(missing))}, which "
                        f"{having.name} has; --shared needs the same channels and classes in all"
                    )
    return [subject.in_order(first.feature_names) for subject in subjects]


def check_shared(plans: Sequence[SubjectPlan]) -> None:
    if not isinstance(plans[0].final.optimizer, Optimizer):
        raise ValueError("--shared needs an optimizer; a baseline reduces one subject's features")
    counts = {len(make_problem(plan.final, plan.trials).splits): plan for plan in plans}
    if len(counts) > 1:
        said = (f"{plan.subject.name} has {count}" for count, plan in counts.items())
        raise ValueError(f"--shared needs equally many inner folds, but {listed(said)}")


def run_shared(
    plans: Sequence[SubjectPlan], n_folds: int, progress: Progress | None
) -> list[SubjectResult]:
    """`n_folds` parts of the subjects are left out in turn."""
    seeds = list(dict.fromkeys(fold.seed for fold in plans[0].folds))
    n_folds = min(n_folds, len(plans))
    n_steps = (
        len(seeds) * n_folds + 2
    )  # The last search takes all subjects, and then comes scoring.
    left_out: dict[tuple[int, int], _LeftOut] = {}
    for index, seed in enumerate(seeds):
        parts = KFold(n_folds, shuffle=True, random_state=seed).split(np.arange(len(plans)))
        for fold, (searched, tested) in enumerate(parts):
            selector = clone(plans[0].final).set_params(random_state=fold_seed(seed, fold))
            began = time.perf_counter()
            step = part_of(progress, index * n_folds + fold, n_steps)
            choice = _search(selector, [plans[subject] for subject in searched], step)
            seconds = (time.perf_counter() - began) / len(tested)
            left_out |= {(seed, subject): _LeftOut(choice, seconds) for subject in tested}
    final = _search(plans[0].final, plans, part_of(progress, n_steps - 2, n_steps))

    searches = {id(each.choice): each.choice for each in left_out.values()}.values()
    frequency = np.mean([choice.reduction.weights > 0 for choice in searches], axis=0)
    n_unconverged = final.n_unconverged + sum(choice.n_unconverged for choice in searches)
    scoring = part_of(progress, n_steps - 1, n_steps)
    results = []
    for index, (subject, trials, folds, selector) in enumerate(plans):
        given = [
            fold._replace(choice=left_out[fold.seed, index].choice._replace(n_unconverged=0))
            for fold in folds
        ]
        evaluation = score_folds(given, trials, None)
        shares = (
            np.array([[left_out[seed, index].seconds] for seed in seeds]) * len(seeds) / len(folds)
        )
        evaluation = dataclasses.replace(evaluation, seconds=evaluation.seconds + shares)
        # The searches' unconverged fits are counted once, with the first subject.
        choice = final._replace(n_unconverged=n_unconverged * (index == 0))
        selector._adopt(choice, make_problem(selector, trials), trials)
        results.append(SubjectResult(subject, evaluation, selector, frequency))
        if scoring:
            scoring((index + 1) / len(plans))
    return results


def _search(selector: Selector, plans: Sequence[SubjectPlan], progress: Progress | None) -> Choice:
    return choose(plan_search(selector, *(plan.trials for plan in plans)), progress)
