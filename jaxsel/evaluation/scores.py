"""The scores of all outer folds, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxsel.base.columns import RUN, Columns

_CONTROLS = "start", "without_artifacts", "artifacts_alone"
Kind = TypeVar("Kind", bound="_Scores")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Scores:
    """What the evaluations of classes and of a target have in common."""

    seeds: tuple[int, ...]
    held_out: Float[np.ndarray, "seeds folds"]
    search_score: Float[np.ndarray, "seeds folds"]
    baseline: Float[np.ndarray, "seeds folds"]
    weights: Float[np.ndarray, "seeds folds features"]
    n_selected: Int[np.ndarray, "seeds folds"]
    n_evaluations: Int[np.ndarray, "seeds folds"]
    n_unconverged: Int[np.ndarray, "seeds folds"]
    seconds: Float[np.ndarray, "seeds folds"]
    rmse: Float[np.ndarray, "seeds folds"]
    sizes: Int[np.ndarray, " sizes"]
    held_out_by_size: Float[np.ndarray, "seeds folds sizes"]
    search_score_by_size: Float[np.ndarray, "seeds folds sizes"]
    chosen_size: Bool[np.ndarray, "seeds folds sizes"]
    start: Float[np.ndarray, "seeds folds"] | None = None
    without_artifacts: Float[np.ndarray, "seeds folds"] | None = None
    artifacts_alone: Float[np.ndarray, "seeds folds"] | None = None

    @property
    def supports(self) -> Bool[np.ndarray, "seeds folds features"]:
        """Whether each search kept each feature."""
        return self.weights > 0

    def to_frame(self) -> pd.DataFrame:
        """Return the scores as a table with a row per seed and fold."""
        n_seeds, n_folds, n_features = self.weights.shape
        tests = {
            name: column.reshape(n_seeds * n_folds, *column.shape[2:])
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray) and column.ndim > 1
        }
        places = {
            "seed": np.repeat(self.seeds, n_folds),
            "fold": np.tile(np.arange(n_folds), n_seeds),
        }
        controls = {name: tests[name] for name in _CONTROLS if name in tests}
        scores = score_columns(tests, list(getattr(self, "classes", ())), n_features)
        return pd.DataFrame(places | scores | controls)

    def curve(self) -> pd.DataFrame:
        """Return the score at each of the selector's `sizes`: a row per seed, fold and size."""
        levels = self.seeds, range(self.held_out.shape[1]), self.sizes
        index = pd.MultiIndex.from_product(levels, names=["seed", "fold", "size"])
        return index.to_frame(index=False).assign(
            held_out=self.held_out_by_size.ravel(),
            search_score=self.search_score_by_size.ravel(),
            chosen=self.chosen_size.ravel(),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(_Scores):
    """The results of `jaxsel.evaluate`.

    Attributes:
        seeds: The seed of each row of the arrays.
        held_out: Accuracy on the outer test trials: the one to expect on new trials.
        search_score: Accuracy on the inner folds that guided the search, balanced where the
            classes are weighted. It is optimistic.
        baseline: Accuracy of the same classifier with all features, on the same test trials.
        weights: The weights that each search chose.
        n_selected: The features that it kept, or a PCA's components.
        n_evaluations: Candidates that each search scored.
        n_unconverged: Fits that reached the classifier's iteration limit or diverged.
        seconds: Each fold's share of its batch's wall time, without compilation.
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
        balanced_accuracy_by_size: The held-out balanced accuracy of the best subset of each size.
        people: Where each of the `groups` has one class: the rows of `people.csv`.
        start: The held-out accuracy of the subset that the search began with, if it had one.
        without_artifacts: That of the chosen subset with the eyes and muscles regressed out, if
            the names of the features tell of any.
        artifacts_alone: That of those signals alone.
    """

    classes: Shaped[np.ndarray, " classes"]
    train_accuracy: Float[np.ndarray, "seeds folds"]
    balanced_accuracy: Float[np.ndarray, "seeds folds"]
    kappa: Float[np.ndarray, "seeds folds"]
    roc_auc: Float[np.ndarray, "seeds folds"]
    precision: Float[np.ndarray, "seeds folds classes"]
    recall: Float[np.ndarray, "seeds folds classes"]
    confusion: Int[np.ndarray, "seeds folds true predicted"]
    balanced_baseline: Float[np.ndarray, "seeds folds"]
    balanced_accuracy_by_size: Float[np.ndarray, "seeds folds sizes"]
    people: pd.DataFrame | None = None

    def curve(self) -> pd.DataFrame:
        """Return the accuracy at each of the selector's `sizes`: a row per seed, fold and size."""
        return super().curve().assign(balanced_accuracy=self.balanced_accuracy_by_size.ravel())


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionEvaluation(_Scores):
    """The results of `jaxsel.evaluate` for a `RegressionSelector`.

    It has the attributes of `Evaluation` that are not about classes, with R² for each accuracy. A
    fold's R² is taken against the variance of the test trials of all folds.

    Attributes:
        correlation: Pearson's, of the predictions of all of a seed's folds with the truth.
        rmse: Each fold's root mean squared error, in the target's unit.
        predictions: A row per seed and test trial: its `fold`, its row in X as `trial`, and the
            `true` and the `predicted` target.
    """

    correlation: Float[np.ndarray, "seeds folds"]
    predictions: pd.DataFrame = field(repr=False)


def score_columns(tests: Columns, classes: Sequence[object], n_features: int) -> Columns:
    """Return the scores as every table of results shows them."""

    def named(*names: str) -> Columns:
        return {name: tests[name] for name in names}

    first = {
        **named("held_out", "search_score", "baseline", "n_selected"),
        "n_features": np.full(len(tests["held_out"]), n_features),
        **named("n_evaluations", "n_unconverged", "seconds"),
    }
    if "correlation" in tests:
        return first | named("correlation", "rmse")
    by_class = {
        f"{name}_{label}": tests[name][:, index]
        for name in ("precision", "recall")
        for index, label in enumerate(classes)
    }
    return {
        **first,
        **named("train_accuracy", "balanced_accuracy", "kappa", "roc_auc", "rmse"),
        **by_class,
        "confusion": as_texts(tests["confusion"]),
        **named("balanced_baseline"),
    }


def as_texts(confusions: Int[np.ndarray, "tests true predicted"]) -> Shaped[np.ndarray, " tests"]:
    return np.array(list(map(str, confusions.tolist())), object)


def evaluation_of(kind: type[Kind], tests: Columns, seeds: tuple[int, ...], **others: Any) -> Kind:
    """Fold the tests of all seeds, one seed after another, into arrays of seeds by folds."""
    none = np.zeros((len(tests[RUN]), 0))
    curve = {"sizes": none.astype(int), "chosen_size": none.astype(bool)}
    by_size = "held_out_by_size", "balanced_accuracy_by_size", "search_score_by_size"
    tests = curve | dict.fromkeys(by_size, none) | tests
    known = {each.name for each in fields(kind)} - {"sizes"}
    arrays = {
        name: np.stack(np.split(column, len(seeds)))
        for name, column in tests.items()
        if name in known
    }
    return kind(seeds=seeds, sizes=tests["sizes"][0], **arrays, **others)
