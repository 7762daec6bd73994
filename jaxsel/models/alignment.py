"""Bring each subject's trials to a common ground, without labels.

A subset defines a space of vectors. Features are standardized per subject. Covariances are whitened
by the subject's mean, and mapped to the tangent space there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxsel.classifiers.base import Classifier
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.montage import derivations
from jaxsel.classifiers.stacks import MOST_CONDITION
from jaxsel.classifiers.tangent_ridge import LEAST_VARIANCE, TangentPlanes, TangentRidge, triangle
from jaxsel.models.planes import Planes, Vectors
from jaxsel.models.predictor import Predictor
from jaxsel.models.scaling import Scaler, fit_scaler

Raw: TypeAlias = Float[np.ndarray, "trials features ..."]
Matrices: TypeAlias = Float[np.ndarray, "trials bands signals signals"]


class Aligned(NamedTuple):
    """What was learned from some of a subject's trials."""

    vectors: Vectors  # of those trials
    transform: Callable[[Raw], Vectors]
    predictor: Callable[[Planes], Predictor]  # applies planes over the vectors to raw trials


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    weights: Float[np.ndarray, " features"]
    imputes: bool

    def align(self, X: Raw) -> Aligned:
        kept = np.flatnonzero(self.weights)
        own = fit_scaler(X[:, kept], "standard", self.imputes)
        own = own._replace(factor=own.factor * self.weights[kept])

        def predictor(planes: Planes) -> Predictor:
            scaler = Scaler._make(None if part is None else self._spread(part) for part in own)
            parts = self._spread(planes.slopes), planes.intercepts
            return Predictor(scaler, None, Hyperplanes(*map(_single, parts)))

        return Aligned(own.transform(X[:, kept]), lambda X: own.transform(X[:, kept]), predictor)

    def importance(self, planes: Planes) -> Float[np.ndarray, " features"]:
        return self._spread(np.sum(planes.slopes**2, axis=0))

    def _spread(self, values: Float[np.ndarray, "... kept"]) -> Float[np.ndarray, "... features"]:
        whole = np.zeros((*values.shape[:-1], len(self.weights)))
        whole[..., self.weights != 0] = values
        return whole


@dataclass(frozen=True, eq=False)
class TangentSpace:
    """The float64 counterpart of `TangentPlanes`, with the same order of inputs."""

    channels: Int[np.ndarray, "bands kept"]
    signals: Float[np.ndarray, "bands signals kept"]
    regularization: float
    n_channels: int

    def align(self, X: Raw) -> Aligned:
        matrices = self.matrices(X)
        levels = np.trace(matrices.mean(axis=0), axis1=1, axis2=2) / matrices.shape[-1]
        factors = 1 / np.where(levels > 0, levels, 1)[:, None, None]
        floor = LEAST_VARIANCE * np.eye(matrices.shape[-1])
        whitening = _apply(lambda values: values**-0.5, factors * matrices.mean(axis=0) + floor)
        places, lengths = triangle(self.signals)

        def mapped(own: Matrices) -> Vectors:
            logarithms = _apply(np.log, whitening @ (factors * own + floor) @ whitening)
            entries = logarithms.reshape(*own.shape[:2], -1)[:, :, places] * lengths
            return entries.reshape(len(own), -1)

        vectors = mapped(matrices)
        centre = vectors.mean(axis=0)

        def predictor(planes: Planes) -> Predictor:
            scale = np.repeat(factors, self.n_channels**2).reshape(-1, self.n_channels)
            parts = planes.slopes, planes.intercepts - planes.slopes @ centre
            arrays = map(_single, (self.signals, np.array(self.regularization), whitening))
            model = TangentPlanes(self.channels, *arrays, Hyperplanes(*map(_single, parts)))  # type: ignore[call-arg,arg-type]
            return Predictor(Scaler(np.zeros_like(scale), scale), None, model)

        return Aligned(vectors - centre, lambda X: mapped(self.matrices(X)) - centre, predictor)

    def matrices(self, X: Raw) -> Matrices:
        """The signals' regularized covariances. Those that only pad get the mean variance."""
        rows = self._features[:, :, None]
        signals, exists = self.signals.astype(float), self.signals.any(axis=2)
        matrices = signals @ X[:, rows, self.channels[:, None, :]] @ signals.mT
        levels = np.trace(matrices, axis1=2, axis2=3) / exists.sum(axis=1).clip(1)
        added = levels[:, :, None] * np.where(exists, self.regularization, 1)
        return (1 - self.regularization) * matrices + added[..., None] * np.eye(exists.shape[1])

    def importance(self, planes: Planes) -> Float[np.ndarray, " features"]:
        """The slopes form a symmetric matrix over a band's channels. This is each row's energy."""
        (places, lengths), (n_bands, n, _) = triangle(self.signals), self.signals.shape
        upper = np.zeros((len(planes.slopes), n_bands, n * n))
        upper[:, :, places] = planes.slopes.reshape(len(upper), n_bands, -1) * lengths / 2
        upper = upper.reshape(-1, n_bands, n, n)
        energies = np.sum((self.signals.mT @ (upper + upper.mT) @ self.signals) ** 2, axis=(0, 3))
        return np.bincount(self._features.ravel(), energies.ravel(), n_bands * self.n_channels)

    @property
    def _features(self) -> Int[np.ndarray, "bands kept"]:
        return np.arange(len(self.channels))[:, None] * self.n_channels + self.channels


Space: TypeAlias = FeatureSpace | TangentSpace


def space_of(
    classifier: Classifier, weights: Float[np.ndarray, " features"], X: Raw, imputes: bool
) -> Space:
    """X only tells how many channels there are."""
    if not isinstance(classifier, TangentRidge):
        return FeatureSpace(weights, imputes)
    is_on = (weights != 0).reshape(-1, X.shape[2])
    channels = np.argsort(~is_on, axis=1, kind="stable")[:, : is_on.sum(axis=1).max()]
    signals = derivations(np.take_along_axis(is_on, channels, 1), classifier.references_itself)
    return TangentSpace(channels.astype(np.int32), signals, classifier.regularization, X.shape[2])


def _apply(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    """To the eigenvalues of symmetric matrices."""
    values, axes = np.linalg.eigh(matrices)
    if np.any(values[..., 0] * MOST_CONDITION <= values[..., -1]):
        raise ValueError(
            "a covariance is too near to singular for an accurate logarithm; raise the "
            "classifier's regularization"
        )
    return (axes * function(values)[..., None, :]) @ axes.mT


def _single(values: np.ndarray) -> Any:
    return values.astype(np.float32)
