"""What a classifier provides. It fits one weighted, row-masked problem; `vmap` does the rest."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsel.base.checks import InputError

Features: TypeAlias = Float[Array, "trials features"]
# A continuous target is a degree of membership in two classes: see `selection/targets.py`.
OneHot: TypeAlias = Float[Array, "trials classes"]
Weights: TypeAlias = Float[Array, " features"]
Rows: TypeAlias = Float[Array, " trials"]
Decisions: TypeAlias = Float[Array, "outputs trials"]
AnyArray = TypeVar("AnyArray", Array, np.ndarray)
REGRESSORS = "for a continuous target, use ridge, knn, mlp, mlp-lm, tangent-ridge or bank-ridge"


class Sizes(NamedTuple):
    """Bounds on a batch of fits, known before compilation. Most are rounded up."""

    trials: int
    features: int
    classes: int
    bands: int  # of covariances; 1 for a table
    kept: int  # features that a candidate has on in one band
    train: int  # distinct trials that a fold trains on
    pair: int  # those of any two classes
    validation: int
    fewest: int  # training trials of the smallest fold, exactly
    closely_kept: int  # like `kept`, but rounded up less
    power: int = 1  # the largest mean square of a weighted column


class Memory(NamedTuple):
    """An upper estimate of working memory, in float32 values."""

    per_fit: int
    per_candidate: int = 0  # which its folds share
    per_fold: int = 0  # which the candidates share


def against_first(scores: Float[AnyArray, "classes trials"]) -> Float[AnyArray, "outputs trials"]:
    """Reduce two classes' scores to their difference."""
    return scores[1:] - scores[:1] if len(scores) == 2 else scores


class Model(ABC):
    """A fitted model. Its class name and fields are part of the model file's format."""

    @abstractmethod
    def decide(self, X: Features) -> Decisions:
        """Score unweighted trials: a row per class, or for two classes one, positive for the
        second."""

    def outputs(self, X: Features) -> Float[Array, "classes trials"] | None:
        """Return each class's output in [0, 1], if the model has such outputs."""
        return None

    def decisions_and_outputs(
        self, X: Features
    ) -> tuple[Decisions, Float[Array, "classes trials"] | None]:
        return self.decide(X), self.outputs(X)


class Fit(NamedTuple):
    """A trained model, and whether its solver converged."""

    model: Model | None  # `None` only on the slow path
    converged: Bool[Array, ""]


class Trainer(ABC):
    """A classifier's checked settings, as a `traced` dataclass."""

    # Whether candidates join in large matrix products. If not, a CPU does best with few at a time.
    merges_candidates: ClassVar[bool] = True
    # Whether a CPU does best with one candidate at a time.
    takes_turns: ClassVar[bool] = False
    # Whether it may train in several threads at once.
    allows_threads: ClassVar[bool] = True
    # Whether one fit takes far less time than compiling it.
    is_light: ClassVar[bool] = False
    # If a fit would not have the memory: what to call it, and what to use in its place.
    too_large: ClassVar[tuple[str, str]] = (
        "this classifier",
        "linear-svm or lda, whose memory grows only with the table",
    )

    @property
    def folds_take_turns(self) -> bool:
        """Whether a CPU also does best with one fold at a time."""
        return False

    def sized(self, sizes: Sizes) -> Self:
        """Take note of the sizes that the compiled program depends on. One that has none
        returns itself."""
        return self

    def share(self, X: Features, present: Rows) -> PyTree:
        """Compute what all candidates and folds have in common. It may change rounding and a
        solver's path, but not the solution. `present` is 0 on the rows that only pad."""
        return X

    def prepare_fold(
        self,
        shared: PyTree,
        one_hot: OneHot,
        rows: Rows,
        validation: Rows,
        tested: Int[Array, " tested"],
    ) -> PyTree:
        """Compute what a fold's candidates have in common. If any, it takes `shared`'s place."""
        return None

    @abstractmethod
    def fit(self, shared: PyTree, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        """Train on `X * weights`, where trial i counts `rows[i]` times."""

    def validate(
        self, shared: PyTree, one_hot: OneHot, weights: Weights, rows: Rows, tested: Features
    ) -> tuple[Decisions, Fit]:
        """Train as `fit` does, and decide on the `tested` trials."""
        fit = self.fit(shared, one_hot, weights, rows)
        assert fit.model is not None
        return fit.model.decide(tested), fit

    def validate_rows(
        self,
        shared: PyTree,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Features,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        """Do as `validate` does for these rows of X, which a trainer may already have
        transformed."""
        return self.validate(shared, one_hot, weights, rows, X[tested])

    def squared_error(self, fold: PyTree, weights: Weights) -> tuple[Float[Array, ""], Fit] | None:
        """Return the mean squared error of the validation trials, if `prepare_fold`'s result alone
        tells it."""
        return None

    def tuned(self, settings: Mapping[str, Float[Array, ""]]) -> Self:
        """Return the trainer with one candidate's hyperparameters."""
        return self.replace(**settings)

    @abstractmethod
    def memory(self, sizes: Sizes) -> Memory: ...

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


class Classifier(ABC):
    """The settings that a user writes, as a frozen dataclass."""

    # The name of the representation that X must have.
    takes: ClassVar[str] = "table"
    # Whether empty rows, columns and classes change none of its results, and cost it little time.
    ignores_padding: ClassVar[bool] = False

    @property
    def tunable(self) -> tuple[str, ...]:
        """Settings that a search may vary per candidate. The trainer has a field of each name."""
        return ()

    @property
    def references_itself(self) -> bool:
        """Whether it references the kept channels to one another, and so needs no others."""
        return False

    def balanced(self) -> Self:
        """Return it with each class counting equally, unless it has class weights already."""
        is_open = getattr(self, "class_weight", "") is None
        return self.replace(class_weight="balanced") if is_open else self

    def regressor(self) -> "Classifier":
        """Return its form for a continuous target, whose one decision is the standard score."""
        raise InputError(f"{type(self).__name__} predicts classes; {REGRESSORS}")

    def without_class_weight(self) -> Self:
        """Return it as it is, or refuse the class weights that a continuous target cannot have."""
        if getattr(self, "class_weight", None) is not None:
            raise InputError("a continuous target has no classes, so it takes no class_weight")
        return self

    def for_sample_weight(self) -> Self:
        """Return it ready for trials that count any positive amount, or refuse those."""
        return self

    @abstractmethod
    def trainer(self, classes: Sequence[Any]) -> Trainer:
        """Check the settings, and bind them to these class labels."""

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]
