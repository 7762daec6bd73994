"""`jaxsel.select_cohort`."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxsel.data.trials import Trials
from jaxsel.evaluation.nested import settings_of
from jaxsel.evaluation.outer_folds import OuterFold, outer_folds
from jaxsel.models.trained import TrainedModel
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.cohort.members import (
    Member,
    check_classifier,
    check_size,
    singular_subjects,
    subject_splits,
)
from jaxsel.selection.folds import make_splits
from jaxsel.selection.runs import Result, cohort_run, trials_for
from jaxsel.selection.settings import Settings
from jaxsel.selection.stages import perform_one
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selector import Selector

_SCORES = "held_out", "baseline", "search_score", "n_selected", "n_evaluations"


@dataclass(frozen=True, eq=False)
class Cohort:
    """What `jaxsel.select_cohort` returns.

    Attributes:
        results: A row per subject, seed and fold, with the scores of `results.csv`.
        model: Trained on all subjects, for `jaxsel.calibrate`.
        left_out: The subjects that could not be used, each with the cause.
    """

    results: pd.DataFrame = field(repr=False)
    model: TrainedModel
    left_out: dict[str, str]

    @property
    def support(self) -> Bool[np.ndarray, " features"]:
        """Whether the search on all subjects kept each feature."""
        return self.model.weights > 0


def select_cohort(
    selector: Selector,
    X: ArrayLike,
    y: ArrayLike,
    subjects: ArrayLike,
    *,
    subject_folds: int = 5,
    cv: int = 5,
    seeds: int | Iterable[int] = (0,),
) -> Cohort:
    """Search one subset for many subjects, and score it on subjects that the search never saw.

    Args:
        selector: Describes the search, with the classifier `ridge`, `tangent-ridge` or
            `linear-svm`. Its inner folds leave out subjects. It is left as it is.
        X: The trials of all subjects, in any units: features, or covariances.
        y: A class label per trial.
        subjects: Each trial's subject.
        subject_folds: Parts of the subjects that are scored in turn.
        cv: Folds of a scored subject's trials. It is calibrated on all but one, and tested on that.
        seeds: A list or a count. A seed shuffles both kinds of folds, and seeds the searches.

    Example:
        `jaxsel.select_cohort(jaxsel.Selector(classifier="ridge", max_features=19), X, y, subjects)`
    """
    settings, seed_list = settings_of(selector), checked_seeds(seeds)
    trials = trials_for(settings, X, y, subjects)
    check_classifier(chosen_classifier(settings.classifier), len(trials.classes))
    cohort, left_out = _admitted(trials, settings, cv)
    rows: list[dict[str, Any]] = []

    def result_of(fold: OuterFold) -> Result:
        members = [
            Member(name, own, make_splits(cv, own, fold.seed)) for name, own in cohort.items()
        ]
        return perform_one(cohort_run(fold.seeded(settings), members, fold.split))

    splits_for = partial(subject_splits, len(cohort), subject_folds)
    for fold in outer_folds(lambda seed, _: splits_for(seed), seed_list):
        tests = result_of(fold).tests or []
        warn_if_unconverged(sum(test.scores["n_unconverged"] for test in tests))
        rows += [
            {"subject": test.subject, "seed": fold.seed, "subject_fold": fold.number}
            | {"fold": test.fold, **{name: test.scores[name] for name in _SCORES}, **test.controls}
            for test in tests
        ]
    model = result_of(OuterFold(seed_list[0])).model
    assert model is not None
    results = pd.DataFrame(rows).sort_values(["subject", "seed", "fold"], ignore_index=True)
    return Cohort(results, model, left_out)


def _admitted(
    trials: Trials, settings: Settings, cv: int
) -> tuple[dict[str, Trials], dict[str, str]]:
    if trials.groups is None:
        raise ValueError("subjects must name the subject of each trial")
    cohort, left_out = {}, {}
    for name in pd.unique(trials.groups):
        own = trials.take(np.flatnonzero(trials.groups == name))._replace(groups=None)
        try:
            make_splits(cv, own, 0)
            cohort[str(name)] = own
        except ValueError as error:
            left_out[str(name)] = str(error)
    left_out |= singular_subjects(cohort, chosen_classifier(settings.classifier))
    cohort = {name: own for name, own in cohort.items() if name not in left_out}
    check_size(len(cohort), left_out)
    for name, cause in left_out.items():
        warnings.warn(f"subject {name} is left out: {cause}", stacklevel=3)
    return cohort, left_out
