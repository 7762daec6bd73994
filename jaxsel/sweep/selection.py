"""One selection per subject: nested scores, then the final weights from all trials."""

from collections.abc import Sequence
from typing import NamedTuple

from sklearn.base import clone

from jaxsel.checks import located
from jaxsel.data.store import Subject
from jaxsel.evaluation.inputs import Trials, checked_trials
from jaxsel.evaluation.nested import Evaluation, OuterFold, part_of, plan_folds, score_folds
from jaxsel.search.driver import Progress
from jaxsel.selector import Selector


class SubjectPlan(NamedTuple):
    subject: Subject
    trials: Trials
    folds: list[OuterFold]
    final: Selector


class SubjectResult(NamedTuple):
    subject: Subject
    evaluation: Evaluation
    final: Selector


def plan_subject(
    subject: Subject, selector: Selector, n_folds: int, seeds: Sequence[int], group_by_run: bool
) -> SubjectPlan:
    with located(f"subject {subject.name}"):
        trials = checked_trials(subject.X, subject.y, subject.runs if group_by_run else None)
        folds = plan_folds(selector, trials, n_folds, seeds)
    return SubjectPlan(subject, trials, folds, clone(selector).set_params(random_state=seeds[0]))


def run_subjects(plans: Sequence[SubjectPlan], progress: Progress | None) -> list[SubjectResult]:
    n_searches = sum(len(plan.folds) + 1 for plan in plans)
    n_done = 0
    results = []
    for subject, trials, folds, final in plans:
        evaluation = score_folds(folds, trials, part_of(progress, n_done, n_searches, len(folds)))
        n_done += len(folds)
        final.fit(trials.X, trials.y, trials.groups, progress=part_of(progress, n_done, n_searches))
        n_done += 1
        results.append(SubjectResult(subject, evaluation, final))
    return results
