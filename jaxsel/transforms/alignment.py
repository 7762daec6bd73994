"""Align each subject's trials with those of the others, without labels.

A subset defines a space of vectors. Features are standardized per subject. Covariances are whitened
by the subject's mean, and mapped to the tangent space there. The same code serves a cohort's refit
on the device, where a space is padded to a fixed room, and a calibration on the host.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.checks import InputError
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.montage import LEAST_VARIANCE, derivations
from jaxsel.classifiers.tangent_ridge import TangentPlanes
from jaxsel.classifiers.tangent_space import triangle
from jaxsel.transforms.matrices import Raw, first_on, of_eigenvalues
from jaxsel.transforms.planes import Planes, Vectors
from jaxsel.transforms.predictor import Predictor
from jaxsel.transforms.scaling import Scaler, fit_scaler

Marks: TypeAlias = Bool[np.ndarray, " trials"]
Matrices: TypeAlias = Float[np.ndarray, "trials bands signals signals"]
SINGULAR = (
    "a covariance is too near to singular for an accurate logarithm; raise the classifier's "
    "regularization"
)


class SubsetSpace(Protocol):
    """The space of vectors that one subset defines, in which subjects are aligned."""

    @property
    def n_inputs(self) -> Int[np.ndarray, ""]: ...

    def align(self, X: Raw, is_given: Marks) -> "Aligned": ...

    def unpadded(
        self, slopes: Float[np.ndarray, "outputs room"]
    ) -> Float[np.ndarray, "outputs inputs"]: ...


class Aligned(NamedTuple):
    """All of a subject's trials, aligned by what was learned from the given ones."""

    vectors: Vectors  # NaN for a covariance that is too near to singular
    predictor: Callable[[Planes], Predictor]  # applies planes over the vectors to raw trials

    def checked(self) -> "Aligned":
        if np.isnan(self.vectors).any():
            raise InputError(SINGULAR)
        return self


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    """The kept columns of a table, standardized for each subject and then weighted."""

    columns: Int[np.ndarray, " inputs"]
    weights: Float[np.ndarray, " inputs"]  # 0 where a column only pads
    n_features: int
    imputes: bool

    @classmethod
    def of(
        cls, weights: Float[np.ndarray, " features"], imputes: bool, room: int | None = None
    ) -> "FeatureSpace":
        columns = first_on(weights != 0, room)
        return cls(columns, weights[columns], len(weights), imputes)

    @property
    def n_inputs(self) -> Int[np.ndarray, ""]:
        return (self.weights != 0).sum()

    def align(self, X: Raw, is_given: Marks) -> Aligned:
        kept = X[:, self.columns]
        scaler = fit_scaler(kept, "standard", self.imputes, is_given)
        scaler = scaler._replace(factor=scaler.factor * self.weights)

        def predictor(planes: Planes) -> Predictor:
            whole = Scaler._make(None if part is None else self._spread(part) for part in scaler)
            model = Hyperplanes(_single(self._spread(planes.slopes)), _single(planes.intercepts))
            return Predictor(whole, None, model)

        return Aligned(scaler.transform(kept), predictor)

    def unpadded(
        self, slopes: Float[np.ndarray, "outputs room"]
    ) -> Float[np.ndarray, "outputs inputs"]:
        """Return the slopes without the inputs that only padded the subset to a larger room."""
        return slopes[:, : len(self.columns)]

    def _spread(self, values: Float[np.ndarray, "... inputs"]) -> Float[np.ndarray, "... features"]:
        whole = np.zeros((*values.shape[:-1], self.n_features))
        whole[..., self.columns] = values
        return whole


@dataclass(frozen=True, eq=False)
class TangentSpace:
    """The tangent space of the kept channels' covariances, at each subject's mean.

    It is the float64 counterpart of `TangentPlanes`, with the same order of inputs.
    """

    channels: Int[np.ndarray, "bands kept"]
    signals: Float[np.ndarray, "bands signals kept"]
    regularization: float
    n_channels: int

    @classmethod
    def of(
        cls,
        is_on: Bool[np.ndarray, "bands channels"],
        regularization: float,
        references_itself: bool,
        room: int | None = None,
    ) -> "TangentSpace":
        channels = first_on(is_on, room)
        is_real = np.arange(channels.shape[1]) < is_on.sum(axis=1)[:, None]
        return cls(
            channels, derivations(is_real, references_itself), regularization, is_on.shape[1]
        )

    @property
    def n_inputs(self) -> Int[np.ndarray, ""]:
        """The length of a vector without padding, in which all bands are as long as the longest."""
        n_signals = self.signals.any(axis=2).sum(axis=1).max().clip(1)
        return len(self.signals) * n_signals * (n_signals + 1) // 2

    @property
    def features(self) -> Int[np.ndarray, "bands kept"]:
        return np.arange(len(self.channels))[:, None] * self.n_channels + self.channels

    def align(self, X: Raw, is_given: Marks) -> Aligned:
        # These are the steps of `tangent_vectors` and `TrialSubjects`, whose kernels cannot serve
        # here: they run only in JAX, and their logarithm is a series that stops at an error of
        # 2e-4. A calibration runs in NumPy, and must match the cohort's refit in float64.
        xp = X.__array_namespace__()
        matrices = self.matrices(X)
        mean = _mean_of_given(matrices, is_given)
        levels = xp.trace(mean, axis1=1, axis2=2) / mean.shape[-1]
        units = 1 / xp.where(levels > 0, levels, 1)[:, None, None]
        floor = LEAST_VARIANCE * np.eye(mean.shape[-1])
        whitening = of_eigenvalues(lambda values: values**-0.5, units * mean + floor)
        logarithms = of_eigenvalues(xp.log, whitening @ (units * matrices + floor) @ whitening)
        places, lengths = triangle(self.signals)
        entries = logarithms.reshape(*matrices.shape[:2], -1)[:, :, places] * lengths
        vectors = entries.reshape(len(X), -1)
        centre = _mean_of_given(vectors, is_given)

        def predictor(planes: Planes) -> Predictor:
            scale = np.repeat(units, self.n_channels**2).reshape(-1, self.n_channels)
            intercepts = planes.intercepts - planes.slopes @ centre
            model = TangentPlanes(
                channels=cast(Array, self.channels),
                signals=_single(self.signals),
                regularization=_single(np.array(self.regularization)),
                whitening=_single(whitening),
                planes=Hyperplanes(_single(planes.slopes), _single(intercepts)),
            )
            return Predictor(Scaler(np.zeros_like(scale), scale), None, model)

        return Aligned(vectors - centre, predictor)

    def matrices(self, X: Raw) -> Matrices:
        """Return the signals' regularized covariances. Signals that pad get the mean variance."""
        xp = X.__array_namespace__()
        signals = self.signals.astype(float)
        exists = self.signals.any(axis=2)
        matrices = signals @ X[:, self.features[:, :, None], self.channels[:, None, :]] @ signals.mT
        levels = xp.trace(matrices, axis1=2, axis2=3) / exists.sum(axis=1).clip(1)
        added = levels[:, :, None] * xp.where(exists, self.regularization, 1)
        return (1 - self.regularization) * matrices + added[..., None] * np.eye(exists.shape[1])

    def unpadded(
        self, slopes: Float[np.ndarray, "outputs room"]
    ) -> Float[np.ndarray, "outputs inputs"]:
        """Return the slopes without the inputs that only padded the subset to a larger room."""
        by_band = slopes.reshape(len(slopes), len(self.signals), -1)
        _, columns = np.triu_indices(int(np.sqrt(2 * by_band.shape[2])))
        return by_band[:, :, columns < self.signals.shape[1]].reshape(len(slopes), -1)


def _mean_of_given(
    values: Float[np.ndarray, "trials *axes"], is_given: Marks
) -> Float[np.ndarray, "*axes"]:
    is_counted = is_given.reshape(-1, *[1] * (values.ndim - 1))
    return values.__array_namespace__().where(is_counted, values, 0).sum(axis=0) / is_given.sum()


def _single(values: np.ndarray) -> Any:
    return values.astype(np.float32)
