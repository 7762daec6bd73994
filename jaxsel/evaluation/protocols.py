"""Which trials are held out: within a subject, or a whole subject at a time."""

import dataclasses
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Shaped

from jaxsel.base.checks import InputError, listed, located
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.data.bank import Bank, check_same_cells
from jaxsel.data.signals.blocks import (
    NO_HONEST_SPLIT,
    can_split,
    has_one_class_each,
    numbered,
    rows_apart,
)
from jaxsel.data.subject import Subject, without_zeros
from jaxsel.data.tables.trials import Trials
from jaxsel.evaluation.relatives import Examined, examined, of_one_name
from jaxsel.evaluation.shuffles import shuffled
from jaxsel.runtime.sizing import Split
from jaxsel.selection.folds import (
    CrossValidation,
    calibration_splits,
    scoring_splits,
    small_class_notes,
)
from jaxsel.selection.runs import trials_for, with_sessions
from jaxsel.selection.settings import Settings

ProtocolName: TypeAlias = Literal[
    "auto", "k-fold", "halves", "runs", "sessions", "official", "leave-one-subject-out", "cohort"
]
POOL = "all subjects"
NAME_SESSIONS = (
    "give the recipe's files.pattern a group (?P<session>...), or a table a column `session`"
)
_DEFAULT_FOLDS = 5
_ONE_SUBJECT = (
    "One class has only a single subject, so no honest split exists: the score may only tell the "
    "subjects apart."
)


class Protocol(NamedTuple):
    """`auto` is the official split if there is one and no `folds` are given, and else `k-fold`.
    `halves` is one random half split for each seed.
    A `cohort` leaves out `subject_folds` parts of the subjects, and splits each as `auto` does."""

    name: ProtocolName = "auto"
    folds: int | None = None
    sessions: Mapping[str, Sequence[str]] | None = None  # the runs of each
    groups_by_run: bool = False  # also inside an official training set
    subject_folds: int = DEFAULT_SUBJECT_FOLDS
    groups_by_session: bool = False  # for a cohort's subjects

    @property
    def pools_subjects(self) -> bool:
        return self.name == "leave-one-subject-out"

    @property
    def _holds_sessions_out(self) -> bool:
        return self.name == "sessions" or self.groups_by_session

    @property
    def _cv(self) -> int | str:
        return "half" if self.name == "halves" else self.folds or _DEFAULT_FOLDS

    def is_official_for(self, subject: Subject) -> bool:
        is_open = self.name in ("auto", "cohort") and self.folds is None
        is_implied = is_open and subject.is_test is not None
        return self.name == "official" or (is_implied and not self.groups_by_session)

    def groups(self, subject: Subject) -> Shaped[np.ndarray, " trials"] | None:
        if self._holds_sessions_out:
            return self._sessions(subject)
        is_grouped = self.groups_by_run or self.name == "runs" or self.pools_subjects
        return subject.runs if is_grouped else None

    def trials(self, subject: Subject, settings: Settings) -> Trials:
        X = subject.X if subject.cells is None else Bank(subject.X, subject.cells)
        checked = trials_for(settings, X, subject.y, self.groups(subject))  # type: ignore[arg-type]
        checked = checked._replace(blocks=subject.blocks, spans=subject.spans)
        if subject.name == POOL and has_one_class_each(subject.runs, subject.labels):
            checked = checked._replace(people=numbered(subject.runs))
        if settings.align is None:
            return checked
        if self.sessions or subject.sessions is not None:
            return with_sessions(checked, self._sessions(subject))
        # A table has no runs but those of its column of groups.
        return with_sessions(checked, subject.runs if subject.label_column else 0 * subject.labels)

    def examined(self, subject: Subject, settings: Settings) -> Examined:
        """Return its trials after a look at the data, with what that found."""
        is_test = subject.is_test if self.is_official_for(subject) else None
        sessions = None if subject.name == POOL else subject.sessions
        found = examined(self.trials(subject, settings), sessions, is_test, self.pools_subjects)
        # Where the names have warned already, the data can only say the same.
        return found._replace(caveats=()) if NO_HONEST_SPLIT in subject.caveats else found

    def scores_new_sessions(self, subject: Subject) -> bool:
        """Whether every test trial is of a session that its fold does not train on."""
        if self._holds_sessions_out or subject.sessions is None:
            return self._holds_sessions_out
        is_official = self.is_official_for(subject)
        whole = [subject.is_test] if is_official else [self.groups(subject), subject.blocks]
        return any(
            numbered(units).any() and has_one_class_each(subject.sessions, units)
            for units in whole
            if units is not None
        )

    def shuffled(self, subject: Subject, trials: Trials, shuffle: int, seed: int) -> Trials:
        is_test = subject.is_test if self.is_official_for(subject) else None
        subject_seed = zlib.crc32(subject.name.encode(errors="replace"))
        return shuffled(trials, is_test, shuffle, (seed, subject_seed))

    def splits(self, subject: Subject, trials: Trials, seed: int) -> list[Split]:
        cv: CrossValidation = self._cv
        if self.is_official_for(subject):
            if subject.is_test is None:
                raise InputError("there is no official test set; see files.test in the recipe")
            cv = [(~subject.is_test, subject.is_test)]
        elif self.pools_subjects:
            cv = [
                (subject.runs != name, subject.runs == name) for name in dict.fromkeys(subject.runs)
            ]
        else:
            check_groups(trials, "session" if self._holds_sessions_out else "group")
        splits = (calibration_splits if self.name == "cohort" else scoring_splits)(cv, trials, seed)
        if isinstance(cv, int | str):
            return splits
        spans = None if self.is_official_for(subject) else subject.spans
        return [(rows_apart(spans, test, len(trials.X)), test) for _, test in splits]

    def small_class_notes(self, subject: Subject, trials: Trials, seed: int) -> list[str]:
        """Say which classes are too small for the folds that this protocol draws."""
        if self.is_official_for(subject) or self.pools_subjects:
            return []
        return small_class_notes(self._cv, trials, seed)

    def _sessions(self, subject: Subject) -> Shaped[np.ndarray, " trials"]:
        if not self.sessions:
            if subject.sessions is None:
                raise InputError(
                    "the store names no sessions: list each one's runs under a study's [sessions], "
                    f"or {NAME_SESSIONS}"
                )
            return subject.sessions
        of_run = {without_zeros(run): name for name, runs in self.sessions.items() for run in runs}
        if missing := [run for run in dict.fromkeys(subject.runs) if run not in of_run]:
            raise InputError(f"sessions does not list run {listed(missing)}")
        return np.array([of_run[run] for run in subject.runs])


def check_groups(trials: Trials, noun: str) -> None:
    if trials.groups is not None and trials.n_groups < 2:
        raise InputError(f"all trials are in one {noun}, so none can be held out by {noun}")


def aligned(subjects: Sequence[Subject], purpose: str) -> list[Subject]:
    """Put the features of subjects who all have the same ones in one order."""
    if len(subjects) < 2:
        raise InputError(f"{purpose} leaves subjects out of the search, so it needs at least two")
    first = subjects[0]
    for subject in subjects[1:]:
        if subject.cells is not None and first.cells is not None:
            with located(f"subject {subject.name}"):
                check_same_cells(subject.cells, first.cells, f"that of {first.name}")
        for lacking, having in ((subject, first), (first, subject)):
            for part in ("channels", "feature_names", "class_names"):
                present = set(getattr(lacking, part))
                if missing := [name for name in getattr(having, part) if name not in present]:
                    raise InputError(
                        f"subject {lacking.name} lacks {listed(dict.fromkeys(missing))}, which "
                        f"{having.name} has; {purpose} needs the same channels and classes in all"
                    )
    return [subject.in_order(first.feature_names) for subject in subjects]


def is_one_class_per_subject(subjects: Mapping[str, Subject]) -> bool:
    """Whether this is a study like one of patients and controls, which is a single problem."""
    classes: set[str] = set()
    for name in subjects:
        with suppress(InputError):  # A damaged subject is reported when it is planned.
            if len(present := set(subjects[name].y)) > 1:
                return False
            classes |= present
    return len(classes) > 1


def _named_sessions(subject: Subject) -> list[str]:
    own = [""] * len(subject.labels) if subject.sessions is None else subject.sessions
    return [f"{subject.name}/{session}" for session in own]


def pooled(subjects: Sequence[Subject]) -> Subject:
    """All trials as one subject's, in which each subject is a run."""
    if is_by_subject := is_one_class_per_subject({subject.name: subject for subject in subjects}):
        names = tuple(dict.fromkeys(name for subject in subjects for name in subject.class_names))
        subjects = [
            dataclasses.replace(
                subject,
                class_names=names,
                labels=np.full(len(subject.X), names.index(subject.y[0])),
            )
            for subject in subjects
        ]
    first, *others = subjects = aligned(subjects, "leave-one-subject-out")
    labels = np.array([first.class_names.index(name) for subject in subjects for name in subject.y])
    owners = np.array([subject.name for subject in subjects for _ in subject.labels])
    caveats = [
        caveat for subject in subjects for caveat in subject.caveats if caveat != NO_HONEST_SPLIT
    ]
    caveats += of_one_name([subject.name for subject in subjects])
    if is_by_subject and not can_split(numbered(owners), labels):
        caveats.append(_ONE_SUBJECT)
    has_one_spatial = all(
        subject.sensors == first.sensors and np.array_equal(subject.spatial, first.spatial)  # type: ignore[arg-type]
        for subject in others
    )
    return dataclasses.replace(
        first,
        name=POOL,
        X=np.concatenate([subject.X for subject in subjects]),
        labels=labels,
        runs=owners,
        blocks=numbered(owners) if is_by_subject else None,
        spans=None,
        caveats=tuple(dict.fromkeys(caveats)),
        is_test=None,
        sessions=np.concatenate([_named_sessions(subject) for subject in subjects]),
        covariances=None,
        spatial=first.spatial if has_one_spatial else None,
    )
