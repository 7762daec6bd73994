"""Nested cross-validation: score the whole selection on trials that it never saw."""

import time
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from jaxsel.base.checks import located
from jaxsel.evaluation.outer_folds import outer_folds, place_of
from jaxsel.evaluation.scores import Evaluation, evaluation_of
from jaxsel.search.driver import Progress, part_of
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.folds import CrossValidation, make_splits
from jaxsel.selection.presets import classifier_of
from jaxsel.selection.runs import Run, trials_for
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.stages import perform_one, unstarted_plan
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selector import Selector
from jaxsel.stats.balance import are_unequal


def evaluate(
    selector: Selector,
    X: ArrayLike,
    y: ArrayLike,
    *,
    cv: CrossValidation = 5,
    groups: ArrayLike | None = None,
    seeds: int | Iterable[int] = (0,),
    progress: Progress | None = None,
) -> Evaluation:
    """Fit a copy of `selector` on each outer training part, and score it on the rest.

    Args:
        selector: A `jaxsel.Selector`, which is left as it is.
        X: Trials by features, in any units.
        y: A class label per trial.
        cv: The outer folds: a count, a scikit-learn splitter or a list of (train, test) indices.
        groups: A group per trial, such as its run. Outer and inner folds then keep groups whole.
        seeds: A list or a count. A seed shuffles the outer folds, and seeds their searches in
            place of the selector's `random_state`.
        progress: Called now and then with the share that is done.
    """
    settings, seed_list = settings_of(selector), checked_seeds(seeds)
    trials = trials_for(settings, X, y, groups)
    if trials.groups is not None and trials.n_groups < 2:
        raise ValueError("all trials are in one group, so none can be held out by group")
    runs, cv = [], list(cv) if isinstance(cv, Iterator) else cv
    # Every fold is planned before any is searched, so that bad input fails at once.
    for fold in outer_folds(lambda seed, _: make_splits(cv, trials, seed), seed_list):
        runs.append(Run(fold.seeded(settings), trials, fold.split))
        with located(place_of(fold)):
            unstarted_plan(runs[-1])
    counts = np.bincount(trials.labels)
    if are_unequal(counts) and getattr(classifier_of(settings), "class_weight", None) is None:
        warnings.warn(
            f"the classes are unequal, and always naming the largest scores "
            f"{counts.max() / counts.sum():.0%}; read balanced_accuracy, and try the classifier's "
            "class_weight='balanced'",
            stacklevel=2,
        )
    rows: list[dict[str, Any]] = []
    for index, run in enumerate(runs):
        began = time.perf_counter()
        result = perform_one(run, part_of(progress, index, len(runs)))
        own = {"weights": result.choice.weights, "seconds": time.perf_counter() - began}
        rows.append((result.scores or {}) | own)
        warn_if_unconverged(rows[-1]["n_unconverged"])
    return evaluation_of(rows, tuple(seed_list), trials.classes)


def settings_of(selector: Selector) -> Settings:
    if not isinstance(selector, Selector):
        raise ValueError(f"selector must be a jaxsel.Selector, got {type(selector).__name__}")
    return with_changes(clone(selector))
