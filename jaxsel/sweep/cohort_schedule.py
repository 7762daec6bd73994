"""A cohort's runs: one for each seed and fold of subjects, and one on all subjects."""

import dataclasses
import json
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxsel.base.checks import listed
from jaxsel.data.subject import Subject
from jaxsel.data.trials import Trials
from jaxsel.evaluation.outer_folds import OuterFold
from jaxsel.evaluation.protocols import POOL
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.sizing import Split
from jaxsel.selection.cohort.members import (
    Member,
    check_classifier,
    check_size,
    singular_subjects,
    subject_splits,
)
from jaxsel.selection.runs import cohort_run
from jaxsel.selection.settings import Settings, as_dict
from jaxsel.sweep.schedule import Failure, Schedule, digest_of

# Raise this when a change gives runs other results, so that saved ones are not reused.
_REVISION = 1
# With fewer subjects, a cohort seldom beats each subject's own trials.
_WORTH_SUGGESTING = 5


class _Cohort(NamedTuple):
    settings: Settings
    subjects: dict[str, Subject]  # with the same features, in one order
    trials: dict[str, Trials]
    left_out: dict[str, str]
    notes: list[str]


class CohortSchedule(Schedule):
    """An outer fold splits the subjects. One that cannot be used is a failure, and the others
    go on."""

    def run_of(self, setup: int, name: str, fold: OuterFold) -> Any:
        settings = fold.seeded(self._cohort(setup).settings)
        run = cohort_run(settings, self._members(setup, fold.seed, fold.shuffle), fold.split)
        is_suspect = self._suspects(setup, name, fold)
        return run._replace(needs_controls=not fold.shuffle, is_suspect=is_suspect)

    def sources(self) -> Iterable[Subject]:
        cohorts = (self._cohort(setup).subjects for setup, _ in self.described)
        return {name: each for own in cohorts for name, each in own.items()}.values()

    def _names(self) -> Iterable[str]:
        return [POOL]

    @cached_property
    def _cohort(self) -> Any:
        return lru_cache(2)(self._gather)

    @cached_property
    def _members(self) -> Any:
        return lru_cache(2)(self._split)

    def _add(self, setup: int, name: str) -> None:
        self.failures += [Failure(setup, *each) for each in self._cohort(setup).left_out.items()]
        super()._add(setup, name)
        self.notes += self._cohort(setup).notes

    def _splits(self, setup: int, name: str, seed: int, shuffle: int) -> list[Split]:
        return subject_splits(len(self._cohort(setup).trials), self.protocol.subject_folds, seed)

    def _describe(self, setup: int, name: str) -> Subject:
        return _representative(list(self._cohort(setup).subjects.values()))

    def _digest(self, setup: int, name: str) -> Any:
        settings, subjects, trials, *_ = self._cohort(setup)
        text = json.dumps(as_dict(settings) | {"random_state": None}, default=repr, sort_keys=True)
        return [digest_of(_REVISION, text, subjects[n], own) for n, own in trials.items()]

    def _identity(self, setup: int, name: str, fold: OuterFold) -> list[Any]:
        seed, number, split, shuffle = fold
        members = self._members(setup, seed, shuffle)
        folds = [[each.trials.labels, *(test for _, test in each.splits)] for each in members]
        return [self._stem(setup, name), folds, seed, number, split and split[1], shuffle]

    def _signature(self, setup: int, name: str, fold: OuterFold) -> Hashable:
        return fold.split is None

    def _gather(self, setup: int) -> _Cohort:
        own, read, left_out = self.setups[setup], {}, {}
        for name in self._subjects:
            try:
                read[name] = dataclasses.replace(own.seen(self._subjects[name]), covariances=None)
            except ValueError as error:
                left_out[name] = str(error)
        features = _of_most([each.feature_names for each in read.values()], len(read) // 2 + 1)
        classes = _of_most([np.unique(each.y).tolist() for each in read.values()], len(read) / 2)
        classifier = chosen_classifier(own.settings.classifier)
        check_classifier(classifier, len(classes))
        if read and not features:
            raise ValueError("no feature is common to most subjects, so they form no cohort")
        subjects, trials = {}, {}
        for name, subject in read.items():
            try:
                _check_member(subject, features, classes)
                subjects[name] = subject = subject.in_order(features)
                checked = self.protocol.trials(subject, own.settings)
                self.protocol.splits(subject, checked, self.seeds[0])
                trials[name] = checked
            except ValueError as error:
                left_out[name] = str(error)
        left_out |= singular_subjects(trials, classifier)
        trials = {name: each for name, each in trials.items() if name not in left_out}
        check_size(len(trials), left_out)
        subjects = {name: subjects[name] for name in trials}
        rare = _of_most([read[name].feature_names for name in trials], 1)
        rare = [name for name in rare if name not in set(features)]
        notes = [f"The cohort does without {listed(rare)}, which most subjects lack."] * bool(rare)
        settings = own.settings_for(next(iter(subjects.values())))
        return _Cohort(settings, subjects, trials, left_out, notes)

    def _split(self, setup: int, seed: int, shuffle: int) -> list[Member]:
        cohort, members = self._cohort(setup), []
        for name, real in cohort.trials.items():
            subject = cohort.subjects[name]
            trials = self.protocol.shuffled(subject, real, shuffle, self.seeds[0])
            members.append(Member(name, trials, self.protocol.splits(subject, trials, seed)))
        return members


def suits_a_cohort(schedule: Schedule) -> bool:
    kinds = Counter(
        (frozenset(each.feature_names), frozenset(each.y)) for each in schedule.described.values()
    )
    return max(kinds.values(), default=0) >= _WORTH_SUGGESTING


def _of_most(names: Sequence[Sequence[str]], at_least: float) -> list[str]:
    """The names that occur in at least so many of the lists, in the order of the longest list."""
    counts = Counter(name for each in sorted(names, key=len, reverse=True) for name in each)
    return [name for name, count in counts.items() if count >= at_least]


def _check_member(subject: Subject, features: Sequence[str], classes: Sequence[str]) -> None:
    own, present = set(subject.feature_names), set(subject.y.tolist())
    if missing := [name for name in features if name not in own]:
        raise ValueError(f"it lacks {listed(missing)}, which most subjects have")
    if missing := [name for name in classes if name not in present]:
        raise ValueError(f"it has no trial of class {listed(missing)}")
    if more := sorted(present.difference(classes)):
        raise ValueError(f"it has trials of class {listed(more)}, which most subjects lack")


def _representative(subjects: Sequence[Subject]) -> Subject:
    """A subject without trials that has the usual sensors and rate. The cohort's model prepares new
    recordings as that one's were."""
    forms = [
        (each.sensors, each.rate, None if each.spatial is None else each.spatial.tobytes())
        for each in subjects
    ]
    commonest, _ = Counter(forms).most_common(1)[0]
    first = subjects[forms.index(commonest)]
    n_alike = sum((form[0], form[2]) == (commonest[0], commonest[2]) for form in forms)
    spatial = first.spatial if n_alike > 1 else None
    return dataclasses.replace(first, name=POOL, X=np.empty((0, 0)), spatial=spatial)
