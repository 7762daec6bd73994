"""Ridge classification in the tangent space of a candidate's covariances."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers import stacks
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
from jaxsel.classifiers.linalg import eigh, matmul
from jaxsel.classifiers.linear_svm import Hyperplanes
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
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive, within
from jaxsel.classifiers.solvers.least_squares import fit_ridge, signs_of, working_values
from jaxsel.classifiers.stacks import Stack
from jaxsel.classifiers.tangent_space import TrialSubjects, tangent_vectors
from jaxsel.data.subject import InputKind

# Subjects are padded to a multiple of this, so that similar cohorts compile once.
_SUBJECT_STEP = 8


@dataclass(frozen=True)
class TangentRidge(Classifier):
    """pyRiemann's `Shrinkage` and `TangentSpace` on each band's kept channels, then `Ridge` on the
    vectors of all bands. With M the arithmetic mean of the training trials' covariances, a trial's
    vector is the upper triangle of log(M^-1/2 C M^-1/2) (Barachant et al. 2012).

    X holds covariances, as for `CSPLDA`. A fit with a covariance too near to singular for an
    accurate logarithm is counted as unconverged.

    Args:
        alpha: As in `Ridge`.
        regularization: From 0 to 1: how far each covariance moves towards its mean variance times
            the identity.
        reference: `"average"` references the kept channels to their own average, so that they work
            without any other. `None` takes the covariances as they are.
        class_weight: As in `Ridge`.

    Examples:
        >>> from jaxsel.classifiers import TangentRidge
        >>> import jaxsel
        >>> classifier = TangentRidge(regularization=0.05)
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=8)
        >>> classifier.takes, classifier.tunable
        ('covariances', ('alpha', 'regularization'))
    """

    alpha: float | None = None
    regularization: float = 0.01
    _: KW_ONLY
    reference: str | None = "average"
    class_weight: ClassWeight = None

    takes: ClassVar[InputKind] = "covariances"

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("alpha", "regularization")

    def regressor(self) -> Self:
        return self.without_class_weight()

    @property
    def references_itself(self) -> bool:
        return is_own_reference(self.reference)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        return TangentTrainer(
            alpha=positive("alpha", 1 if self.alpha is None else self.alpha),
            regularization=within("regularization", self.regularization, 0, 1),
            class_weights=ClassWeights.checked(self.class_weight, classes),
            references_itself=self.references_itself,
        )


@dataclass(frozen=True)
class AlignedTangentRidge(TangentRidge):
    """A `TangentRidge` for a cohort's pooled trials, which aligns each subject by its own mean.

    `subjects` numbers the subject of each trial, from 0.
    """

    subjects: tuple[int, ...] = ()

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        return super().trainer(classes).replace(subjects=np.array(self.subjects, np.int32))


@traced
class TangentPlanes(Model):
    """A fitted `TangentRidge`: each band's whitening, and hyperplanes over the tangent vectors."""

    channels: Int[Array, "bands kept"]
    signals: Float[Array, "bands signals kept"]
    regularization: Float[ArrayLike, ""]
    whitening: Float[Array, "bands signals signals"]
    planes: Hyperplanes

    def decide(self, X: Covariances) -> Decisions:
        """Score the trials. One whose logarithm would be inaccurate gets NaN."""
        gathered = gather(trials_last(X), self.channels)
        matrices = _signal_covariances(gathered, self.signals, self.regularization)
        vectors, is_accurate = _vectors(matrices, self.whitening[..., None], self.signals)
        return jnp.where(is_accurate[None, :], self.planes.decide(vectors.T), jnp.nan)


def _signal_covariances(
    gathered: Gathered,
    signals: Float[Array, "bands signals kept"],
    regularization: Float[ArrayLike, ""],
) -> Float[Array, "bands signals signals trials"]:
    """Return the signals' regularized covariances. Signals that only pad get the others' mean
    variance."""

    def of_band(entries: Float[Array, "kept*kept trials"], own: Array) -> Stack:
        exists = jnp.any(own, axis=1)
        one = stacks.identity(len(own))
        levels = matmul(matmul(own.T, own).ravel(), entries) / jnp.maximum(jnp.sum(exists), 1)
        halfway = matmul(own, entries.reshape(own.shape[1], -1)).reshape(*own.shape, -1)
        matrices = jnp.einsum("jk,ikt->ijt", own, halfway, precision=lax.Precision.HIGHEST)
        shares = jnp.where(exists, regularization, 1)[:, None, None]
        added = shares * levels[None, None] + LEAST_VARIANCE
        return (1 - regularization) * matrices + one * added

    return jax.vmap(of_band)(gathered, signals)


def _inverse_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    values, vectors = eigh(matrix)
    return matmul(vectors.T * lax.rsqrt(values)[None, :], vectors)


def _vectors(
    matrices: Float[Array, "bands signals signals trials"],
    whitening: Float[Array, "bands signals signals #trials"],
    signals: Float[Array, "bands signals kept"],
) -> tuple[Float[Array, "inputs trials"], Bool[Array, " trials"]]:
    """Return the tangent vectors of all bands, joined, and whether each trial's is accurate."""
    of_band = partial(tangent_vectors, logarithm=partial(stacks.logarithm, axes=("bands",)))
    vectors, is_accurate = jax.vmap(of_band, axis_name="bands")(matrices, whitening, signals)
    return vectors.reshape(-1, vectors.shape[-1]), jnp.all(is_accurate, axis=0)


class Mapped(NamedTuple):
    """The trials' tangent vectors, and the map that gave them."""

    channels: Int[Array, "bands kept"]
    signals: Float[Array, "bands signals kept"]
    whitening: Float[Array, "bands signals signals"]
    vectors: Float[Array, "inputs trials"]
    is_accurate: Bool[Array, " trials"]


@traced
class TangentTrainer(Trainer):
    """Trains a `TangentRidge`."""

    alpha: Float[ArrayLike, ""]
    regularization: Float[ArrayLike, ""]
    class_weights: ClassWeights
    references_itself: bool = static()
    subjects: Int[ArrayLike, " trials"] | None = None
    n_subjects: int = static(default=1)
    n_kept: int = static(default=0)

    merges_candidates: ClassVar[bool] = False

    def sized(self, sizes: Sizes) -> Self:
        if self.subjects is None:
            return self.replace(n_kept=sizes.closely_kept)
        subjects = np.asarray(self.subjects)
        return self.replace(
            n_kept=sizes.closely_kept,
            n_subjects=_SUBJECT_STEP * (int(subjects.max()) // _SUBJECT_STEP + 1),
            subjects=np.pad(subjects, (0, sizes.trials - len(subjects))),
        )

    def share(self, X: Covariances, present: Rows) -> Float[Array, "features channels trials"]:
        return trials_last(X)

    def fit(self, shared: Array, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        return self._fit(shared, one_hot, weights, rows)[1]

    def validate_rows(
        self,
        shared: Array,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Covariances,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        decisions, fit = self._fit(shared, one_hot, weights, rows)
        return decisions[:, tested], fit

    def _fit(
        self, shared: Array, one_hot: OneHot, weights: Weights, rows: Rows
    ) -> tuple[Decisions, Fit]:
        present = jnp.sum(one_hot, axis=1)
        channels, signals, whitening, vectors, is_accurate = self.mapped(
            shared, weights, present, rows
        )
        rows *= self.class_weights.of_trials(one_hot, rows)
        planes = Hyperplanes(*fit_ridge(vectors, signs_of(one_hot), rows, self.alpha))
        model = TangentPlanes(channels, signals, self.regularization, whitening, planes)
        return planes.decide(vectors.T), Fit(model, jnp.all(is_accurate | (present == 0)))

    def mapped(self, shared: Array, weights: Weights, present: Rows, rows: Rows) -> Mapped:
        """Map the kept channels' covariances to the tangent space at the mean of these rows, or at
        each subject's own."""
        channels, is_real = Montage.of(weights, shared.shape[1], self.n_kept)
        signals = derivations(is_real, self.references_itself)
        matrices = _signal_covariances(gather(shared, channels), signals, self.regularization)
        if self.subjects is None:
            whitening = jax.vmap(_inverse_root)(matmul(matrices, rows) / jnp.sum(rows))
            vectors, is_accurate = _vectors(matrices, whitening[..., None], signals)
        else:
            whitening, vectors, is_accurate = self._aligned(matrices, signals, present)
        vectors = jnp.where(present[None, :] > 0, vectors, 0)
        return Mapped(channels, signals, whitening, vectors, is_accurate)

    def _aligned(
        self, matrices: Float[Array, "bands signals signals trials"], signals: Array, present: Rows
    ) -> tuple[Array, Float[Array, "inputs trials"], Bool[Array, " trials"]]:
        """Return the first subject's whitening, the aligned vectors, and which are accurate.

        No fold or label enters this, so all folds of a candidate share it.
        """
        subjects = TrialSubjects(jnp.asarray(self.subjects), self.n_subjects, present)
        # A subject that only pads gets the identity as its mean.
        spare = stacks.identity(matrices.shape[1]) * (subjects.totals() == 0)[None, None]
        roots = jax.vmap(jax.vmap(_inverse_root, 2, 2))(subjects.means(matrices) + spare[None])
        vectors, is_accurate = _vectors(matrices, subjects.per_trial(roots), signals)
        centred, _ = subjects.centred(vectors)
        return roots[..., 0], centred, is_accurate

    def memory(self, sizes: Sizes) -> Memory:
        stack = sizes.bands * self.n_kept**2 * sizes.trials
        ridge = working_values(stack // (2 * sizes.trials) + self.n_kept, sizes.trials)
        if self.subjects is None:
            return Memory(per_fit=8 * stack + ridge, per_candidate=3 * stack)
        return Memory(per_fit=ridge, per_candidate=12 * stack)
