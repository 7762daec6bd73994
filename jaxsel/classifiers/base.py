"""What a classifier provides. It fits one weighted, row-masked problem; `vmap` does the rest."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from jaxtyping import Array, Bool, Float, PyTree


class Fit(NamedTuple):
    model: PyTree
    converged: Bool[Array, ""]


class Trainer(Protocol):
    """A classifier's settings as a pytree, so that changing a number does not recompile."""

    @property
    def _replace(self) -> Callable[..., "Trainer"]:
        """Return a copy with one candidate's hyperparameters, as a `NamedTuple` does."""

    def share(self, X: Float[Array, "trials features"]) -> PyTree:
        """Compute what all candidates and folds have in common. No label is involved."""

    def fit(
        self,
        shared: PyTree,
        one_hot: Float[Array, "trials classes"],
        weights: Float[Array, " features"],
        rows: Float[Array, " trials"],
    ) -> Fit:
        """Train on `X * weights`, where trial i counts `rows[i]` times."""

    def decide(
        self, model: PyTree, X: Float[Array, "trials features"]
    ) -> Float[Array, "outputs trials"]:
        """Score unweighted trials: a row per class, or for two classes one, positive for the
        second."""

    def bytes_per_fit(self, n_trials: int, n_features: int) -> int:
        """An upper estimate of the working memory that one more fit in a batch takes."""


@runtime_checkable
class Classifier(Protocol):
    """The settings that a user writes, as a frozen dataclass."""

    @property
    def tunable(self) -> tuple[str, ...]:
        """Settings that a search may vary per candidate. The trainer has a field of each name."""

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        """Check the settings, and bind them to these class labels."""
