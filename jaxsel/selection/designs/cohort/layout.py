"""Lay out and plan a run that searches the pooled trials of some subjects, and scores others."""

import math
import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import InputError
from jaxsel.baselines import Filter
from jaxsel.classifiers import LinearSVM, TangentRidge
from jaxsel.classifiers.tangent_ridge import AlignedTangentRidge
from jaxsel.data.tables.trials import Trials
from jaxsel.runtime.sizing import Split
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.artifacts import Suspects
from jaxsel.selection.designs.cohort.outliers import outlying_trials
from jaxsel.selection.designs.cohort.swapped_labels import matched_classes
from jaxsel.selection.members import Members, SubjectFolds, padded_subjects
from jaxsel.selection.plan import Plan, make_plan
from jaxsel.selection.presets import has_fixed_channels, is_regularized, with_balance
from jaxsel.selection.runs import LaidOut, RunMaker, Shape, Task
from jaxsel.selection.searches import SizeSearch
from jaxsel.selection.settings import Settings, with_changes

# People differ, so a cohort's ridge is strong: alpha is the trials times an input's variance.
_TANGENT_VARIANCE = 0.1
_REFIT_COPIES = 6


def lay_out_cohort(
    settings: Settings,
    subjects: Mapping[str, Trials],
    folds: SubjectFolds,
    seed: int,
    split: Split | None,
    suspects: Suspects | None = None,
    needs_controls: bool = True,
) -> LaidOut:
    """Lay out a run whose training rows are the searched subjects' trials, one after another."""
    searched, scored = split or (np.arange(len(subjects)), np.zeros(0, int))
    settings = with_balance(settings, *folds.labels)
    folds = _as_pooled(folds, list(subjects.values()), searched)
    owners, rows = np.nonzero(folds.labels[searched] >= 0)
    first = next(iter(subjects.values()))
    pooled = Trials(
        X=np.broadcast_to(0.0, (len(owners), *first.X.shape[1:])),  # Only its shape matters yet.
        labels=folds.labels[searched[owners], rows].astype(int),
        classes=first.classes,
        groups=owners,
        feature_names=first.feature_names,
        cells=first.cells,
    )
    task, run, splits = RunMaker(_with_defaults(settings), pooled).lay_out(seed)
    # With room for all subjects, the runs of all folds share their programs.
    slots = padded_subjects(searched, len(padded_subjects(range(len(subjects)))))
    is_left_out = np.array(
        [np.bincount(owners[test], minlength=len(slots)) > 0 for _, test in splits]
    )
    members = Members(slots, padded_subjects(scored), folds, is_left_out)
    if needs_controls:
        members = members._replace(ranks=_calibration_ranks(members, list(subjects), seed))
    task = task._replace(
        shape=task.shape._replace(n_subjects=len(padded_subjects(searched))),
        keeps_model=split is None,
        suspects=None if split is None else suspects,
        kind="cohort",
        needs_controls=needs_controls,
    )
    return LaidOut(task, run._replace(members=members), splits)


def _as_pooled(
    folds: SubjectFolds, subjects: Sequence[Trials], searched: Int[np.ndarray, " searched"]
) -> SubjectFolds:
    """Exchange the classes of searched subjects who contradict the rest, and take the labels from
    their outliers. No scored subject has a part in this, or is changed by it."""
    labels = folds.labels.copy()
    pool = [
        subjects[place]._replace(labels=labels[place, : len(subjects[place].X)].astype(int))
        for place in searched
    ]
    found = zip(searched, pool, matched_classes(pool), outlying_trials(pool), strict=True)
    for place, trials, matching, is_outlier in found:
        labels[place, : len(trials.X)] = np.where(is_outlier, -1, matching[trials.labels])
    return folds._replace(labels=labels)


def count_inputs(shape: Shape, n_kept: int) -> int:
    """Return at most how long a trial's vector is with so many features in each band."""
    return n_kept if shape.is_table else shape.sizes.bands * n_kept * (n_kept + 1) // 2


def usual_alpha(shape: Shape) -> float:
    return (1 if shape.is_table else _TANGENT_VARIANCE) * shape.n_train


def squared_error_of(settings: Settings) -> str:
    """Name the criterion that a cohort's ridge minimizes."""
    return "balanced-squared-error" if settings.balanced else "squared-error"


def make_cohort_plan(task: Task) -> Plan:
    """Plan the search as one selection on the pooled trials."""
    classifier, alpha = chosen_classifier(task.settings.classifier), usual_alpha(task.shape)
    name, value = ("C", 1 / (2 * alpha)) if isinstance(classifier, LinearSVM) else ("alpha", alpha)
    if getattr(classifier, name) is None and task.shape.cells is None:
        classifier = classifier.replace(**{name: value})
    if isinstance(classifier, TangentRidge):  # Each run brings its own trials' subjects.
        classifier = AlignedTangentRidge(**vars(classifier), subjects=(task.shape.n_subjects - 1,))
    plan = make_plan(task._replace(settings=with_changes(task.settings, classifier=classifier)))
    if plan.baseline is not None and not isinstance(plan.baseline, Filter):
        raise InputError("a cohort keeps features, so it cannot use a PCA's components")
    if task.shape.cells is not None:  # It has its price, and a refit of its own size.
        return plan._replace(refit_bytes=2 * plan.refit_bytes)
    searches = tuple(_with_price(stage, plan) for stage in plan.searches)
    return plan._replace(searches=searches, refit_bytes=_refit_bytes(task.shape))


def _refit_bytes(shape: Shape) -> int:
    """Estimate from above what the model of all features takes, in float64."""
    n_inputs = count_inputs(shape, shape.sizes.kept)
    return 8 * _REFIT_COPIES * (shape.n_train * n_inputs + min(shape.n_train, n_inputs) ** 2)


def _with_price(stage: SizeSearch, plan: Plan) -> SizeSearch:
    """Charge for every departure from the start, which is elimination's subset.

    Among p useless features the best lowers the summed squared error by about 2 ln p (Foster and
    George 1994). An exchange, which is two changes, must gain more than that.
    """
    if not stage.needs_start or stage.objective.cost_per_group or plan.has_front:
        return stage
    price = math.log(len(plan.allowed.is_required)) / (4 * plan.task.shape.n_effective)
    return stage.with_objective(cost_per_change=np.float32(price))


def _with_defaults(given: Settings) -> Settings:
    if given.scaling != "standard":
        raise InputError("a cohort standardizes each subject, so it takes no other scaling")
    if not isinstance(given.cv, int | str):
        raise InputError("a cohort's inner folds are a count, 'holdout' or 'halves'")
    settings = with_changes(given)
    if is_regularized(given) and not given.size_penalty:
        if given.target_score is None:
            settings.criterion = given.criterion or squared_error_of(given)
        if given.sizes is None and given.max_features is None and not has_fixed_channels(given):
            settings.sizes = "auto"
    return settings


def _calibration_ranks(
    members: Members, names: Sequence[str], seed: int
) -> Int[np.ndarray, "scored folds trials"]:
    """Line up each fold's given trials at random, so that any first few keep the class shares."""
    folds, n_trials = members.folds, members.folds.labels.shape[1]
    ranks = np.full((len(members.scored), *folds.is_given.shape[1:]), n_trials, np.int32)
    for place, fold in np.ndindex(ranks.shape[:2]):
        subject = max(members.scored[place], 0)
        rng = np.random.default_rng(
            [seed, zlib.crc32(names[subject].encode(errors="replace")), fold]
        )
        is_given = folds.is_given[subject, fold] & (folds.labels[subject] >= 0)
        rows = rng.permutation(np.flatnonzero(is_given))
        labels, turns = folds.labels[subject, rows], np.zeros(len(rows))
        for label, total in enumerate(np.bincount(labels)):
            turns[labels == label] = np.arange(total) / total
        ranks[place, fold, rows[np.argsort(turns, kind="stable")]] = np.arange(len(rows))
    return ranks
