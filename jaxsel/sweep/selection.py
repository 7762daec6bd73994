"""One selection per subject: nested scores, then the final weights from all trials."""

from collections.abc import Sequence
from typing import NamedTuple

from sklearn.base import clone

from jaxsel.checks import located, look_up
from jaxsel.data.store import Subject
from jaxsel.evaluation.inputs import Trials, checked_trials
from jaxsel.evaluation.nested import Evaluation, OuterFold, part_of, plan_folds, score_folds
from jaxsel.evaluation.plan import plan_selection
from jaxsel.search.driver import Progress
from jaxsel.selector import Selector


class Design(NamedTuple):
    """What a run asks for beyond the selector, in terms that hold for every subject."""

    folds: int
    seeds: list[int]
    group_by_run: bool
    by: str
    keep: list[str]
    start: list[str]


class SubjectPlan(NamedTuple):
    subject: Subject
    trials: Trials
    folds: list[OuterFold]
    final: Selector


class SubjectResult(NamedTuple):
    subject: Subject
    evaluation: Evaluation
    final: Selector


def plan_subject(subject: Subject, selector: Selector, design: Design) -> SubjectPlan:
    with located(f"subject {subject.name}"):
        selector = clone(selector).set_params(
            feature_groups=None if design.by == "feature" else unit_names(subject, design.by),
            keep_features=_columns_named(subject, design.keep),
            initial_features=_columns_named(subject, design.start),
            random_state=design.seeds[0],
        )
        trials = checked_trials(subject.X, subject.y, subject.runs if design.group_by_run else None)
        plan_selection(selector, trials)
        folds = plan_folds(selector, trials, design.folds, design.seeds)
    return SubjectPlan(subject, trials, folds, selector)


def unit_names(subject: Subject, by: str) -> tuple[str, ...]:
    """For each feature, the name of what it goes in or out with."""
    units = {"feature": subject.feature_names, "channel": subject.channels, "band": subject.bands}
    return look_up("unit", by, units)


def _columns_named(subject: Subject, names: Sequence[str]) -> list[int] | None:
    """A channel's or a band's name stands for all its features."""
    columns: dict[str, list[int]] = {}
    for labels in (subject.channels, subject.bands, subject.feature_names):
        for column, label in enumerate(labels):
            columns.setdefault(label, []).append(column)
    found = [look_up("feature, channel or band", name, columns) for name in names]
    return [column for each in found for column in each] or None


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
