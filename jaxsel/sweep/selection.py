"""One selection per subject: nested scores, then the final weights from all trials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from sklearn.base import clone

from jaxsel.checks import listed, located, look_up
from jaxsel.data.subject import Subject
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.nested import Evaluation, OuterFold, plan_folds, score_folds
from jaxsel.evaluation.plan import plan_selection
from jaxsel.evaluation.splits import CrossValidation
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.driver import Progress, part_of
from jaxsel.selector import Selector

_DEFAULT_FOLDS = 5


class Design(NamedTuple):
    """What a run asks for beyond the selector, in terms that hold for every subject."""

    folds: int | None  # `None` is the official split, or without one the default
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
    frequency: Float[np.ndarray, " features"]  # the share of outer searches that kept each


def as_classifier_sees(subject: Subject, selector: Selector) -> Subject:
    if not chosen_classifier(selector.classifier).takes_covariances:
        return subject
    with located(f"subject {subject.name}"):
        return subject.with_covariances_as_X()


def plan_subject(subject: Subject, selector: Selector, design: Design) -> SubjectPlan:
    with located(f"subject {subject.name}"):
        selector = clone(selector).set_params(
            feature_groups=None if design.by == "feature" else unit_names(subject, design.by),
            keep_features=_columns_named(subject, design.keep),
            initial_features=_columns_named(subject, design.start),
            random_state=design.seeds[0],
        )
        groups = subject.runs if design.group_by_run else None
        trials = selector._checked_trials(subject.X, subject.y, groups)
        plan_selection(selector, trials)
        cv: CrossValidation = design.folds or _DEFAULT_FOLDS
        if subject.is_test is not None and design.folds is None:
            cv = [(~subject.is_test, subject.is_test)]
        folds = plan_folds(selector, trials, cv, design.seeds)
    return SubjectPlan(subject, trials, folds, selector)


def scoring_notes(subjects: Sequence[Subject], design: Design, has_ica: bool) -> list[str]:
    """What the held-out score rests on."""
    split = [each.name for each in subjects if each.is_test is not None and design.folds is None]
    notes = [f"Scored on the official test set: {listed(split)}."] if split else []
    if has_ica and len(split) < len(subjects):
        notes.append(
            "Warning: the ICA was fitted, without labels, on trials that the folds test, so these "
            "scores are not wholly held out. With files.test in the recipe they are."
        )
    return notes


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
        frequency = evaluation.supports.mean(axis=(0, 1))
        results.append(SubjectResult(subject, evaluation, final, frequency))
    return results
