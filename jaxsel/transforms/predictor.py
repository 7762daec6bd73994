"""One classifier trained on all given trials, with what prepares its input."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsel.base.checks import InputError
from jaxsel.classifiers.base import Features, Model
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.scikit_learn import HostModel
from jaxsel.runtime import programs
from jaxsel.runtime.sizing import padded
from jaxsel.search.criteria import predicted
from jaxsel.transforms.probabilities import Calibrator
from jaxsel.transforms.projection import Projection
from jaxsel.transforms.scaling import Scaler
from jaxsel.transforms.sessions import Follower, Timeline

# Trials are decided this many at a time, which bounds a kernel model's memory.
_BLOCK = 256
NOT_FINITE = (
    "the model's output is not finite at row {}: its training diverged, or the values there are "
    "far from those that it was trained on"
)


class TargetScale(NamedTuple):
    """The mean and the standard deviation of a continuous target, over the training trials."""

    mean: float
    deviation: float
    # The bounds of a predicted standard score.
    lowest: float
    highest: float


def bounds_of(scores: Float[np.ndarray, " trials"]) -> Float[np.ndarray, " 2"]:
    """Return the range of the training targets, widened by half of it on each side. A linear model
    would follow one spike of a feature to any value."""
    return np.array([scores.min(), scores.max()]) + np.ptp(scores) * np.array([-0.5, 0.5])


class Predictor(NamedTuple):
    """A fitted classifier, with the steps that prepare raw trials for it."""

    scaler: Scaler
    projection: Projection | None
    model: Model | HostModel
    follower: Follower | None = None
    target: TargetScale | None = None  # of a regressor
    calibrator: Calibrator | None = None  # Files of the first two versions have none.

    def followed(self, X: Float[np.ndarray, "trials ..."]) -> Float[np.ndarray, "trials ..."]:
        """Take the trials for one new session, in the order of their recording."""
        return X if self.follower is None else self.follower.follow(X, Timeline.of_new(len(X)))

    def inputs(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "trials inputs"]:
        scaled = self.scaler.transform(X)
        return scaled if self.projection is None else self.projection.transform(scaled)

    def decisions(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "outputs trials"]:
        return self._apply("decide", X)

    def outputs(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "classes trials"] | None:
        return self._apply("outputs", X)

    def outputs_as_shares(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "trials classes"] | None:
        """Return any outputs, made to sum to 1. A file without a calibrator has only these."""
        outputs = self.outputs(X)
        if outputs is None:
            return None
        outputs = np.where(outputs.any(axis=0), outputs, 1)
        return (outputs / outputs.sum(axis=0)).T

    def labels(self, X: Float[np.ndarray, "trials features ..."]) -> Int[np.ndarray, " trials"]:
        return predicted(self.finite_decisions(X))

    def targets(self, X: Float[np.ndarray, "trials features ..."]) -> Float[np.ndarray, " trials"]:
        assert self.target is not None
        mean, deviation, *bounds = self.target
        return mean + deviation * self.finite_decisions(X)[0].clip(*bounds)

    def finite_decisions(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "outputs trials"]:
        decisions = self.decisions(X)
        if not np.isfinite(decisions).all():
            row = np.isfinite(decisions).all(axis=0).argmin()
            raise InputError(NOT_FINITE.format(row))
        return decisions

    def _apply(self, method: str, X: Float[np.ndarray, "trials features ..."]) -> Any:
        X = self.followed(X)
        if type(self.model) is Hyperplanes:  # Not worth a program, or a trip to the device.
            return _on_planes(self.model, self.inputs(X)) if method == "decide" else None
        parts = []
        for first in range(0, len(X), _BLOCK):
            block = self.inputs(X[first : first + _BLOCK])
            if isinstance(self.model, HostModel):
                part = getattr(self.model, method)(block)
            else:
                with np.errstate(over="ignore"):
                    rows = np.resize(block, (_rows_for(len(X)), *block.shape[1:])).astype(
                        np.float32
                    )
                model, on_device = jax.device_put((self.model, rows))
                part = jax.device_get(programs.call(_predict, model, on_device, static=(method,)))
            if part is None:
                return None
            parts.append(np.asarray(part, dtype=np.float64)[:, : len(block)])
        return np.hstack(parts)


def _on_planes(
    model: Hyperplanes, X: Float[np.ndarray, "trials inputs"]
) -> Float[np.ndarray, "outputs trials"]:
    """Rounded to float32, like the decisions of all other models."""
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.asarray(model.slopes, float) @ X.T + np.asarray(model.intercepts)[:, None]
        return sums.astype(np.float32).astype(float)


def _rows_for(n_trials: int) -> int:
    return padded(1) if n_trials <= padded(1) else _BLOCK


def _predict(model: Model, X: Features, method: str) -> Array | None:
    return getattr(model, method)(X)
