"""Which trials are held out: within a subject, or a whole subject at a time."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from jaxsel.base.checks import InputError, listed
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.data.signals.blocks import (
    FEW_TRIALS,
    NO_HONEST_SPLIT,
    can_split,
    class_streaks,
    fewest_blocks,
    has_one_class_each,
    numbered,
    rows_apart,
)
from jaxsel.data.subject import Subject, without_zeros
from jaxsel.evaluation import doubts
from jaxsel.evaluation.doubts import OF_PROTOCOLS, ONE_BLOCK, ONE_PERSON, Doubt, Examined
from jaxsel.evaluation.pool import POOL
from jaxsel.evaluation.relatives import examined, with_given_splits, without_relatives
from jaxsel.evaluation.shuffles import shuffled
from jaxsel.runtime.sizing import Split
from jaxsel.selection.folds import (
    CrossValidation,
    calibration_splits,
    scoring_splits,
    small_class_notes,
)
from jaxsel.selection.layout import trials_for
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import Trials, with_sessions

ProtocolName: TypeAlias = Literal[
    "auto", "k-fold", "halves", "runs", "sessions", "official", "leave-one-subject-out", "cohort"
]
WITHOUT_FOLDS = "halves", "official", "leave-one-subject-out"
NAME_SESSIONS = (
    "give the recipe's files.pattern a group (?P<session>...), or a table a column `session`"
)
_DEFAULT_FOLDS = 5
_FEWEST_FOR_A_TARGET = 30  # training trials
_PREPARE_AGAIN = "A store that this version prepares would give a score."
# Earlier releases stored this caveat. Such trials are now left out of the score.
_STRADDLING = "Some test trials share samples"


class Protocol(NamedTuple):
    """Which trials are held out. `auto` is the official split if there is one and no `folds` are
    given, else whole sessions if there are several, and else `k-fold`. `halves` is one random half
    split for each seed. A `cohort` leaves out `subject_folds` parts of the subjects, and splits
    each as `auto` does."""

    name: ProtocolName = "auto"
    folds: int | None = None
    sessions: Mapping[str, Sequence[str]] | None = None  # the runs of each
    groups_by_run: bool = False  # also inside an official training set
    subject_folds: int = DEFAULT_SUBJECT_FOLDS
    groups_by_session: bool = False  # for a cohort's subjects
    ignore: tuple[str, ...] = ()  # the checks of the data that the user has overruled

    @property
    def pools_subjects(self) -> bool:
        return self.name == "leave-one-subject-out"

    @property
    def _is_named(self) -> bool:
        return self.name not in ("auto", "cohort")

    @property
    def _cv(self) -> int | str:
        return "half" if self.name == "halves" else self.folds or _DEFAULT_FOLDS

    def is_official_for(self, subject: Subject) -> bool:
        is_implied = not self._is_named and self.folds is None and subject.is_test is not None
        return self.name == "official" or (is_implied and not self.groups_by_session)

    def _holds_sessions_out(self, subject: Subject) -> bool:
        if self.name == "sessions" or self.groups_by_session:
            return True
        is_chosen = self._is_named or self.groups_by_run or self.is_official_for(subject)
        is_open = not is_chosen and "sessions" not in self.ignore
        return is_open and can_hold_sessions_out(subject.sessions, subject.y)

    def groups(self, subject: Subject) -> Shaped[np.ndarray, " trials"] | None:
        if self._holds_sessions_out(subject):
            return self._sessions(subject)
        is_grouped = self.groups_by_run or self.name == "runs" or self.pools_subjects
        return subject.runs if is_grouped else None

    def trials(self, subject: Subject, settings: Settings) -> Trials:
        has_target, X = subject.target is not None, cast(np.ndarray, subject.model_input)
        checked = trials_for(settings, X, subject.y, self.groups(subject), has_target)
        if self._keeps_blocks(subject):
            checked = checked._replace(blocks=subject.blocks, spans=subject.spans)
        if has_target:
            checked = checked._replace(spans=subject.spans)
        elif subject.name == POOL and has_one_class_each(subject.runs, subject.labels):
            is_cut = subject.blocks is not None and checked.blocks is None
            checked = checked._replace(people=None if is_cut else numbered(subject.runs))
        if settings.align is None:
            return checked
        if self.sessions or subject.sessions is not None:
            return with_sessions(checked, self._sessions(subject))
        # A table has no runs but those of its column of groups.
        are_runs = subject.label_column or self.groups_by_run
        return with_sessions(checked, subject.runs if are_runs else 0 * subject.labels)

    def _keeps_blocks(self, subject: Subject) -> bool:
        """Whether the folds keep the subject's blocks whole. A table's streaks of one class give
        way to the stratified folds that a user asks for."""
        blocks, labels = subject.blocks, subject.labels
        if blocks is None or "blocks" in self.ignore or not can_split(blocks, labels):
            return False
        are_too_few = self.name == "k-fold" and fewest_blocks(blocks, labels) < (self.folds or 0)
        is_table = subject.label_column is not None and len(set(subject.runs)) == 1
        return not (
            are_too_few and is_table and np.array_equal(blocks, class_streaks(labels, subject.runs))
        )

    def examined(self, subject: Subject, settings: Settings, has_ica: bool = False) -> Examined:
        """Return its trials after a look at the data, with what that found."""
        is_official = self.is_official_for(subject)
        sessions = None if subject.name == POOL else subject.sessions
        trials = self.trials(subject, settings)
        is_test = subject.is_test if is_official else None
        found = examined(trials, self.ignore, sessions, is_test, subject.runs)
        known = self._known_doubts(subject, trials)
        # A held-out person's ICA has seen no label, and nobody else's trials.
        if has_ica and not is_official and subject.name != POOL:
            known.append(doubts.ICA)
        if ONE_BLOCK in known or ONE_PERSON in known:  # The features can only say the same.
            found = found._replace(doubts=(), caveats=())
        for doubt in known:
            found = found.doubting(doubt, (*self.ignore, *(OF_PROTOCOLS if self._is_named else ())))
        if found.doubts or found.trials.blocks is None:
            return found
        return with_given_splits(found, self._drawn(subject, found.trials, 0))

    def _known_doubts(self, subject: Subject, trials: Trials) -> list[Doubt]:
        """Return those that follow from what `prepare` or a table's reader has found."""
        known = [
            ONE_BLOCK if caveat == NO_HONEST_SPLIT else Doubt("store", caveat, _PREPARE_AGAIN)
            for caveat in subject.caveats
            if not caveat.startswith(_STRADDLING)
        ]
        if subject.blocks is not None and trials.blocks is None and ONE_BLOCK not in known:
            too_few = ONE_PERSON if subject.name == POOL else ONE_BLOCK
            is_possible = can_split(subject.blocks, subject.labels)
            known.append(doubts.CUT_BLOCKS if is_possible else too_few)
        return known

    def scores_new_sessions(self, subject: Subject) -> bool:
        """Whether every test trial is of a session that its fold does not train on."""
        if (holds_out := self._holds_sessions_out(subject)) or subject.sessions is None:
            return holds_out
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
        return without_relatives(self._drawn(subject, trials, seed), trials)

    def _drawn(self, subject: Subject, trials: Trials, seed: int) -> list[Split]:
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
            check_groups(trials, "session" if self._holds_sessions_out(subject) else "group")
        splits = (calibration_splits if self.name == "cohort" else scoring_splits)(cv, trials, seed)
        if isinstance(cv, int | str):
            return splits
        spans = None if self.is_official_for(subject) else trials.spans
        return [(rows_apart(spans, test, len(trials.X)), test) for _, test in splits]

    def fold_notes(self, subject: Subject, trials: Trials, seed: int) -> list[str]:
        """Say where the classes, blocks or groups are too few for the folds that were asked for."""
        if self.is_official_for(subject) or self.pools_subjects:
            return []
        notes = small_class_notes(self._cv, trials, seed)
        if notes or not self.folds or (trials.blocks is None and trials.n_groups == 1):
            return notes
        if (count := len(self.splits(subject, trials, seed))) == self.folds:
            return []
        whole = "blocks" if trials.n_groups == 1 else "groups"
        whole = "sessions" if self._holds_sessions_out(subject) else whole
        return [f"There are {count} folds, not {self.folds}, since each tests whole {whole}."]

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


def can_hold_sessions_out(sessions: np.ndarray | None, labels: np.ndarray) -> bool:
    """Whether there are several, and any of them leaves enough of each class to train on. Sessions
    of one class each are blocks already. Labels that are floats are a continuous target."""
    if sessions is None or has_one_class_each(sessions, labels):
        return False
    if labels.dtype.kind == "f":
        sizes = np.unique(sessions, return_counts=True)[1]
        return bool(sizes.sum() - sizes.max() >= _FEWEST_FOR_A_TARGET)
    counts = pd.crosstab(sessions, labels).to_numpy()
    counts = counts[:, counts.sum(axis=0) >= FEW_TRIALS]
    # The inner folds hold one more out.
    is_spread = (counts > 0).sum(axis=0) >= min(len(counts), 3)
    is_enough = counts.sum(axis=0) - counts.max(axis=0, initial=0) >= FEW_TRIALS
    return counts.shape[1] > 1 and bool(np.all(is_spread & is_enough))


def check_groups(trials: Trials, noun: str) -> None:
    if trials.groups is not None and trials.n_groups < 2:
        raise InputError(f"all trials are in one {noun}, so none can be held out by {noun}")
