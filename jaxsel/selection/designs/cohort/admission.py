"""Who can be in a cohort. The commands and `select_cohort` both ask here."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Shaped

from jaxsel.base.checks import InputError, listed
from jaxsel.classifiers import BankRidge, LinearSVM, Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier
from jaxsel.representations import Representation
from jaxsel.representations.pooling import PooledRepresentation
from jaxsel.selection.designs.cohort.swapped_labels import swapped_label_notes
from jaxsel.selection.trials import Trials

Name = TypeVar("Name", bound=Hashable)
# One is scored, and the search leaves another out of what it trains on.
FEWEST_SUBJECTS = 3
_CAUSES_SHOWN = 3


class Admitted(NamedTuple):
    """The subjects who form the cohort, and those who cannot."""

    trials: dict[str, Trials]
    left_out: dict[str, str]  # with the cause


def admit(
    labels: Mapping[str, Shaped[np.ndarray, " trials"]],
    trials_of: Callable[[str], Trials],
    classifier: Classifier,
    unreadable: Mapping[str, str],
) -> Admitted:
    """Admit the subjects who have just the classes that most have, and trials that can be used.

    Args:
        labels: Each subject's class of each trial, as text or a whole number, or its target.
        trials_of: Returns a subject's checked trials, or raises why they cannot be scored.
        classifier: The cohort's.
        unreadable: Subjects that are left out already, with the cause.
    """
    present = _classes_in(labels)
    if len(present) > 1 and all(len(np.unique(y)) == 1 for y in labels.values()):
        what = "one class" if any(present.values()) else "one value of the target"
        raise InputError(
            f"each subject has {what}, so none can be calibrated as a cohort's are; without "
            "--cohort they form one problem, split by subject"
        )
    classes = of_most(list(present.values()), len(present) / 2)
    _check_classifier(classifier, len(classes))
    trials, left_out = {}, dict(unreadable)
    for name, its_classes in present.items():
        try:
            _check_classes(its_classes, classes)
            trials[name] = trials_of(name)
        except InputError as error:
            left_out[name] = str(error)
    left_out |= _unusable(trials, classifier) | _unlike_most(trials)
    trials = {name: subject for name, subject in trials.items() if name not in left_out}
    _check_size(len(trials), left_out)
    return Admitted(trials, left_out)


def with_usual_classes(labels: Mapping[str, Shaped[np.ndarray, " trials"]]) -> list[str]:
    """Name the subjects whom their classes do not keep out. Only they can be the original of a
    copy, or the sound one of two would be lost too."""
    present = _classes_in(labels)
    classes = set(of_most(list(present.values()), len(present) / 2))
    return [name for name, own in present.items() if set(own) == classes]


def _classes_in(labels: Mapping[str, Shaped[np.ndarray, " trials"]]) -> dict[str, list[Hashable]]:
    """Return each subject's classes. Labels that are floats are a target, which has none."""
    return {
        name: [] if y.dtype.kind == "f" else np.unique(y).tolist() for name, y in labels.items()
    }


def cohort_notes(cohort: Mapping[str, Trials]) -> list[str]:
    """Say who is scored without their labels, and whose labels contradict the others'."""
    has_target = any(trials.target is not None for trials in cohort.values())
    notes = [] if has_target else swapped_label_notes(cohort)
    if unsplit := [name for name, trials in cohort.items() if not trials.has_own_split]:
        whose = "these subjects" if len(unsplit) == len(cohort) else listed(unsplit)
        notes.append(
            f"The trials of {whose} cannot be split honestly, as when a class is a single block. "
            "So the held-out score is that of the cohort's model without their labels, and they "
            "have no baseline. Several blocks of each class would give a calibrated score."
        )
    return notes


def of_most(names: Sequence[Sequence[Name]], at_least: float) -> list[Name]:
    """Return the names that occur in at least so many lists, in the order of the longest list."""
    counts = Counter(name for given in sorted(names, key=len, reverse=True) for name in given)
    return [name for name, count in counts.items() if count >= at_least]


def _check_classes(present: Sequence[Name], classes: Sequence[Name]) -> None:
    if missing := [name for name in classes if name not in present]:
        raise InputError(f"it has no trial of class {listed(missing)}")
    if more := [name for name in present if name not in classes]:
        raise InputError(f"it has trials of class {listed(more)}, which most subjects lack")


def _check_classifier(classifier: Classifier, n_classes: int) -> None:
    if not isinstance(classifier, Ridge | TangentRidge | BankRidge | LinearSVM):
        raise InputError(
            "a cohort needs the classifier ridge, tangent-ridge or linear-svm, or bank-ridge"
        )
    if isinstance(classifier, LinearSVM) and classifier.loss == "hinge" and n_classes > 2:
        raise InputError("a cohort of more than two classes needs linear-svm's squared hinge")


def _check_size(n_subjects: int, left_out: Mapping[str, str]) -> None:
    if n_subjects >= FEWEST_SUBJECTS:
        return
    said = f"a cohort needs at least {FEWEST_SUBJECTS} subjects, but has {n_subjects}"
    causes = [f"{name}: {cause}" for name, cause in left_out.items()]
    if len(causes) > _CAUSES_SHOWN:
        causes[_CAUSES_SHOWN:] = [f"and {len(causes) - _CAUSES_SHOWN} more"]
    raise InputError("; ".join([f"{said} that can be used", *causes]) if causes else said)


def _unlike_most(cohort: Mapping[str, Trials]) -> dict[str, str]:
    """Say whose trials have another form than most, as a bank has after a lower rate."""
    counts, causes = Counter(trials.representation for trials in cohort.values()), {}
    for name, trials in cohort.items():
        ((usual, _),) = counts.most_common(1)
        try:
            trials.representation.check_same(usual, "that of most subjects")
        except InputError as error:
            causes[name] = str(error)
    return causes


def _unusable(cohort: Mapping[str, Trials], classifier: Classifier) -> dict[str, str]:
    """Say whose trials cannot be aligned, and why."""
    if not cohort:
        return {}
    representation = poolable(next(iter(cohort.values())).representation)
    return representation.unusable_subjects(
        {name: own.X for name, own in cohort.items()}, classifier
    )


def poolable(representation: Representation) -> PooledRepresentation:
    """Return the representation, or refuse one whose subjects cannot be pooled."""
    if not isinstance(representation, PooledRepresentation):
        raise InputError(f"a cohort cannot pool {representation.noun}")
    return representation
