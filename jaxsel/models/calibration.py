"""Calibrate a cohort's model to one person."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.base.checks import listed
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.classifiers.tangent_ridge import TangentPlanes
from jaxsel.models.alignment import FeatureSpace, Space, TangentSpace
from jaxsel.models.planes import Labelled, Planes, adapted
from jaxsel.models.trained import Prior, TrainedModel

FEWEST_TRIALS = 4


def calibrate(model: TrainedModel, X: ArrayLike, y: ArrayLike | None = None) -> TrainedModel:
    """Return a cohort's model, fitted to one person's trials. It always starts from the cohort.

    Args:
        model: From `jaxsel.select_cohort`, or saved by `jaxsel select --cohort`.
        X: At least four trials, as `model.predict` takes them, with the classes in about their
            usual shares. They align the person to the cohort.
        y: Their labels, which adapt the classifier too. `None` marks a trial without one.

    Example:
        `jaxsel.calibrate(jaxsel.load_model(path), X, y).predict(new_X)`
    """
    prior = checked_prior(model)
    trials = model.completed(X)
    if len(trials) < FEWEST_TRIALS:
        raise ValueError(f"calibrating needs at least {FEWEST_TRIALS} trials, got {len(trials)}")
    labels = _indices(model.classes, [None] * len(trials) if y is None else y, len(trials))
    aligned, planes = _space(model).align(trials), Planes(prior.slopes, prior.intercepts)
    if len(rows := np.flatnonzero(labels >= 0)):
        weights = ClassWeights(prior.class_weights, prior.is_balanced or None)
        own = Labelled(aligned.vectors, labels, weights).take(rows)
        (planes,) = adapted(planes, own, np.array([prior.strength]))
    return dataclasses.replace(
        model.having_seen(trials, model.references_itself),
        predictor=aligned.predictor(planes),
        origin=model.origin | {"calibration": {"trials": len(trials), "labelled": len(rows)}},
    )


def checked_prior(model: TrainedModel) -> Prior:
    if getattr(model, "prior", None) is None:
        raise ValueError("only a cohort's model can be calibrated; `select --cohort` makes one")
    assert model.prior is not None
    return model.prior


def _indices(classes: list[Any], y: Any, n_trials: int) -> np.ndarray:
    """-1 for a trial without a label."""
    given = np.asarray(y, dtype=object)
    if given.shape != (n_trials,):
        raise ValueError(f"X has {n_trials} rows, but y has shape {given.shape}")
    indices = pd.Index(classes, dtype=object).get_indexer(given)
    if strange := list(dict.fromkeys(given[(indices < 0) & ~pd.isna(given)])):
        raise ValueError(f"the labels hold {listed(strange)}; the classes are {listed(classes)}")
    missing = [name for index, name in enumerate(classes) if index not in indices]
    if missing and indices.min() >= 0:
        # Their mean would be taken for the point between the classes.
        raise ValueError(f"there is no trial of class {listed(missing)}; calibrating needs each")
    return indices


def _space(model: TrainedModel) -> Space:
    fitted: Any = model.predictor.model
    if not isinstance(model.predictor.model, TangentPlanes):
        return FeatureSpace(model.weights, model.imputes)
    n_channels = model.predictor.scaler.offset.shape[1]
    return TangentSpace(fitted.channels, fitted.signals, float(fitted.regularization), n_channels)
