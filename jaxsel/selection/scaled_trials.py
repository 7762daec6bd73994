"""Bring one run's training and test trials into the form that a classifier takes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxsel.representations import Representation
from jaxsel.search.kernel import AnyValues, as_one_hot
from jaxsel.selection.corrections import Correction
from jaxsel.selection.runs import TrialRows
from jaxsel.selection.targets import RunTargets, as_poles
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.scaling import Scaler
from jaxsel.transforms.sessions import Timeline


class ScaledTrials(NamedTuple):
    """Trials as a classifier takes them. Rows that only pad have no class."""

    X: Float[AnyValues, "*runs rows features"]  # A representation may add axes.
    one_hot: Float[AnyValues, "*runs rows classes"]


def timeline_of(
    rows: list[TrialRows], sessions: Int[np.ndarray, " all_rows"] | None
) -> Timeline | None:
    """Describe each run's training rows, and after them its test rows."""
    if sessions is None:
        return None
    places, labels = (np.hstack(parts) for parts in zip(*rows, strict=True))
    is_known = (labels >= 0) & (np.arange(labels.shape[1]) < rows[0].labels.shape[1])
    return Timeline(np.where(labels >= 0, sessions[places], -1), places, is_known)


def scale(
    X: Float[np.ndarray, "rows features ..."],
    run: tuple[
        list[TrialRows], Timeline | None, Float[np.ndarray, " train"] | None, RunTargets | None
    ],
    representation: Representation,
    scaling: str,
    imputes: bool,
    n_classes: int,
) -> tuple[ScaledTrials, ScaledTrials, Scaler]:
    """Align one run's sessions, and scale its trials by the training rows alone."""
    (train, test), timeline, sample_weight, targets = run
    parts = [X[train.trials], X[test.trials]]
    if timeline is not None:
        both, everything = X[timeline.places], np.ones(X.shape[1])
        follower = representation.fit_follower(both, timeline.is_known, everything, False)
        aligned = follower.follow(both, timeline)
        parts = [aligned[: len(train.trials)], aligned[len(train.trials) :]]
    scaler = representation.fit_scaler(parts[0], scaling, imputes, train.labels >= 0, sample_weight)

    marks = [as_one_hot(part.labels, n_classes) for part in (train, test)]
    if targets is not None:  # Its trials all have the first class, and its padding has none.
        marks = [own[:, :1] * as_poles(z) for own, z in zip(marks, targets[:2], strict=True)]
    scaled = map(_padded, map(scaler.transform, parts), marks)
    return next(scaled), next(scaled), scaler


def correct(
    suspects: Suspects | None,
    run: tuple[list[ScaledTrials], Timeline | None, np.ndarray],
    correction: Correction,
) -> tuple[ScaledTrials, ScaledTrials]:
    """Apply a correction that is fitted on the training rows alone."""
    (train, test), timeline, weights = run
    X = jnp.concatenate([train.X, test.X]).astype(float)
    is_known = jnp.pad(train.one_hot.any(axis=1), (0, len(test.X)))
    both, n_train = correction.apply(X, is_known, timeline, weights, suspects), len(train.X)
    return _padded(both[:n_train], train.one_hot), _padded(both[n_train:], test.one_hot)


def _padded(X: AnyValues, one_hot: AnyValues) -> ScaledTrials:
    """Zero the rows that have no class."""
    is_real = one_hot.any(axis=1).reshape(-1, *[1] * (X.ndim - 1))
    return ScaledTrials(jnp.where(is_real, X, 0).astype(np.float32), one_hot)
