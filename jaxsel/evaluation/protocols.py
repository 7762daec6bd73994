"""Which trials are held out: within a subject, or a whole subject at a time."""

import dataclasses
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Shaped

from jaxsel.base.checks import listed
from jaxsel.data.blocks import NO_HONEST_SPLIT, can_split, numbered, rows_apart
from jaxsel.data.subject import Subject, without_zeros
from jaxsel.data.trials import Trials
from jaxsel.evaluation.shuffles import shuffled
from jaxsel.search.sizing import Split
from jaxsel.selection.folds import CrossValidation, make_splits
from jaxsel.selection.runs import trials_for
from jaxsel.selection.settings import Settings

ProtocolName: TypeAlias = Literal[
    "auto", "k-fold", "runs", "sessions", "official", "leave-one-subject-out", "cohort"
]
POOL = "all subjects"
COHORT_CLASSIFIER = "ridge"
_DEFAULT_FOLDS = 5
_ONE_SUBJECT = (
    "One class has only a single subject, so no honest split exists: the score may only tell the "
    "subjects apart."
)


class Protocol(NamedTuple):
    """`auto` is the official split if there is one and no `folds` are given, and else `k-fold`.
    A `cohort` leaves out `subject_folds` parts of the subjects, and splits each as `auto` does."""

    name: ProtocolName = "auto"
    folds: int | None = None
    sessions: Mapping[str, Sequence[str]] | None = None  # the runs of each
    groups_by_run: bool = False  # also inside an official training set
    subject_folds: int = 5

    @property
    def pools_subjects(self) -> bool:
        return self.name == "leave-one-subject-out"

    def is_official_for(self, subject: Subject) -> bool:
        is_open = self.name in ("auto", "cohort") and self.folds is None
        is_implied = is_open and subject.is_test is not None
        return self.name == "official" or is_implied

    def groups(self, subject: Subject) -> Shaped[np.ndarray, " trials"] | None:
        if self.name == "sessions":
            return self._sessions(subject)
        is_grouped = self.groups_by_run or self.name == "runs" or self.pools_subjects
        return subject.runs if is_grouped else None

    def trials(self, subject: Subject, settings: Settings) -> Trials:
        checked = trials_for(settings, subject.X, subject.y, self.groups(subject))
        return checked._replace(blocks=subject.blocks, spans=subject.spans)

    def shuffled(self, subject: Subject, trials: Trials, shuffle: int, seed: int) -> Trials:
        is_test = subject.is_test if self.is_official_for(subject) else None
        own_seed = zlib.crc32(subject.name.encode(errors="replace"))
        return shuffled(trials, is_test, shuffle, (seed, own_seed))

    def splits(self, subject: Subject, trials: Trials, seed: int) -> list[Split]:
        cv: CrossValidation = self.folds or _DEFAULT_FOLDS
        if self.is_official_for(subject):
            if subject.is_test is None:
                raise ValueError("there is no official test set; see files.test in the recipe")
            cv = [(~subject.is_test, subject.is_test)]
        elif self.pools_subjects:
            cv = [
                (subject.runs != name, subject.runs == name) for name in dict.fromkeys(subject.runs)
            ]
        elif trials.groups is not None and trials.n_groups < 2:
            noun = "session" if self.name == "sessions" else "group"
            raise ValueError(f"all trials are in one {noun}, so none can be held out by {noun}")
        spans = None if self.is_official_for(subject) else subject.spans
        tests = (test for _, test in make_splits(cv, trials, seed))
        return [(rows_apart(spans, test, len(trials.X)), test) for test in tests]

    def _sessions(self, subject: Subject) -> Shaped[np.ndarray, " trials"]:
        if not self.sessions:
            if subject.sessions is None:
                raise ValueError(
                    "the store names no sessions: list each one's runs under [sessions], or give "
                    "the recipe's files.pattern a group (?P<session>...)"
                )
            return subject.sessions
        of_run = {without_zeros(run): name for name, runs in self.sessions.items() for run in runs}
        if missing := [run for run in dict.fromkeys(subject.runs) if run not in of_run]:
            raise ValueError(f"sessions does not list run {listed(missing)}")
        return np.array([of_run[run] for run in subject.runs])


def aligned(subjects: Sequence[Subject], purpose: str) -> list[Subject]:
    """With their features in one order."""
    if len(subjects) < 2:
        raise ValueError(f"{purpose} leaves subjects out of the search, so it needs at least two")
    first = subjects[0]
    for subject in subjects[1:]:
        for lacking, having in ((subject, first), (first, subject)):
            for part in ("channels", "feature_names", "class_names"):
                present = set(getattr(lacking, part))
                if missing := [name for name in getattr(having, part) if name not in present]:
                    raise ValueError(
                        f"subject {lacking.name} lacks {listed(dict.fromkeys(missing))}, which "
                        f"{having.name} has; {purpose} needs the same channels and classes in all"
                    )
    return [subject.in_order(first.feature_names) for subject in subjects]


def is_one_class_per_subject(subjects: Mapping[str, Subject]) -> bool:
    """As in a study of patients and controls, which is one problem and not one per subject."""
    classes: set[str] = set()
    for name in subjects:
        with suppress(ValueError):  # A damaged subject is reported when it is planned.
            if len(own := set(subjects[name].y)) > 1:
                return False
            classes |= own
    return len(classes) > 1


def pooled(subjects: Sequence[Subject]) -> Subject:
    """All trials as one subject's, in which each subject is a run."""
    if is_by_subject := is_one_class_per_subject({each.name: each for each in subjects}):
        names = tuple(dict.fromkeys(name for each in subjects for name in each.class_names))
        subjects = [
            dataclasses.replace(
                each, class_names=names, labels=np.full(len(each.X), names.index(each.y[0]))
            )
            for each in subjects
        ]
    first, *others = subjects = aligned(subjects, "leave-one-subject-out")
    labels = np.array([first.class_names.index(name) for each in subjects for name in each.y])
    owners = np.array([each.name for each in subjects for _ in each.labels])
    caveats = [caveat for each in subjects for caveat in each.caveats if caveat != NO_HONEST_SPLIT]
    caveats += [_ONE_SUBJECT] * (is_by_subject and not can_split(numbered(owners), labels))
    has_one_spatial = all(
        each.sensors == first.sensors and np.array_equal(each.spatial, first.spatial)  # type: ignore[arg-type]
        for each in others
    )
    return dataclasses.replace(
        first,
        name=POOL,
        X=np.concatenate([each.X for each in subjects]),
        labels=labels,
        runs=owners,
        blocks=numbered(owners) if is_by_subject else None,
        spans=None,
        caveats=tuple(dict.fromkeys(caveats)),
        is_test=None,
        sessions=None,
        covariances=None,
        spatial=first.spatial if has_one_spatial else None,
    )
