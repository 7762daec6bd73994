"""A cohort's runs: one for each seed and fold of subjects, and one on all subjects."""

import copy
import dataclasses
import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxsel.checks import listed
from jaxsel.data.subject import Subject
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.plan import SearchPlan
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.lanes import shape_of
from jaxsel.search.seeds import fold_seed
from jaxsel.selection.members import (
    Member,
    check_classifier,
    check_size,
    singular_subjects,
    subject_splits,
)
from jaxsel.selection.pool import Pool
from jaxsel.selection.search import check_plan
from jaxsel.selector import Selector
from jaxsel.sweep.cohort_jobs import CohortJob
from jaxsel.sweep.plan import Failure, Kind, Plan, Run, digest_of
from jaxsel.sweep.protocols import POOL
from jaxsel.sweep.shuffles import shuffled

# Raise this when a change gives runs other results, so that saved ones are not reused.
_REVISION = 1
# With fewer subjects, a cohort seldom beats each subject's own trials.
_WORTH_SUGGESTING = 5


class _Cohort(NamedTuple):
    selector: Selector
    subjects: dict[str, Subject]  # with the same features, in one order
    trials: dict[str, Trials]
    left_out: dict[str, str]
    notes: list[str]


class CohortRuns(Plan):
    """A run's `test` numbers the subjects that it scores. A subject that cannot be used is a
    failure, and the others go on."""

    def job(self, run: Run) -> Any:
        selector = copy.copy(self._cohort(run.cell).selector)
        selector.random_state = run.seed if run.fold is None else fold_seed(run.seed, run.fold)
        members = self._members(run.cell, run.seed, run.shuffle)
        scored = [] if run.test is None else run.test.tolist()
        searched = [each for place, each in enumerate(members) if place not in scored]
        return CohortJob(selector, searched, [members[place] for place in scored], run.shuffle > 0)

    def n_train(self, run: Run) -> int:
        return 0  # Each scored subject has its own.

    def sources(self) -> Iterable[Subject]:
        cohorts = (self._cohort(cell).subjects for cell, _ in self.described)
        return {name: each for own in cohorts for name, each in own.items()}.values()

    def _names(self) -> Iterable[str]:
        return [POOL]

    @cached_property
    def _cohort(self) -> Any:
        return lru_cache(2)(self._gather)

    @cached_property
    def _members(self) -> Any:
        return lru_cache(2)(self._split)

    def _runs_of(self, cell: int, name: str) -> Iterator[Run]:
        selector, subjects, trials, left_out, notes = self._cohort(cell)
        self.failures += [Failure(cell, *each) for each in left_out.items()]
        settings = selector.get_params(deep=False) | {"random_state": None}
        identity = json.dumps(settings, sort_keys=True, default=repr)
        digests = [digest_of(_REVISION, identity, subjects[n], own) for n, own in trials.items()]

        def named(run: Run, kind: int | None) -> Run:
            members = self._members(cell, run.seed, run.shuffle)
            folds = [[m.trials.labels, *(test for _, test in m.splits)] for m in members]
            text = json.dumps([digests, folds, *run[3:6], run.shuffle], default=np.ndarray.tolist)
            key = hashlib.sha256(text.encode()).hexdigest()[:32]
            return run._replace(key=key, kind=self._new_kind(run) if kind is None else kind)

        kind, repeats = None, [(seed, 0) for seed in self.seeds]
        repeats += [(self.seeds[0], 1 + number) for number in range(self._n_shuffles)]
        for seed, shuffle in repeats:
            splits = subject_splits(len(trials), self.protocol.subject_folds, seed)
            for fold, (_, scored) in enumerate(splits):
                yield (run := named(Run("", cell, POOL, seed, fold, scored, 0, shuffle), kind))
                kind = run.kind
        if self._has_final:
            yield named(Run("", cell, POOL, self.seeds[0], None, None, 0), None)
        self.notes += notes
        self.described[cell, POOL] = _representative(list(subjects.values()))

    def _new_kind(self, run: Run) -> int:
        """Planning a run checks it."""
        job = self.job(run)
        plan = check_plan(Pool(job.given, job.searched))
        searches = [each.search for each in plan.stages] if isinstance(plan, SearchPlan) else []
        n_evaluations = sum(search.most_evaluations() for search in searches)
        self.kinds.append(Kind(frozenset(map(shape_of, searches)), n_evaluations or 1))
        return len(self.kinds) - 1

    def _gather(self, cell: int) -> _Cohort:
        own, read, left_out = self.cells[cell], {}, {}
        for name in self._subjects:
            try:
                subject = self._subjects[name]
                subject = subject.with_covariances_as_X() if own.takes_covariances else subject
                read[name] = dataclasses.replace(subject, covariances=None)
            except ValueError as error:
                left_out[name] = str(error)
        features = _of_most([each.feature_names for each in read.values()], len(read) // 2 + 1)
        classes = _of_most([np.unique(each.y).tolist() for each in read.values()], len(read) / 2)
        classifier = chosen_classifier(own.selector.classifier)
        check_classifier(classifier, len(classes))
        if read and not features:
            raise ValueError("no feature is common to most subjects, so they form no cohort")
        subjects, trials = {}, {}
        for name, subject in read.items():
            try:
                _check_member(subject, features, classes)
                subjects[name] = subject = subject.in_order(features)
                checked = self.protocol.trials(subject, own.selector)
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
        selector = own.selector_for(next(iter(subjects.values())))
        return _Cohort(selector, subjects, trials, left_out, notes)

    def _split(self, cell: int, seed: int, shuffle: int) -> list[Member]:
        cohort, members = self._cohort(cell), []
        for name, real in cohort.trials.items():
            subject = cohort.subjects[name]
            is_test = subject.is_test if self.protocol.is_official_for(subject) else None
            seeds = self.seeds[0], zlib.crc32(name.encode(errors="replace"))
            trials = shuffled(real, is_test, shuffle, seeds)
            tests = self.protocol.tests(subject, trials, seed)
            splits = [(self.protocol.training(subject, test), test) for test in tests]
            members.append(Member(name, trials, splits))
        return members


def suits_a_cohort(plan: Plan) -> bool:
    kinds = Counter(
        (frozenset(each.feature_names), frozenset(each.y)) for each in plan.described.values()
    )
    return max(kinds.values(), default=0) >= _WORTH_SUGGESTING


def _of_most(names: Sequence[Sequence[str]], at_least: float) -> list[str]:
    """Those in so many of the lists, in the order of the longest."""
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
    """Without trials. New recordings are prepared as most subjects' were, if most were alike."""
    forms = [
        (each.sensors, each.rate, None if each.spatial is None else each.spatial.tobytes())
        for each in subjects
    ]
    commonest, _ = Counter(forms).most_common(1)[0]
    first = subjects[forms.index(commonest)]
    n_alike = sum((form[0], form[2]) == (commonest[0], commonest[2]) for form in forms)
    spatial = first.spatial if n_alike > 1 else None
    return dataclasses.replace(first, name=POOL, X=np.empty((0, 0)), spatial=spatial)
