"""Common spatial patterns with LDA, on the covariances of a candidate's channels."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import static, traced, whole
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Fit,
    Memory,
    Model,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
)
from jaxsel.classifiers.lda import LDA
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.montage import (
    LEAST_VARIANCE,
    Covariances,
    Gathered,
    Montage,
    derivations,
    gather,
    is_own_reference,
    trials_last,
)
from jaxsel.classifiers.settings import ClassWeight, within
from jaxsel.classifiers.spatial_patterns import best_filters
from jaxsel.data.subject import InputKind


@dataclass(frozen=True)
class CSPLDA(Classifier):
    """pyRiemann's `Shrinkage` and `CSP` on each band's kept channels, then `LDA` on the log
    variances of all bands' filters. Only whether a channel is on matters, not its weight.

    X holds covariances, as trials x channels x channels or trials x bands x channels x channels.

    Args:
        n_filters: Per band, or as many as there are channels.
        regularization: From 0 to 1: how far each covariance moves towards its mean variance times
            the identity.
        shrinkage: That of the `LDA`.
        class_weight: As in `LDA`.
        reference: `"average"` references the kept channels to their own average, so that they work
            without any other. `None` takes the covariances as they are.

    Examples:
        >>> from jaxsel.classifiers import CSPLDA
        >>> import jaxsel
        >>> classifier = CSPLDA(n_filters=6)
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=8)
        >>> classifier.takes, classifier.tunable
        ('covariances', ('regularization',))
    """

    n_filters: int = 4
    regularization: float = 0.01
    _: KW_ONLY
    shrinkage: float | str | None = "auto"
    class_weight: ClassWeight = None
    reference: str | None = "average"

    takes: ClassVar[InputKind] = "covariances"

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("regularization",)

    @property
    def references_itself(self) -> bool:
        return is_own_reference(self.reference)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        return _CSPTrainer(
            regularization=within("regularization", self.regularization, 0, 1),
            lda=LDA(self.shrinkage, class_weight=self.class_weight).trainer(classes),
            n_filters=int(whole("n_filters", self.n_filters)),
            references_itself=self.references_itself,
        )


@traced
class FilterBank(Model):
    """A fitted `CSPLDA`: each band's spatial filters, and an LDA on their log variances."""

    channels: Int[Array, "bands kept"]
    forms: Float[Array, "bands filters kept*kept"]  # a filter's variance, from a covariance
    discriminants: Model

    def decide(self, X: Covariances) -> Decisions:
        return self.discriminants.decide(self._inputs(X))

    def outputs(self, X: Covariances) -> Float[Array, "classes trials"] | None:
        return self.discriminants.outputs(self._inputs(X))

    def _inputs(self, X: Covariances) -> Float[Array, "trials bands*filters"]:
        return _log_variances(self.forms, gather(trials_last(X), self.channels))


def _log_variances(
    forms: Float[Array, "bands filters kept*kept"], gathered: Gathered
) -> Float[Array, "trials bands*filters"]:
    variances = matmul(forms, gathered).reshape(-1, gathered.shape[2])
    return jnp.log(jnp.maximum(variances, LEAST_VARIANCE)).T


@traced
class _CSPTrainer(Trainer):
    regularization: Float[ArrayLike, ""]
    lda: Trainer
    n_filters: int = static()
    references_itself: bool = static()
    n_kept: int = static(default=0)

    def sized(self, sizes: Sizes) -> Self:
        return self.replace(n_kept=sizes.kept)

    def share(self, X: Covariances, present: Rows) -> Float[Array, "features channels trials"]:
        return trials_last(X)

    def fit(self, shared: Array, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        channels, is_real = Montage.of(weights, shared.shape[1], self.n_kept)
        gathered = gather(shared, channels)
        signals = derivations(is_real, self.references_itself)
        members = one_hot.T * rows[None, :]
        forms, exists = jax.vmap(self._forms, (0, 0, None))(gathered, signals, members)
        features = self.lda.share(_log_variances(forms, gathered), rows)
        fit = self.lda.fit(features, one_hot, exists.ravel().astype(jnp.float32), rows)
        assert fit.model is not None
        return Fit(FilterBank(channels, forms, fit.model), fit.converged)

    def memory(self, sizes: Sizes) -> Memory:
        entries = sizes.bands * sizes.kept**2
        n_features = sizes.bands * self.n_filters
        lda = self.lda.memory(sizes._replace(features=n_features))
        return Memory(
            per_fit=entries * (sizes.validation + 4 * sizes.classes + 2 * self.n_filters + 6)
            + lda.per_fit
            + 4 * n_features * sizes.trials,
            per_candidate=2 * entries * sizes.trials,
            per_fold=2 * sizes.validation * sizes.features**2 // sizes.bands,
        )

    def _forms(
        self,
        gathered: Float[Array, "kept*kept trials"],
        signals: Float[Array, "signals kept"],
        members: Float[Array, "classes trials"],
    ) -> tuple[Float[Array, "filters kept*kept"], Bool[Array, " filters"]]:
        """Return one band's filters as quadratic forms on a covariance, and which of them exist."""
        counts = jnp.sum(members, axis=1)
        is_real = jnp.any(signals, axis=1)
        means = matmul(members / counts[:, None], gathered.T).reshape(-1, self.n_kept, self.n_kept)
        filters, exists = best_filters(
            self._regularized(matmul(matmul(signals, means), signals.T), is_real),
            counts / jnp.sum(counts),
            min(self.n_filters, len(signals)),
        )
        # Regularizing w w' gives the variance that regularizing each trial would, for less work.
        forms = self._regularized(filters[:, :, None] * filters[:, None, :], is_real)
        forms = matmul(matmul(signals.T, forms), signals)
        return jnp.where(exists[:, None], forms.reshape(len(forms), -1), 0), exists

    def _regularized(
        self, matrices: Float[Array, "count signals signals"], is_real: Bool[Array, " signals"]
    ) -> Float[Array, "count signals signals"]:
        matrices = jnp.where((is_real[:, None] & is_real[None, :])[None], matrices, 0)
        levels = jnp.trace(matrices, axis1=1, axis2=2) / jnp.maximum(jnp.sum(is_real), 1)
        targets = levels[:, None, None] * jnp.diag(is_real)[None]
        return matrices + self.regularization * (targets - matrices)
