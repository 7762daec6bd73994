"""Who can be in a cohort. The commands and `select_cohort` both ask here."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Shaped

from jaxsel.base.checks import InputError, listed
from jaxsel.classifiers import BankRidge, LinearSVM, Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier
from jaxsel.data.bank import check_same_cells
from jaxsel.data.tables.trials import Trials
from jaxsel.transforms.alignment import TangentSpace
from jaxsel.selection.designs.cohort.swapped_labels import swapped_label_notes

Name = TypeVar("Name", bound=Hashable)
# One is scored, and the search leaves another out of what it trains on.
FEWEST_SUBJECTS = 3
# An eigenvalue below this share of the largest is lost in the rounding of stored covariances.
_SINGULAR, _ROUNDING = 3e-8, 1e-6
_CAUSES_SHOWN = 3


class Admitted(NamedTuple):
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
        labels: Each subject's class of each trial.
        trials_of: Returns a subject's checked trials, or raises why they cannot be scored.
        classifier: The cohort's.
        unreadable: Subjects that are left out already, with the cause.
    """
    present = {name: np.unique(y).tolist() for name, y in labels.items()}
    if len(present) > 1 and all(len(its_classes) == 1 for its_classes in present.values()):
        raise InputError(
            "each subject has one class, so none can be calibrated as a cohort's are; without "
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
    left_out |= _singular_subjects(trials, classifier) | _with_other_cells(trials)
    trials = {name: subject for name, subject in trials.items() if name not in left_out}
    _check_size(len(trials), left_out)
    return Admitted(trials, left_out)


def cohort_notes(cohort: Mapping[str, Trials]) -> list[str]:
    """Say who is scored without their labels, and whose labels contradict the others'."""
    notes = swapped_label_notes(cohort)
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


def _with_other_cells(cohort: Mapping[str, Trials]) -> dict[str, str]:
    """Say whose banks hold other bands or times than most, as after a lower rate."""
    counts, causes = Counter(trials.cells for trials in cohort.values()), {}
    for name, trials in cohort.items():
        if trials.cells is not None and (usual := counts.most_common(1)[0][0]) is not None:
            try:
                check_same_cells(trials.cells, usual, "that of most subjects")
            except InputError as error:
                causes[name] = str(error)
    return causes


def _singular_subjects(cohort: Mapping[str, Trials], classifier: Classifier) -> dict[str, str]:
    """Say whose covariances cannot be used, and why. Two channels with one signal are a fault,
    unless most subjects have them. Other lacking dimensions the regularization fills."""
    if not isinstance(classifier, TangentRidge):
        return {}
    unusable, bridged = {}, {}
    for name, trials in cohort.items():
        n_channels = trials.X.shape[2]
        matrices = trials.X.reshape(len(trials.X), -1, n_channels, n_channels)
        powers = np.trace(matrices, axis1=2, axis2=3)
        if classifier.references_itself and n_channels > 1:
            powers = powers - matrices.sum(axis=(2, 3)) / n_channels
        if (is_empty := powers.min(axis=1) <= 0).any():
            unusable[name] = f"its covariance in trial {is_empty.argmax() + 1} is singular (zero)"
        elif _is_bridged(matrices[:, 0].mean(axis=0, dtype=float)):
            bridged[name] = "its covariances are singular, as with bridged or copied channels"
        if name not in unusable and classifier.regularization < 1e-3:
            everything = np.ones(matrices.shape[1:3], bool)
            space = TangentSpace.of(
                everything, classifier.regularization, classifier.references_itself
            )
            try:
                space.align(trials.X, np.ones(len(trials.X), bool)).checked()
            except InputError as error:
                unusable[name] = str(error)
    return (bridged if 2 * len(bridged) <= len(cohort) else {}) | unusable


def _is_bridged(covariance: Float[np.ndarray, "channels channels"]) -> bool:
    sums = np.add.outer(*[covariance.diagonal()] * 2)
    is_same = sums - 2 * covariance < _ROUNDING * sums
    return bool(np.triu(is_same, 1).any())


def lacking_dimensions(cohort: Mapping[str, Trials], classifier: Classifier) -> list[str]:
    """Return the subjects whose covariances lack dimensions beyond a common reference."""
    found = []
    for name, trials in cohort.items() if isinstance(classifier, TangentRidge) else ():
        n_channels = trials.X.shape[2]
        centring = np.eye(n_channels) - 1 / n_channels
        mean = centring @ trials.X[:, :n_channels].mean(axis=0, dtype=float) @ centring
        values = np.linalg.eigvalsh(mean)
        if n_channels > 2 and values[1] < _SINGULAR * values[-1]:
            found.append(name)
    return found
