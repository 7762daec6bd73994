"""`jaxsel.select_cohort`."""

import copy
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxsel.evaluation.inputs import Trials, checked_trials
from jaxsel.evaluation.model import warn_if_unconverged
from jaxsel.evaluation.presets import classifier_of
from jaxsel.evaluation.splits import make_splits
from jaxsel.evaluation.trained import TrainedModel
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.driver import run_search
from jaxsel.search.seeds import checked_seeds, fold_seed
from jaxsel.selection.calibration import cohort_model
from jaxsel.selection.members import (
    Member,
    check_classifier,
    check_size,
    singular_subjects,
    subject_splits,
)
from jaxsel.selection.pool import Pool
from jaxsel.selection.scoring import score_subjects
from jaxsel.selection.search import CohortPlan, Selection, choose_subset, plan_cohort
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
    if not isinstance(selector, Selector):
        raise ValueError(f"selector must be a jaxsel.Selector, got {type(selector).__name__}")
    classifier, seed_list = chosen_classifier(selector.classifier), checked_seeds(seeds)
    trials = checked_trials(X, y, subjects, selector.impute, classifier.takes_covariances)
    check_classifier(classifier, len(trials.classes))
    cohort, left_out = _admitted(trials, selector, cv)
    rows: list[dict[str, Any]] = []
    for seed in seed_list:
        members = _members(cohort, cv, seed)
        for part, (searched, scored) in enumerate(
            subject_splits(len(members), subject_folds, seed)
        ):
            found = _select(selector, [members[each] for each in searched], fold_seed(seed, part))
            tests = score_subjects(
                *found, [members[each] for each in scored], classifier_of(selector)
            )
            warn_if_unconverged(sum(test.scores["n_unconverged"] for test in tests))
            rows += [
                {"subject": test.subject, "seed": seed, "subject_fold": part, "fold": test.fold}
                | {name: test.scores[name] for name in _SCORES}
                | test.controls
                for test in tests
            ]
    planned, selection = _select(selector, _members(cohort, cv, seed_list[0]), seed_list[0])
    results = pd.DataFrame(rows).sort_values(["subject", "seed", "fold"], ignore_index=True)
    return Cohort(results, cohort_model(planned.pool, selection), left_out)


def _admitted(
    trials: Trials, selector: Selector, cv: int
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
    left_out |= singular_subjects(cohort, chosen_classifier(selector.classifier))
    cohort = {name: own for name, own in cohort.items() if name not in left_out}
    check_size(len(cohort), left_out)
    for name, cause in left_out.items():
        warnings.warn(f"subject {name} is left out: {cause}", stacklevel=3)
    return cohort, left_out


def _members(cohort: dict[str, Trials], cv: int, seed: int) -> list[Member]:
    return [Member(name, own, make_splits(cv, own, seed)) for name, own in cohort.items()]


def _select(
    selector: Selector, members: Sequence[Member], seed: int
) -> tuple[CohortPlan, Selection]:
    seeded = copy.copy(selector)
    seeded.random_state = seed
    planned = plan_cohort(Pool(seeded, members))
    outcomes = [
        run_search(each, [seed], planned.seconds_per_search)[0] for each in planned.searches
    ]
    return planned, choose_subset(planned, outcomes)
