"""Nested cross-validation: score the whole selection on trials that it never saw."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from jaxsel.base.checks import InputError
from jaxsel.data.origins.giveaways import giveaway_caveats
from jaxsel.data.signals.blocks import has_one_class_each, numbered
from jaxsel.data.tables.trials import Trials
from jaxsel.evaluation.outer_folds import in_fold, outer_folds
from jaxsel.evaluation.protocols import check_groups
from jaxsel.evaluation.relatives import examined
from jaxsel.evaluation.scores import Evaluation, evaluation_of
from jaxsel.search.driver import Progress
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.folds import CrossValidation, scoring_splits, small_class_notes
from jaxsel.selection.presets import classifier_of
from jaxsel.selection.runs import RunMaker, check_sessions, trials_for
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.stages import RunList
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selection.votes import VOTES, people_rows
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

    This is nested cross-validation, and it returns an `Evaluation`. It warns of what the commands'
    checks of the data find, such as copied trials or unequal classes.

    Args:
        selector: A `jaxsel.Selector`, which is left as it is.
        X: The trials, in any units: a table, covariances or a bank, as the classifier takes them.
        y: A class label per trial.
        cv: The outer folds: a count, `"holdout"`, `"half"`, `"halves"`, a scikit-learn splitter or
            a list of (train, test) indices.
        groups: A group per trial, such as its run. Outer and inner folds then keep groups whole.
            They are the sessions for a selector's `align`.
        seeds: A list or a count. A seed shuffles the outer folds, and seeds their searches in
            place of the selector's `random_state`.
        progress: Called now and then with the share that is done.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> selector = jaxsel.Selector(classifier="ridge", max_features=2)
        >>> result = jaxsel.evaluate(selector, X, y, seeds=2)
        >>> result.held_out.shape
        (2, 5)
        >>> print(f"{result.held_out.mean():.2f}")
        0.95
        >>> result.supports.mean(axis=(0, 1)).round().tolist()
        [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    """
    settings, seed_list = settings_of(selector), checked_seeds(seeds)
    trials = trials_for(settings, X, y, groups)
    check_sessions([trials], "give each trial's session as groups")
    check_groups(trials, "group")
    trials = _examined(trials, cv)
    maker, cv = RunMaker(settings, trials), list(cv) if isinstance(cv, Iterator) else cv
    folds = outer_folds(lambda seed, _: scoring_splits(cv, trials, seed), seed_list)
    for note in small_class_notes(cv, trials, seed_list[0]):
        warnings.warn(note, stacklevel=2)
    runs = RunList()
    for fold in folds:
        with in_fold(fold):
            runs.append(maker.lay_out(fold.search_seed, fold.split))
    counts = np.bincount(trials.labels)
    if are_unequal(counts) and getattr(classifier_of(settings), "class_weight", None) is None:
        warnings.warn(
            f"the classes are unequal, and always naming the largest scores "
            f"{counts.max() / counts.sum():.0%}; read balanced_accuracy, and try the classifier's "
            "class_weight='balanced'",
            stacklevel=2,
        )
    results = runs.perform({"": trials}, progress)
    warn_if_unconverged(int(results.tests["n_unconverged"].sum()))
    columns = results.tests | {name: results.runs[name] for name in ("weights", "seconds")}
    votes = {name: columns.pop(name) for name in VOTES if name in columns}
    evaluation = evaluation_of(columns, tuple(seed_list), trials.classes)
    if not votes or trials.groups is None:
        return evaluation
    people = dict(zip(trials.groups.tolist(), trials.y.tolist(), strict=True))
    places = dict(evaluation.to_frame()[["seed", "fold"]].items())
    rows = people_rows(votes, places, list(people.items()), trials.classes.tolist())
    return replace(evaluation, people=pd.DataFrame(rows))


def _examined(trials: Trials, cv: CrossValidation) -> Trials:
    """Warn as the commands do. Folds that are given keep no copies together."""
    if trials.groups is not None and has_one_class_each(trials.groups, trials.labels):
        trials = trials._replace(people=numbered(trials.groups))
    if trials.feature_names:
        for caveat in giveaway_caveats(trials.X, trials.labels, trials.feature_names):
            warnings.warn(caveat, stacklevel=3)
    return examined(trials, has_given_folds=not isinstance(cv, Integral | str)).or_warn()


def settings_of(selector: Selector) -> Settings:
    if not isinstance(selector, Selector):
        raise InputError(f"selector must be a jaxsel.Selector, got {type(selector).__name__}")
    return with_changes(clone(selector))
