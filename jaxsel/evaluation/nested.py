"""Nested cross-validation: score the whole selection on trials that it never saw."""

import copy
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike
from sklearn.base import clone

from jaxsel.checks import located
from jaxsel.evaluation.choice import Choice
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.metrics import accuracies, measure_metrics
from jaxsel.evaluation.model import Predictor, fit_model, warn_if_unconverged
from jaxsel.evaluation.plan import make_problem, plan_selection
from jaxsel.evaluation.presets import classifier_of
from jaxsel.evaluation.splits import CrossValidation, make_splits
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.driver import Progress, part_of
from jaxsel.search.seeds import checked_seeds, fold_seed
from jaxsel.search.sizing import Split
from jaxsel.search.work import Work, in_turn, run_alone
from jaxsel.stats.balance import are_unequal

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
        n_selected: The features that it kept, or a PCA's components.
        n_evaluations: Candidates that each search scored.
        n_unconverged: Fits that reached the classifier's iteration limit or diverged.
        seconds: Wall time of each fold, with compilation where there was any.
        train_accuracy: On the trials that the model was trained on.
        classes: The labels, in the order of the class axes.
        balanced_accuracy: The mean recall. This and what follows are held out, and NaN where the
            test trials leave them undefined.
        kappa: Cohen's.
        roc_auc: For more than two classes, the mean over each against the rest.
        rmse: Of the outputs against one-hot labels; NaN for models without outputs in [0, 1].
        precision: Of each class.
        recall: Of each class.
        confusion: Counts, with a row per true class and a column per predicted one.
        sizes: Those that the selector's `sizes` came to, or none.
        held_out_by_size: The held-out accuracy of the best subset of each size.
        search_score_by_size: Its optimistic accuracy.
        chosen_size: Whether the inner folds chose that size.
        balanced_baseline: The baseline's balanced accuracy.
    """

    seeds: tuple[int, ...]
    classes: Shaped[np.ndarray, " classes"]
    held_out: Float[np.ndarray, "seeds folds"]
    search_score: Float[np.ndarray, "seeds folds"]
    baseline: Float[np.ndarray, "seeds folds"]
    weights: Float[np.ndarray, "seeds folds features"]
    n_selected: Int[np.ndarray, "seeds folds"]
    n_evaluations: Int[np.ndarray, "seeds folds"]
    n_unconverged: Int[np.ndarray, "seeds folds"]
    seconds: Float[np.ndarray, "seeds folds"]
    train_accuracy: Float[np.ndarray, "seeds folds"]
    balanced_accuracy: Float[np.ndarray, "seeds folds"]
    kappa: Float[np.ndarray, "seeds folds"]
    roc_auc: Float[np.ndarray, "seeds folds"]
    rmse: Float[np.ndarray, "seeds folds"]
    precision: Float[np.ndarray, "seeds folds classes"]
    recall: Float[np.ndarray, "seeds folds classes"]
    confusion: Int[np.ndarray, "seeds folds true predicted"]
    sizes: Int[np.ndarray, " sizes"]
    held_out_by_size: Float[np.ndarray, "seeds folds sizes"]
    search_score_by_size: Float[np.ndarray, "seeds folds sizes"]
    chosen_size: Bool[np.ndarray, "seeds folds sizes"]
    balanced_baseline: Float[np.ndarray, "seeds folds"]

    @property
    def supports(self) -> Bool[np.ndarray, "seeds folds features"]:
        """Whether each search kept each feature."""
        return self.weights > 0

    def to_frame(self) -> pd.DataFrame:
        """A row per seed and fold."""
        n_seeds, n_folds, n_features = self.weights.shape

        def flat(*names: str) -> dict[str, Any]:
            return {name: getattr(self, name).ravel() for name in names}

        by_class = {
            f"{name}_{label}": getattr(self, name)[..., index].ravel()
            for name in ("precision", "recall")
            for index, label in enumerate(self.classes.tolist())
        }
        return pd.DataFrame(
            {
                "seed": np.repeat(self.seeds, n_folds),
                "fold": np.tile(np.arange(n_folds), n_seeds),
                **flat("held_out", "search_score", "baseline", "n_selected"),
                "n_features": n_features,
                **flat("n_evaluations", "n_unconverged", "seconds", "train_accuracy"),
                **flat("balanced_accuracy", "kappa", "roc_auc", "rmse"),
                **by_class,
                "confusion": [str(each) for row in self.confusion.tolist() for each in row],
                **flat("balanced_baseline"),
            }
        )

    def curve(self) -> pd.DataFrame:
        """A row per seed, fold and size."""
        levels = self.seeds, range(self.held_out.shape[1]), self.sizes
        index = pd.MultiIndex.from_product(levels, names=["seed", "fold", "size"])
        return index.to_frame(index=False).assign(
            held_out=self.held_out_by_size.ravel(),
            search_score=self.search_score_by_size.ravel(),
            chosen=self.chosen_size.ravel(),
        )


class OuterFold(NamedTuple):
    seed: int
    selector: "Selector"
    split: Split
    choice: Choice | None = None  # made on other subjects, in the place of a search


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
    if not hasattr(selector, "optimizer"):
        raise ValueError(f"selector must be a jaxsel.Selector, got {type(selector).__name__}")
    trials = selector._checked_trials(X, y, groups)
    planned = plan_folds(selector, trials, cv, seeds)
    counts = np.bincount(trials.labels)
    if are_unequal(counts) and getattr(classifier_of(selector), "class_weight", None) is None:
        warnings.warn(
            f"the classes are unequal, and always naming the largest scores "
            f"{counts.max() / counts.sum():.0%}; read balanced_accuracy, and try the classifier's "
            "class_weight='balanced'",
            stacklevel=2,
        )
    return score_folds(planned, trials, progress)


def plan_folds(
    selector: "Selector", trials: Trials, cv: CrossValidation, seeds: int | Iterable[int]
) -> list[OuterFold]:
    """Check every fold before any is searched, so that bad input fails at once."""
    if trials.groups is not None and trials.n_groups < 2:
        raise ValueError("all trials are in one group, so none can be held out by group")
    if isinstance(cv, Iterator):
        cv = list(cv)
    planned = []
    for seed in checked_seeds(seeds):
        for fold, split in enumerate(make_splits(cv, trials, seed)):
            own = clone(selector).set_params(random_state=fold_seed(seed, fold))
            with located(f"the search inside outer fold {fold}"):
                plan_selection(own, trials.take(split[0]))
            planned.append(OuterFold(seed, own, split))
    return planned


def score_folds(planned: list[OuterFold], trials: Trials, progress: Progress | None) -> Evaluation:
    rows = []
    for index, fold in enumerate(planned):
        began = time.perf_counter()
        row, _ = run_alone(score_fold(fold, trials), part_of(progress, index, len(planned)))
        rows.append(row | {"seconds": time.perf_counter() - began})
        warn_if_unconverged(row["n_unconverged"])
    return evaluation_of(rows, tuple(dict.fromkeys(fold.seed for fold in planned)), trials.classes)


def evaluation_of(
    rows: list[dict[str, Any]], seeds: tuple[int, ...], classes: Shaped[np.ndarray, " classes"]
) -> Evaluation:
    rows = [{"balanced_baseline": np.nan} | row for row in rows]  # Some saved runs lack it.
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    sizes = columns.pop("sizes")[0]
    return Evaluation(
        seeds,
        classes,
        sizes=sizes,
        **{name: np.stack(np.split(flat, len(seeds))) for name, flat in columns.items()},
    )


def fitting(selector: "Selector", trials: Trials, choice: Choice | None) -> Work[None]:
    if choice is None:
        return selector._fitting(trials)
    return selector._adopting(choice, make_problem(selector, trials), trials)


def score_fold(fold: OuterFold, trials: Trials) -> Work[tuple[dict[str, Any], "Selector"]]:
    """One fold's part of an `Evaluation`'s arrays, but for `seconds`; and the fitted selector."""
    train, test = (trials.take(rows) for rows in fold.split)
    # A copy, so that the plan does not keep every fold's front and history alive.
    selector = copy.copy(fold.selector)
    yield from fitting(selector, train, fold.choice)
    predictor = selector._predictor
    has_outputs = chosen_classifier(selector.classifier).has_outputs
    outputs = predictor.outputs(test.X) if has_outputs else None
    metrics = measure_metrics(test.labels, predictor.finite_decisions(test.X), outputs)
    (baseline, balanced), converged = yield from _held_out(
        selector, np.ones(train.X.shape[1]), {}, train, test
    )
    by_size = yield from _by_size(selector, train, test)
    row = {
        **metrics._asdict(),
        "search_score": selector.search_score_,
        "baseline": baseline,
        "balanced_baseline": balanced,
        "weights": selector.weights_,
        "n_selected": selector.n_selected_,
        "n_evaluations": selector.n_evaluations_,
        "n_unconverged": selector.n_unconverged_ + (not converged),
        "train_accuracy": np.mean(predictor.labels(train.X) == train.labels),
    }
    return row | by_size, selector


def _by_size(selector: "Selector", train: Trials, test: Trials) -> Work[dict[str, Any]]:
    """These scores are only reported: the size was chosen before them."""
    rows = list(selector.front_.itertuples()) if "chosen" in selector.front_ else []
    scores = yield from in_turn(
        _held_out(selector, row.weights, row.params, train, test) for row in rows
    )
    return {
        "sizes": np.array([row.size for row in rows], int),
        "held_out_by_size": np.array([score for (score, _), _ in scores], float),
        "search_score_by_size": np.array([row.accuracy for row in rows], float),
        "chosen_size": np.array([row.chosen for row in rows], bool),
    }


def _held_out(
    selector: "Selector",
    weights: Float[np.ndarray, " features"],
    params: dict[str, float],
    train: Trials,
    test: Trials,
) -> Work[tuple[tuple[float, float], bool]]:
    """Accuracy and balanced accuracy; and whether the fit converged."""
    model, converged = yield from fit_model(
        classifier_of(selector).replace(**params).trainer(train.classes.tolist()),
        selector.scaler_.transform(train.X),
        train.labels,
        weights,
        selector.splits_,
        selector.memory_mb,
    )
    decisions = Predictor(selector.scaler_, None, model).decisions(test.X)
    if not np.isfinite(decisions).all():
        return (np.nan, np.nan), False
    return accuracies(test.labels, decisions), converged
