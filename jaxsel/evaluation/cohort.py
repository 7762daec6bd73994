"""`jaxsel.select_cohort`."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.data.origins.giveaways import giveaway_caveats
from jaxsel.data.signals.blocks import can_split, numbered
from jaxsel.data.tables.trials import Trials, one_per_trial
from jaxsel.evaluation.nested import settings_of
from jaxsel.evaluation.outer_folds import OuterFold, cohort_splits, outer_folds
from jaxsel.evaluation.relatives import Examined, among_subjects, examined
from jaxsel.models.trained import TrainedModel
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.cohort.admission import Admitted, admit, cohort_notes
from jaxsel.selection.cohort.runs import lay_out_cohort
from jaxsel.selection.folds import calibration_splits
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.results import CONTROLS
from jaxsel.selection.runs import check_sessions, trials_for, with_sessions
from jaxsel.selection.settings import Settings
from jaxsel.selection.stages import RunList
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selector import Selector

_SCORES = (
    *("held_out", "baseline", "search_score", "n_selected", "n_evaluations"),
    *("balanced_accuracy", "balanced_baseline"),
)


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
    subject_folds: int = DEFAULT_SUBJECT_FOLDS,
    cv: int = 5,
    seeds: int | Iterable[int] = (0,),
    sessions: ArrayLike | None = None,
    groups: ArrayLike | None = None,
) -> Cohort:
    """Search one subset for many subjects, and score it on subjects that the search never saw.

    Args:
        selector: Describes the search, with the classifier `ridge`, `tangent-ridge`,
            `bank-ridge` or `linear-svm`. Its inner folds leave out subjects. It is left as it is.
        X: The trials of all subjects, in any units: features, covariances, or the `sum` of banks.
        y: A class label per trial.
        subjects: Each trial's subject.
        subject_folds: Parts of the subjects that are scored in turn.
        cv: Folds of a scored subject's trials. It is calibrated on all but one, and tested on that.
        seeds: A list or a count. A seed shuffles both kinds of folds, and seeds the searches.
        sessions: Each trial's session, for a selector's `align`.
        groups: A subject's trials with one value, such as the windows of a trial, stay in one fold.
            A subject who has a class in a single group is scored without its own labels.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(160, 8)), np.tile([0, 1], 80)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> subjects = np.repeat(["A", "B", "C", "D"], 40)
        >>> selector = jaxsel.Selector(classifier="ridge", max_features=2)
        >>> cohort = jaxsel.select_cohort(selector, X, y, subjects, subject_folds=2)
        >>> cohort.support.nonzero()[0].tolist()
        [0, 1]
        >>> print(f"{cohort.results.held_out.mean():.2f}")
        0.94
    """
    settings, seed_list = settings_of(selector), checked_seeds(seeds)
    pooled = trials_for(settings, X, y, subjects)
    if settings.align is not None and sessions is not None:
        pooled = with_sessions(pooled, one_per_trial("sessions", sessions, len(pooled.X)))
    if groups is not None:
        pooled = pooled._replace(blocks=numbered(one_per_trial("groups", groups, len(pooled.X))))
    cohort, left_out = _admitted(pooled, settings, cv, seed_list[0])
    check_sessions(cohort.values(), "give each trial's session as sessions")
    labels = [trials.labels for trials in cohort.values()]
    folds_of = {
        seed: SubjectFolds.of(
            labels, [calibration_splits(cv, trials, seed) for trials in cohort.values()]
        )
        for seed in seed_list
    }
    folds = [
        *outer_folds(lambda seed, _: cohort_splits(len(cohort), subject_folds, seed), seed_list)
    ]
    runs = RunList()
    for fold in [*folds, OuterFold(seed_list[0])]:
        runs.append(
            lay_out_cohort(settings, cohort, folds_of[fold.seed], fold.search_seed, fold.split)
        )
    results = runs.perform(cohort)
    tests = results.tests
    warn_if_unconverged(int(tests["n_unconverged"].sum()))
    seed_of, fold_of = np.array([(fold.seed, fold.number) for fold in folds])[tests[RUN]].T
    places = {"subject": tests["tested"], "seed": seed_of, "subject_fold": fold_of}
    table = pd.DataFrame(places | {name: tests[name] for name in ("fold", *_SCORES, *CONTROLS)})
    table = table.sort_values(["subject", "seed", "fold"], ignore_index=True)
    return Cohort(table, results.models[0].model, left_out)


def _admitted(trials: Trials, settings: Settings, cv: int, seed: int) -> Admitted:
    if trials.groups is None:
        raise InputError("subjects must name the subject of each trial")
    rows_of = {
        str(name): np.flatnonzero(trials.groups == name) for name in pd.unique(trials.groups)
    }

    def trials_of(name: str) -> Trials:
        subject = trials.take(rows_of[name])
        classes, labels = np.unique(subject.y, return_inverse=True)
        subject = subject._replace(labels=labels, classes=classes, groups=None)
        if subject.blocks is not None and len(set(subject.blocks)) == len(labels):
            subject = subject._replace(blocks=None)
        if subject.blocks is not None and not can_split(subject.blocks, labels):
            subject = subject._replace(has_own_split=False)
        found[name] = examined(subject, subject.sessions)
        calibration_splits(cv, subject := found[name].trials, seed)
        return subject if subject.sessions is None else with_sessions(subject, subject.sessions)

    labels = {name: trials.y[rows] for name, rows in rows_of.items()}
    found: dict[str, Examined] = {}
    admitted = admit(labels, trials_of, chosen_classifier(settings.classifier), {})
    for name, cause in admitted.left_out.items():
        warnings.warn(f"subject {name} is left out: {cause}", stacklevel=3)
    for name, subject in admitted.trials.items():
        if subject.has_own_split:  # Otherwise no model learns from its labels, however they lie.
            found[name].or_warn(f"subject {name}: ")
    of_columns = (
        giveaway_caveats(trials.X, trials.labels, trials.feature_names)
        if trials.feature_names
        else []
    )
    for caveat in (*cohort_notes(admitted.trials), *among_subjects(admitted.trials), *of_columns):
        warnings.warn(caveat, stacklevel=3)
    return admitted
