"""A new representation: raw signals, as trials x channels x samples, with a classifier for them."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.base import Classifier, Fit, Memory, Model, Trainer
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.solvers.least_squares import fit_ridge, signs_of
from jaxsel.representations import Representation


@dataclass(frozen=True)
class SignalRepresentation(Representation):
    name: ClassVar[str] = "signals"


def log_power(X):
    """A channel that is switched off holds zeros."""
    power = jnp.mean(X**2, axis=2)
    return jnp.log(jnp.where(power > 0, power, 1))


@traced
class PowerPlanes(Model):
    planes: Hyperplanes

    def decide(self, X):
        return self.planes.decide(log_power(X))


@traced
class PowerTrainer(Trainer):
    def fit(self, shared, one_hot, weights, rows):
        slopes, intercepts = fit_ridge(
            log_power(shared).T * weights[:, None], signs_of(one_hot), rows, 1.0
        )
        planes = Hyperplanes(slopes * weights[None, :], intercepts)
        return Fit(PowerPlanes(planes), jnp.bool_(True))

    def memory(self, sizes):
        return Memory(per_fit=4 * sizes.trials * sizes.features)


@dataclass(frozen=True)
class PowerRidge(Classifier):
    """A ridge on each kept channel's log power."""

    takes: ClassVar[str] = "signals"

    def trainer(self, classes):
        return PowerTrainer()
