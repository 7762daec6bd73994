"""A cohort's runs: one for each seed and fold of subjects, and one on all subjects."""

import dataclasses
import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxsel.base.checks import listed
from jaxsel.data.subject import Subject
from jaxsel.data.trials import Trials
from jaxsel.evaluation.protocols import POOL
from jaxsel.evaluation.shuffles import shuffled
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.lanes import shape_of
from jaxsel.selection.cohort.members import (
    Member,
    check_classifier,
    check_size,
    singular_subjects,
    subject_splits,
)
from jaxsel.selection.plan import searches_of
from jaxsel.selection.runs import cohort_run, seeded
from jaxsel.selection.settings import Settings, as_dict
from jaxsel.selection.stages import unstarted_plan
from jaxsel.sweep.schedule import Failure, Kind, Schedule, ScheduledRun, digest_of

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
    """A run's `test` numbers the subjects that it scores. A subject that cannot be used is a
    failure, and the others go on."""

    def run_of(self, run: ScheduledRun) -> Any:
        settings = seeded(self._cohort(run.setup).settings, run.seed, run.fold)
        members = self._members(run.setup, run.seed, run.shuffle)
        return cohort_run(settings, members, run.test)._replace(needs_controls=not run.shuffle)

    def n_train(self, run: ScheduledRun) -> int:
        return 0  # Each scored subject has its own.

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

    def _runs_of(self, setup: int, name: str) -> Iterator[ScheduledRun]:
        settings, subjects, trials, left_out, notes = self._cohort(setup)
        self.failures += [Failure(setup, *each) for each in left_out.items()]
        identity = json.dumps(
            as_dict(settings) | {"random_state": None}, default=repr, sort_keys=True
        )
        digests = [digest_of(_REVISION, identity, subjects[n], own) for n, own in trials.items()]

        def named(run: ScheduledRun, kind: int | None) -> ScheduledRun:
            members = self._members(setup, run.seed, run.shuffle)
            folds = [[m.trials.labels, *(test for _, test in m.splits)] for m in members]
            text = json.dumps([digests, folds, *run[3:6], run.shuffle], default=np.ndarray.tolist)
            key = hashlib.sha256(text.encode()).hexdigest()[:32]
            return run._replace(key=key, kind=self._new_kind(run) if kind is None else kind)

        kind, repeats = None, [(seed, 0) for seed in self.seeds]
        repeats += [(self.seeds[0], 1 + number) for number in range(self._n_shuffles)]
        for seed, shuffle in repeats:
            splits = subject_splits(len(trials), self.protocol.subject_folds, seed)
            for fold, (_, scored) in enumerate(splits):
                yield (
                    run := named(
                        ScheduledRun("", setup, POOL, seed, fold, scored, 0, shuffle), kind
                    )
                )
                kind = run.kind
        if self._has_final:
            yield named(ScheduledRun("", setup, POOL, self.seeds[0], None, None, 0), None)
        self.notes += notes
        self.described[setup, POOL] = _representative(list(subjects.values()))

    def _new_kind(self, run: ScheduledRun) -> int:
        """Plan the run, which checks it, and register its shapes as a kind of their own."""
        searches = [each.search for each in searches_of(unstarted_plan(self.run_of(run)), True)]
        n_evaluations = sum(search.most_evaluations() for search in searches)
        self.kinds.append(Kind(frozenset(map(shape_of, searches)), n_evaluations or 1))
        return len(self.kinds) - 1

    def _gather(self, setup: int) -> _Cohort:
        own, read, left_out = self.setups[setup], {}, {}
        for name in self._subjects:
            try:
                subject = self._subjects[name]
                subject = subject.with_covariances_as_X() if own.takes_covariances else subject
                read[name] = dataclasses.replace(subject, covariances=None)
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
                self.protocol.tests(subject, checked, self.seeds[0])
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
            is_test = subject.is_test if self.protocol.is_official_for(subject) else None
            seeds = self.seeds[0], zlib.crc32(name.encode(errors="replace"))
            trials = shuffled(real, is_test, shuffle, seeds)
            tests = self.protocol.tests(subject, trials, seed)
            splits = [(self.protocol.training(subject, test), test) for test in tests]
            members.append(Member(name, trials, splits))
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
