"""Nested cross-validation: score the whole selection on trials that it never saw."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, Columns
from jaxsel.data.signals.blocks import has_one_class_each, numbered
from jaxsel.estimator import SubsetEstimator
from jaxsel.evaluation.doubts import OF_ARRAYS, Examined, checked_names
from jaxsel.evaluation.outer_folds import OuterFold, in_fold, outer_folds
from jaxsel.evaluation.protocols import check_groups
from jaxsel.evaluation.relatives import (
    examined_arrays,
    with_given_drift,
    with_given_splits,
    without_giveaways,
    without_relatives,
)
from jaxsel.evaluation.scores import Evaluation, RegressionEvaluation, evaluation_of
from jaxsel.evaluation.target_scores import with_target_scores
from jaxsel.evaluation.visits import people_of, visit_notes
from jaxsel.regression import RegressionSelector
from jaxsel.search.driver import Progress
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.artifacts import suspects_by_name
from jaxsel.selection.folds import CrossValidation, scoring_splits, small_class_notes
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.method import RunList
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selection.trials import Trials, check_sessions
from jaxsel.selection.votes import VOTES, people_rows
from jaxsel.selector import Selector


def evaluate(
    selector: Selector | RegressionSelector,
    X: ArrayLike,
    y: ArrayLike,
    *,
    cv: CrossValidation = 5,
    groups: ArrayLike | None = None,
    seeds: int | Iterable[int] = (0,),
    progress: Progress | None = None,
    ignore: str | Iterable[str] = (),
) -> Any:
    """Fit a copy of `selector` on each outer training part, and score it on the rest.

    This is nested cross-validation, and it returns an `Evaluation`, or for a continuous target a
    `RegressionEvaluation`. It checks the data as the commands do. A warning says what was done,
    such as keeping copies in one fold, and where the data give no sound score it raises an
    `InputError`.

    Args:
        selector: A `jaxsel.Selector` or a `jaxsel.RegressionSelector`, which is left as it is.
        X: The trials, in any units: a table, covariances or a bank, as the classifier takes them.
        y: A class label or a target per trial.
        cv: The outer folds: a count, `"holdout"`, `"half"`, `"halves"`, a scikit-learn splitter or
            a list of (train, test) indices.
        groups: A group per trial, such as its run. Outer and inner folds then keep groups whole.
            They are the sessions for a selector's `align`.
        seeds: A list or a count. A seed shuffles the outer folds, and seeds their searches in
            place of the selector's `random_state`.
        progress: Called now and then with the share that is done.
        ignore: The checks of the data to overrule: `"blocks"`, `"copies"`, `"clusters"`,
            `"visits"`, `"drift"` or `"columns"`.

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
    trials = trials_for(settings, X, y, groups, selector.has_target)
    check_sessions([trials], "give each trial's session as groups")
    check_groups(trials, "group")
    cv, ignore = list(cv) if isinstance(cv, Iterator) else cv, checked_names(ignore, OF_ARRAYS)
    trials, left_out = without_giveaways(trials, ignore)
    trials = _examined(trials, cv, ignore, seed_list[0]).or_refuse()
    maker = RunMaker(settings, trials, suspects_by_name(settings, X, trials))
    folds = list(
        outer_folds(
            lambda seed, _: without_relatives(scoring_splits(cv, trials, seed), trials), seed_list
        )
    )
    for note in small_class_notes(cv, trials, seed_list[0]):
        warnings.warn(note, stacklevel=2)
    runs = RunList()
    for fold in folds:
        with in_fold(fold):
            runs.append(maker.lay_out(fold.search_seed, fold.split))
    results = runs.perform({"": trials}, progress)
    warn_if_unconverged(int(results.tests["n_unconverged"].sum()))
    columns = results.tests | {name: results.runs[name] for name in ("weights", "seconds")}
    columns["weights"] = np.where(left_out, 0, columns["weights"])
    votes = {name: columns.pop(name) for name in VOTES if name in columns}
    if selector.has_target:
        return _of_a_target(columns, results.predictions, folds, seed_list)
    evaluation = evaluation_of(Evaluation, columns, tuple(seed_list), classes=trials.classes)
    if not votes or trials.groups is None:
        return evaluation
    people = dict(zip(trials.groups.tolist(), trials.y.tolist(), strict=True))
    places = dict(evaluation.to_frame()[["seed", "fold"]].items())
    rows = people_rows(votes, places, list(people.items()), trials.classes.tolist())
    return replace(evaluation, people=pd.DataFrame(rows))


def _of_a_target(
    tests: Columns, said: Columns, folds: Sequence[OuterFold], seeds: list[int]
) -> RegressionEvaluation:
    seed_of, fold_of = np.array([(fold.seed, fold.number) for fold in folds]).T
    tests = with_target_scores(tests, said, numbered(seed_of))
    rows = {"seed": seed_of[said[RUN]], "fold": fold_of[said[RUN]]}
    rows |= {name: said[name] for name in ("trial", "true", "predicted")}
    table = pd.DataFrame(rows).sort_values(["seed", "trial"], ignore_index=True)
    return evaluation_of(RegressionEvaluation, tests, tuple(seeds), predictions=table)


def _examined(trials: Trials, cv: CrossValidation, ignore: Collection[str], seed: int) -> Examined:
    notes = []
    if trials.groups is not None and has_one_class_each(trials.groups, trials.y):
        if "visits" not in ignore and trials.groups.dtype.kind in "UO":
            people = people_of(list(map(str, pd.unique(trials.groups))))
            notes = visit_notes(people)
            trials = trials._replace(groups=np.array([people[str(name)] for name in trials.groups]))
        groups = numbered(trials.groups)  # type: ignore[arg-type]
        are_people = trials.target is None and has_one_class_each(groups, trials.labels)
        trials = trials._replace(people=groups if are_people else None)
    draws_folds = isinstance(cv, Integral | str)
    found = examined_arrays(trials, ignore, draws_folds)
    if found.trials.drifts and not draws_folds:
        return with_given_drift(found, scoring_splits(cv, found.trials, seed), ignore)
    found = found._replace(notes=[*notes, *found.notes])
    if found.doubts or found.trials.blocks is None:
        return found
    return with_given_splits(found, scoring_splits(cv, found.trials, seed))


def settings_of(selector: SubsetEstimator) -> Settings:
    if not isinstance(selector, SubsetEstimator):
        raise InputError(
            "selector must be a jaxsel.Selector or a jaxsel.RegressionSelector, got "
            f"{type(selector).__name__}"
        )
    return with_changes(clone(selector).as_settings())
