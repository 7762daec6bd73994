"""Linear models of aligned trials: a plain ridge, and a ridge that starts from another model.

All of it runs in float64. `fit_planes` runs on the device, and the rest also on NumPy's arrays.
"""

from typing import NamedTuple, TypeAlias, cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.settings import ClassWeights
from jaxsel.classifiers.solvers.least_squares import (
    Centres,
    signs_of,
    solve_among_trials,
    solve_ridge,
)
from jaxsel.transforms.matrices import eigh

Vectors: TypeAlias = Float[np.ndarray, "trials inputs"]
Outputs: TypeAlias = Float[np.ndarray, "*models outputs trials"]
_STRENGTHS = np.logspace(-2, 4, 13)


class Planes(NamedTuple):
    """One or more linear models, each with slopes and an intercept for each output."""

    slopes: Float[np.ndarray, "*models outputs inputs"]
    intercepts: Float[np.ndarray, "*models outputs"]

    def decide(self, X: Vectors) -> Outputs:
        return self.slopes @ X.T + self.intercepts[..., None]


class Labelled(NamedTuple):
    """Aligned trials with their labels, and what each class counts."""

    X: Vectors
    labels: Int[np.ndarray, " trials"]  # -1 for a trial that does not count
    class_weights: ClassWeights
    targets: Float[np.ndarray, " trials"] | None = None  # standard scores, where all labels are 0

    @property
    def one_hot(self) -> Bool[np.ndarray, "trials classes"]:
        return self.labels[:, None] == np.arange(np.size(self.class_weights.given))

    @property
    def signs(self) -> Outputs:
        """The targets of +1 and -1, as in `signs_of`, or the continuous ones."""
        return signs_of(self.one_hot.astype(float)) if self.targets is None else self.targets[None]

    @property
    def counts(self) -> Float[np.ndarray, " trials"]:
        """How much each trial counts."""
        one_hot = self.one_hot.astype(float)
        if self.class_weights.balanced is None:
            return one_hot @ self.class_weights.given
        return one_hot @ (one_hot.sum() / (one_hot.shape[1] * one_hot.sum(axis=0).clip(1)))

    def only(self, is_counted: Bool[np.ndarray, " trials"]) -> "Labelled":
        """Return the trials with only these counting."""
        return self._replace(labels=self.X.__array_namespace__().where(is_counted, self.labels, -1))

    def squared_error(self, planes: Planes) -> Float[np.ndarray, "*models"]:
        """Return each model's mean squared error, over the outputs and the trials that count."""
        by_trial = ((planes.decide(self.X) - self.signs) ** 2).mean(axis=-2)
        return by_trial @ self.counts / self.counts.sum()


def fit_planes(
    trials: Labelled,
    alpha: Float[ArrayLike, ""],
    kernel: Float[ArrayLike, "trials trials"] | None = None,
) -> Planes:
    """Train `classifiers.Ridge` on the trials that count.

    It is solved among the inputs, or among the trials if `kernel` gives their products X @ X.T.
    Trace it under `double_precision`.
    """
    X, signs, counts = map(jnp.asarray, (trials.X, trials.signs, trials.counts))
    shares = counts / counts.sum()
    roots = jnp.sqrt(counts)
    # `Centres.of` and `Products.of` take the trials last. Transposing X for them would copy it for
    # each fold, and take up to half as long again.
    centres = Centres(shares @ X, signs @ shares)
    if kernel is None:
        centred = (X - centres.inputs) * roots[:, None]
        targets = (signs - centres.signs[:, None]) * roots
        slopes = solve_ridge(centred.T @ centred, alpha, targets @ centred)
    else:
        kernel = jnp.asarray(kernel)
        along = X @ centres.inputs
        solution, _, _ = solve_among_trials(kernel, along, signs, counts, alpha, solve_ridge)
        duals = solution * roots
        slopes = duals @ X - duals.sum(axis=1, keepdims=True) * centres.inputs
    return Planes._make((slopes, centres.intercepts(slopes)))


def validated_ridge(trials: Labelled, n_inputs: Int[np.ndarray, ""] | int) -> Planes:
    """Train a ridge on a target, with the strength that predicts each third of the trials that
    count best from the others. The thirds are contiguous, since the target may drift."""
    is_counted = trials.labels >= 0
    thirds = 3 * (jnp.cumsum(is_counted) - 1) // jnp.sum(is_counted)

    def ridges(part: Labelled) -> Planes:
        mean = part.signs @ part.counts / part.counts.sum()
        return adapted(Planes(0 * part.X[:1], mean), part, _STRENGTHS, n_inputs)

    def errors(third: Array) -> np.ndarray:
        is_tested = cast(np.ndarray, thirds == third)
        return trials.only(is_tested).squared_error(ridges(trials.only(~is_tested)))

    best = jnp.argmin(jnp.sum(lax.map(errors, jnp.arange(3)), axis=0))
    return Planes._make(part[best] for part in ridges(trials))


def adapted(
    start: Planes,
    trials: Labelled,
    strengths: Float[np.ndarray, " models"],
    n_inputs: Int[np.ndarray, ""] | int,
) -> Planes:
    """Adapt a model to these trials, once for each strength:

        minimize  |signs - Xw|^2 + strength * |w - start|^2

    The `n_inputs` columns of X that do not only pad are scaled to a mean square of 1 for this, so
    a strength is how many trials `start` is worth.
    """
    xp = trials.X.__array_namespace__()
    is_counted = trials.labels >= 0
    counted = xp.where(is_counted[:, None], trials.X, 0)
    roots = xp.sqrt(trials.counts)
    unit = xp.sqrt((counted**2).sum() / (is_counted.sum() * n_inputs))
    unit = xp.where(unit > 0, unit, 1)
    X = xp.column_stack([counted / unit, xp.ones(len(roots))]) * roots[:, None]
    errors = (trials.signs - start.decide(counted)) * roots
    is_tall = len(X) >= X.shape[1]
    values, axes = eigh(X.T @ X if is_tall else X @ X.T)
    along = (errors @ X if is_tall else errors) @ axes
    steps = (along / (values + strengths[:, None, None])) @ axes.T
    steps = steps if is_tall else steps @ X
    return Planes(start.slopes + steps[..., :-1] / unit, start.intercepts + steps[..., -1])
