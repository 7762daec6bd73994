"""Lay out a run that searches the pooled trials of some subjects, and scores others."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import InputError
from jaxsel.representations import Representation
from jaxsel.runtime.sizing import Split
from jaxsel.selection.designs.cohort.outliers import outlying_trials
from jaxsel.selection.designs.cohort.swapped_labels import matched_classes
from jaxsel.selection.layout import LaidOut, RunMaker
from jaxsel.selection.members import Members, SubjectFolds, padded_subjects
from jaxsel.selection.presets import (
    criterion_for,
    for_a_target,
    is_regularized,
    keeps_all_features,
    with_balance,
)
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.trials import Trials
from jaxsel.transforms.artifact_regression import Suspects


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
    if folds.targets is not None:
        settings = for_a_target(settings)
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
        representation=first.representation,
        target=None if folds.targets is None else folds.targets[searched[owners], rows],
    )
    settings = _for_a_cohort(settings, first.representation)
    task, run, splits = RunMaker(settings, pooled, may_stop_early=False).lay_out(seed)
    if run.targets is not None:
        folds = folds._replace(targets=(folds.targets - run.targets.mean) / run.targets.deviation)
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
        suspects=suspects,
        design="cohort",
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
    matchings = matched_classes(pool) if folds.targets is None else [np.arange(1)] * len(pool)
    found = zip(searched, pool, matchings, outlying_trials(pool), strict=True)
    for place, trials, matching, is_outlier in found:
        labels[place, : len(trials.X)] = np.where(is_outlier, -1, matching[trials.labels])
    return folds._replace(labels=labels)


def _for_a_cohort(given: Settings, representation: Representation) -> Settings:
    """Refuse what a cohort cannot do, and ask for its criterion and for a choice of sizes."""
    if given.scaling != "standard":
        raise InputError("a cohort standardizes each subject, so it takes no other scaling")
    if not isinstance(given.cv, int | str):
        raise InputError("a cohort's inner folds are a count, 'holdout' or 'halves'")
    settings = with_changes(given)
    if is_regularized(given) and not given.size_penalty:
        if given.target_score is None:
            settings.criterion = given.criterion or criterion_for(given, "squared-error")
        has_open_size = given.sizes is None and given.max_features is None
        if has_open_size and not keeps_all_features(given, representation):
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
