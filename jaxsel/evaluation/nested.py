"""Nested cross-validation: score the whole selection on trials that it never saw."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from sklearn.base import clone

from jaxsel.checks import located
from jaxsel.evaluation.inputs import Trials, checked_trials
from jaxsel.evaluation.model import fit_model, warn_if_unconverged
from jaxsel.evaluation.plan import plan_search
from jaxsel.evaluation.splits import CrossValidation, make_splits
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.driver import Progress
from jaxsel.search.kernel import Split
from jaxsel.search.seeds import checked_seeds, fold_seed

if TYPE_CHECKING:
    from jaxsel.selector import Selector


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The results of `jaxsel.evaluate`.

    Attributes:
        seeds: The seed of each row of the arrays.
        held_out: Accuracy on the outer test trials: the one to expect on new trials.
        search_score: Accuracy on the inner folds that guided the search. It is optimistic.
        baseline: Accuracy of the same classifier with all features, on the same test trials.
        weights: The weights that each search chose.
        n_evaluations: Candidates that each search scored.
        n_unconverged: Fits that reached the classifier's iteration limit.
        seconds: Wall time of each fit, with compilation where there was any.
    """

    seeds: tuple[int, ...]
    held_out: Float[np.ndarray, "seeds folds"]
    search_score: Float[np.ndarray, "seeds folds"]
    baseline: Float[np.ndarray, "seeds folds"]
    weights: Float[np.ndarray, "seeds folds features"]
    n_evaluations: Int[np.ndarray, "seeds folds"]
    n_unconverged: Int[np.ndarray, "seeds folds"]
    seconds: Float[np.ndarray, "seeds folds"]

    @property
    def supports(self) -> Bool[np.ndarray, "seeds folds features"]:
        """Whether each search kept each feature."""
        return self.weights > 0

    def to_frame(self) -> pd.DataFrame:
        """A row per seed and fold."""
        n_seeds, n_folds, n_features = self.weights.shape
        return pd.DataFrame(
            {
                "seed": np.repeat(self.seeds, n_folds),
                "fold": np.tile(np.arange(n_folds), n_seeds),
                "held_out": self.held_out.ravel(),
                "search_score": self.search_score.ravel(),
                "baseline": self.baseline.ravel(),
                "n_selected": self.supports.sum(axis=2).ravel(),
                "n_features": n_features,
                "n_evaluations": self.n_evaluations.ravel(),
                "n_unconverged": self.n_unconverged.ravel(),
                "seconds": self.seconds.ravel(),
            }
        )


class OuterFold(NamedTuple):
    seed: int
    selector: "Selector"
    split: Split


def evaluate(
    selector: "Selector",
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
    trials = checked_trials(X, y, groups)
    return score_folds(plan_folds(selector, trials, cv, seeds), trials, progress)


def plan_folds(
    selector: "Selector", trials: Trials, cv: CrossValidation, seeds: int | Iterable[int]
) -> list[OuterFold]:
    """Check every fold before any is searched, so that bad input fails at once."""
    if not hasattr(selector, "optimizer"):
        raise ValueError(f"selector must be a jaxsel.Selector, got {type(selector).__name__}")
    if trials.groups is not None and trials.n_groups < 2:
        raise ValueError("all trials are in one group, so none can be held out by group")
    if isinstance(cv, Iterator):
        cv = list(cv)
    planned = []
    for seed in checked_seeds(seeds):
        for fold, split in enumerate(make_splits(cv, trials, seed)):
            copy = clone(selector).set_params(random_state=fold_seed(seed, fold))
            with located(f"the search inside outer fold {fold}"):
                plan_search(copy, trials.take(split[0]))
            planned.append(OuterFold(seed, copy, split))
    return planned


def score_folds(planned: list[OuterFold], trials: Trials, progress: Progress | None) -> Evaluation:
    rows = [
        _score_fold(fold, trials, part_of(progress, index, len(planned)))
        for index, fold in enumerate(planned)
    ]
    seeds = tuple(dict.fromkeys(fold.seed for fold in planned))
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Evaluation(
        seeds,
        **{name: flat.reshape(len(seeds), -1, *flat.shape[1:]) for name, flat in columns.items()},
    )


def part_of(progress: Progress | None, start: int, total: int, length: int = 1) -> Progress | None:
    """Report on `length` of `total` equal steps, from step `start` on."""
    if progress is None:
        return None
    return lambda share: progress((start + share * length) / total)


def _score_fold(fold: OuterFold, trials: Trials, progress: Progress | None) -> dict[str, Any]:
    train, test = (trials.take(rows) for rows in fold.split)
    began = time.perf_counter()
    # A copy, so that the plan does not keep every fold's front and history alive.
    selector = clone(fold.selector).fit(train.named_X, train.y, train.groups, progress=progress)
    seconds = time.perf_counter() - began
    trainer = chosen_classifier(selector.classifier).trainer(trials.classes.tolist())
    everything = np.ones(train.X.shape[1])
    baseline = fit_model(trainer, selector.scaler_, train, everything, len(selector.splits_))
    warn_if_unconverged(int(not baseline.converged))
    return {
        "held_out": np.mean(selector.predict(test.named_X) == test.y),
        "search_score": selector.search_score_,
        "baseline": np.mean(baseline.labels(test.X) == test.labels),
        "weights": selector.weights_,
        "n_evaluations": selector.n_evaluations_,
        "n_unconverged": selector.n_unconverged_ + (not baseline.converged),
        "seconds": seconds,
    }
