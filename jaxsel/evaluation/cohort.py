"""`jaxsel.select_cohort`."""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int, Shaped
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, take
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.data.signals.blocks import can_split, is_tied, joined, numbered
from jaxsel.data.tables.user_arrays import one_per_trial
from jaxsel.evaluation.doubts import OF_ARRAYS, Examined, checked_names
from jaxsel.evaluation.nested import settings_of
from jaxsel.evaluation.outer_folds import OuterFold, cohort_splits, outer_folds
from jaxsel.evaluation.probabilities import with_probabilities
from jaxsel.evaluation.protocols import can_hold_sessions_out
from jaxsel.evaluation.relatives import (
    examined,
    examined_arrays,
    repeating_subjects,
    with_given_splits,
    without_giveaways,
    without_relatives,
)
from jaxsel.evaluation.target_scores import with_target_scores
from jaxsel.evaluation.visits import people_of, visit_notes
from jaxsel.models.trained import TrainedModel
from jaxsel.regression import RegressionSelector
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.artifacts import ALONE, WITHOUT, suspects_by_name
from jaxsel.selection.designs.cohort.admission import (
    Admitted,
    admit,
    cohort_notes,
    with_usual_classes,
)
from jaxsel.selection.designs.cohort.layout import lay_out_cohort
from jaxsel.selection.folds import calibration_splits
from jaxsel.selection.layout import trials_for
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.method import RunList
from jaxsel.selection.presets import weights_classes, with_balance
from jaxsel.selection.results import CONTROLS
from jaxsel.selection.settings import Settings
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selection.trials import Trials, check_sessions, with_sessions
from jaxsel.selector import Selector

_SCORES = (
    *("held_out", "baseline", "search_score", "n_selected", "n_evaluations"),
    *("balanced_accuracy", "balanced_baseline"),
)
_OF_A_TARGET = "correlation", "rmse"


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
    selector: Selector | RegressionSelector,
    X: ArrayLike,
    y: ArrayLike,
    subjects: ArrayLike,
    *,
    subject_folds: int = DEFAULT_SUBJECT_FOLDS,
    cv: int = 5,
    seeds: int | Iterable[int] = (0,),
    sessions: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    ignore: str | Iterable[str] = (),
) -> Cohort:
    """Search one subset for many subjects, and score it on subjects that the search never saw.

    Args:
        selector: Describes the search, with the classifier `ridge`, `tangent-ridge`,
            `bank-ridge` or `linear-svm`. Its inner folds leave out subjects. It is left as it is.
        X: The trials of all subjects, in any units: features, covariances, or the `sum` of banks.
        y: A class label per trial, or a target for a `RegressionSelector`.
        subjects: Each trial's subject.
        subject_folds: Parts of the subjects that are scored in turn.
        cv: Folds of a scored subject's trials. It is calibrated on all but one, and tested on that.
        seeds: A list or a count. A seed shuffles both kinds of folds, and seeds the searches.
        sessions: Each trial's session. Folds hold whole sessions out, and `align` centres them.
        groups: A subject's trials with one value, such as the windows of a trial, stay in one fold.
            A subject who has a class in a single group is scored without its own labels.
        ignore: The checks of the data to overrule: those of `jaxsel.evaluate`, or `"sessions"`.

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
    pooled = trials_for(settings, X, y, subjects, selector.has_target)
    ignore = checked_names(ignore, (*OF_ARRAYS, "sessions"))
    pooled, is_left_out = without_giveaways(pooled, ignore)
    named = None if sessions is None else one_per_trial("sessions", sessions, len(pooled.X))
    if groups is not None:
        pooled = pooled._replace(blocks=numbered(one_per_trial("groups", groups, len(pooled.X))))
    cohort, left_out = _admitted(pooled, named, settings, cv, seed_list[0], ignore)
    check_sessions(cohort.values(), "give each trial's session as sessions")
    folds_of = {
        seed: SubjectFolds.of(
            list(cohort.values()),
            [without_relatives(calibration_splits(cv, own, seed), own) for own in cohort.values()],
        )
        for seed in seed_list
    }
    folds = [
        *outer_folds(lambda seed, _: cohort_splits(len(cohort), subject_folds, seed), seed_list)
    ]
    runs, suspects = RunList(), suspects_by_name(settings, X, pooled)
    for fold in [*folds, OuterFold(seed_list[0])]:
        given = settings, cohort, folds_of[fold.seed], fold.search_seed, fold.split
        runs.append(lay_out_cohort(*given, suspects))
    results = runs.perform(cohort)
    tests = results.tests
    warn_if_unconverged(int(tests["n_unconverged"].sum()))
    seed_of, fold_of = np.array([(fold.seed, fold.number) for fold in folds])[tests[RUN]].T
    places = {"subject": tests["tested"], "seed": seed_of, "subject_fold": fold_of}
    if selector.has_target:
        tests = with_target_scores(tests, results.predictions, numbered(tests["tested"], seed_of))
    names = (
        "fold",
        *_SCORES,
        *(_OF_A_TARGET if selector.has_target else ()),
        *CONTROLS,
        *WITHOUT,
        *ALONE,
    )
    table = pd.DataFrame(places | {name: tests[name] for name in names if name in tests})
    table = table.sort_values(["subject", "seed", "fold"], ignore_index=True)
    is_weighted = weights_classes(with_balance(settings, *(one.labels for one in cohort.values())))
    is_of_first = np.array([fold.seed == seed_list[0] for fold in folds])
    said = take(results.predictions, is_of_first[results.predictions[RUN]])
    model = with_probabilities(results.models[0].model, said, is_weighted)
    return Cohort(table, replace(model, weights=np.where(is_left_out, 0, model.weights)), left_out)


def _admitted(
    trials: Trials,
    sessions: Shaped[np.ndarray, " trials"] | None,
    settings: Settings,
    cv: int,
    seed: int,
    ignore: Collection[str],
) -> Admitted:
    if trials.groups is None:
        raise InputError("subjects must name the subject of each trial")
    names, notes, repeats = trials.groups.astype(str), [], {}
    y = trials.y.astype(object if trials.target is None else float)  # Only a target is of floats.
    if "copies" not in ignore:
        own = _rows_of(names)
        usual = with_usual_classes({name: y[rows] for name, rows in own.items()})
        repeats = repeating_subjects((name, trials.take(own[name]).as_table()) for name in usual)
    if "visits" not in ignore:
        people = people_of([name for name in _rows_of(names) if name not in repeats])
        notes = visit_notes(people)
        sessions = numbered(names, names if sessions is None else sessions)
        if notes and trials.blocks is not None:
            trials = trials._replace(blocks=numbered(names, trials.blocks))
        names = np.array([people.get(name, name) for name in names.tolist()])
    rows_of = {name: rows for name, rows in _rows_of(names).items() if name not in repeats}

    def trials_of(name: str) -> Trials:
        own = None if sessions is None else sessions[rows_of[name]]
        found[name] = _examined(trials.take(rows_of[name]), own, ignore, cv, seed).for_cohort()
        calibration_splits(cv, subject := found[name].trials, seed)
        return subject if settings.align is None or own is None else with_sessions(subject, own)

    labels = {name: y[rows] for name, rows in rows_of.items()}
    found: dict[str, Examined] = {}
    admitted = admit(labels, trials_of, chosen_classifier(settings.classifier), repeats)
    notes += [f"subject {name} is left out: {cause}" for name, cause in admitted.left_out.items()]
    for name in admitted.trials:
        notes += [f"subject {name}: {said}" for said in (*found[name].notes, *found[name].caveats)]
    for note in (*notes, *cohort_notes(admitted.trials)):
        warnings.warn(note, stacklevel=3)
    return admitted


def _rows_of(names: Shaped[np.ndarray, " trials"]) -> dict[str, Int[np.ndarray, " rows"]]:
    return {str(name): np.flatnonzero(names == name) for name in pd.unique(names)}


def _examined(
    subject: Trials,
    sessions: Shaped[np.ndarray, " trials"] | None,
    ignore: Collection[str],
    cv: int,
    seed: int,
) -> Examined:
    """Check whether one subject's trials have an honest split."""
    if subject.target is not None:
        is_by_session = "sessions" not in ignore and can_hold_sessions_out(sessions, subject.y)
        trials = subject._replace(groups=sessions if is_by_session else None)
        return examined(trials, ignore, runs=sessions)
    classes, labels = np.unique(subject.y, return_inverse=True)
    is_by_session = "sessions" not in ignore and can_hold_sessions_out(sessions, labels)
    subject = subject._replace(
        labels=labels, classes=classes, groups=sessions if is_by_session else None
    )
    blocks = subject.blocks
    if sessions is not None and is_tied(sessions, labels):
        blocks = sessions if blocks is None else joined(blocks, sessions)
    if blocks is not None and (len(set(blocks)) == len(labels) or "blocks" in ignore):
        blocks = None
    if blocks is not None and not can_split(blocks, labels):
        return Examined(subject._replace(blocks=None, has_own_split=False))
    found = examined_arrays(subject._replace(blocks=blocks), ignore, draws_folds=True)
    if found.doubts or found.trials.blocks is None:
        return found
    return with_given_splits(found, calibration_splits(cv, found.trials, seed))
