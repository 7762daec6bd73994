"""The subjects of a run that searches on some and scores others, with each one's own folds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from jaxsel.base.columns import Columns
from jaxsel.runtime.sizing import Split, padded
from jaxsel.selection.folds import split_name
from jaxsel.selection.trials import Trials

# Lists of subjects are padded to a multiple of this, so that leaving one out seldom compiles anew.
SUBJECT_STEP = 4


class SubjectFolds(NamedTuple):
    """Each subject's labels, and its folds into given and tested trials. Copies of a subject's
    first fold pad its folds."""

    labels: Int[np.ndarray, "*runs subjects trials"]  # -1 where a trial only pads
    is_given: Bool[np.ndarray, "*runs subjects folds trials"]
    is_tested: Bool[np.ndarray, "*runs subjects folds trials"]
    n_folds: Int[np.ndarray, "*runs subjects"]
    split_names: UInt32[np.ndarray, "*runs subjects folds"]
    targets: Float[np.ndarray, "*runs subjects trials"] | None = None

    @classmethod
    def of(cls, subjects: Sequence[Trials], splits: Sequence[Sequence[Split]]) -> "SubjectFolds":
        labels = [subject.labels for subject in subjects]
        n_folds = np.array([len(of_subject) for of_subject in splits], np.int32)
        shape = len(labels), n_folds.max(), padded(max(map(len, labels)))
        classes = np.full(shape[::2], -1, np.int16)
        is_given, is_tested = np.zeros((2, *shape), bool)
        names = np.zeros(shape[:2], np.uint32)
        for subject, of_subject in enumerate(splits):
            classes[subject, : len(labels[subject])] = labels[subject]
            for fold in range(shape[1]):
                given, tested = of_subject[fold if fold < len(of_subject) else 0]
                is_given[subject, fold, given], is_tested[subject, fold, tested] = True, True
                names[subject, fold] = split_name(tested)
        targets = None
        if subjects[0].target is not None:
            targets = np.array([np.pad(one.y, (0, shape[2] - len(one.y))) for one in subjects])
        return cls(classes, is_given, is_tested, n_folds, names, targets)


class Members(NamedTuple):
    """The subjects that a run searches on, and those that it scores."""

    searched: Int[np.ndarray, "*runs searched"]  # -1 pads this and the next
    scored: Int[np.ndarray, "*runs scored"]
    folds: SubjectFolds
    # Of a cohort: which searched subjects each inner fold leaves out,
    is_left_out: Bool[np.ndarray, "*runs inner_folds searched"] | None = None
    # and the order in which a scored subject gives its trials for the calibration curve.
    ranks: Int[np.ndarray, "*runs scored folds trials"] | None = None

    def of_scored(self, by_subject: np.ndarray) -> np.ndarray:
        """Pick each run's scored subjects from an array of runs by subjects."""
        return by_subject[np.arange(len(self.scored))[:, None], self.scored.clip(0)]

    def is_test(self) -> Bool[np.ndarray, "runs scored folds"]:
        """Mark the folds of the scored subjects that do not only pad."""
        n_folds = np.where(self.scored >= 0, self.of_scored(self.folds.n_folds), 0)
        return np.arange(self.folds.split_names.shape[-1]) < n_folds[..., None]

    def places(self, names: Sequence[str]) -> Columns:
        """Say of each test which run, subject and fold it belongs to."""
        run, place, fold = self.is_test().nonzero()
        subject, folds = self.scored[run, place], self.folds
        return {
            "run": run,
            "tested": np.array(names, object)[subject],
            "fold": fold,
            "split": folds.split_names[run, subject, fold].astype(int),
            "n_train": folds.is_given[run, subject, fold].sum(axis=1),
            "n_test": folds.is_tested[run, subject, fold].sum(axis=1),
        }


def padded_subjects(subjects: Sequence[int] | np.ndarray, length: int = 0) -> Int[np.ndarray, " n"]:
    length = max(length, len(subjects) + -len(subjects) % SUBJECT_STEP)
    return np.append(subjects, np.full(length - len(subjects), -1)).astype(np.int32)
