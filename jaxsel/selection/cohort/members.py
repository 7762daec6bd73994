"""Who can be in a cohort, and how its subjects are split into folds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import KFold

from jaxsel.base.checks import whole_number
from jaxsel.classifiers import LinearSVM, Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier
from jaxsel.data.trials import Trials
from jaxsel.models.alignment import TangentSpace, space_of
from jaxsel.search.sizing import Split

# One is scored, and the search leaves another out of what it trains on.
FEWEST_SUBJECTS = 3
# An eigenvalue below this share of the largest is lost in the rounding of stored covariances.
_SINGULAR = 3e-8


class Member(NamedTuple):
    name: str
    trials: Trials
    splits: Sequence[Split]  # into its calibration trials and its test trials


def check_classifier(classifier: Classifier, n_classes: int) -> None:
    if not isinstance(classifier, Ridge | TangentRidge | LinearSVM):
        raise ValueError("a cohort needs the classifier ridge, tangent-ridge or linear-svm")
    if isinstance(classifier, LinearSVM) and classifier.loss == "hinge" and n_classes > 2:
        raise ValueError("a cohort of more than two classes needs linear-svm's squared hinge")


def check_size(n_subjects: int, left_out: Mapping[str, str]) -> None:
    if n_subjects < FEWEST_SUBJECTS:
        causes = "".join(f"; {name}: {cause}" for name, cause in list(left_out.items())[:3])
        more = f"; and {len(left_out) - 3} more" * (len(left_out) > 3)
        raise ValueError(
            f"a cohort needs at least {FEWEST_SUBJECTS} subjects, but has {n_subjects}"
            f"{' that can be used' * bool(left_out)}{causes}{more}"
        )


def singular_subjects(cohort: Mapping[str, Trials], classifier: Classifier) -> dict[str, str]:
    """Those to leave out, and why. Where most subjects' mean covariances lack a dimension, as
    after an ICA, that is the recipe's doing, and the regularization fills it."""
    if not isinstance(classifier, TangentRidge):
        return {}
    unusable, deficient = {}, {}
    for name, trials in cohort.items():
        everything = np.ones(trials.X.shape[1])
        plain = space_of(classifier.replace(regularization=0), everything, trials.X, False)
        assert isinstance(plain, TangentSpace)
        matrices = plain.matrices(trials.X)
        is_empty = np.trace(matrices, axis1=2, axis2=3).min(axis=1) <= 0
        values = np.linalg.eigvalsh(matrices.mean(axis=0))
        if is_empty.any():
            unusable[name] = f"its covariance in trial {is_empty.argmax() + 1} is singular (zero)"
        elif np.any(values[:, 0] < _SINGULAR * values[:, -1]):
            deficient[name] = "its covariances are singular, as with bridged or copied channels"
        if name not in unusable and classifier.regularization < 1e-3:
            try:
                space_of(classifier, everything, trials.X, False).align(trials.X)
            except ValueError as error:
                unusable[name] = str(error)
    return (deficient if 2 * len(deficient) <= len(cohort) else {}) | unusable


def subject_splits(n_subjects: int, n_folds: int, seed: int) -> list[Split]:
    n_folds = min(whole_number("subject_folds", n_folds, at_least=2), n_subjects)
    splits = list(KFold(n_folds, shuffle=True, random_state=seed).split(range(n_subjects)))
    if min(len(searched) for searched, _ in splits) < FEWEST_SUBJECTS - 1:
        raise ValueError(f"{n_folds} folds of {n_subjects} subjects leave only one to search on")
    return splits
