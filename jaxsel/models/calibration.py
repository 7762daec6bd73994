"""Calibrate a cohort's model to one person."""

import dataclasses
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, listed
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.data.tables.continuous import as_numbers
from jaxsel.data.tables.user_arrays import is_of_mne
from jaxsel.models.fitted import Prior
from jaxsel.models.levels import Levels, Values
from jaxsel.models.own_start import calibrated
from jaxsel.models.trained import TrainedModel, warn_of
from jaxsel.representations.pooling import PooledRepresentation
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.planes import Labelled, Planes, Vectors
from jaxsel.transforms.predictor import TargetScale, bounds_of

FEWEST_TRIALS = 4
_BY_CHANCE = 0.1


def calibrate(
    model: TrainedModel, X: ArrayLike, y: ArrayLike | None = None, *, as_is: bool = False
) -> TrainedModel:
    """Return a cohort's model, fitted to one person's trials. It always starts from the cohort.

    Args:
        model: From `jaxsel.select_cohort`, or saved by `jaxsel select --cohort`.
        X: At least four trials, as `model.predict` takes them. They align the person to the cohort.
            Without labels, the classes must have about their usual shares.
        y: Their labels or targets, which adapt the classifier too, and overrule the cohort's model
            if they clearly contradict it. `None` marks a trial without one.
        as_is: Neither mend nor refuse trials with a faulty channel.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(160, 8)), np.tile([0, 1], 80)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> subjects = np.repeat(["A", "B", "C", "D"], 40)
        >>> selector = jaxsel.Selector(classifier="ridge", max_features=2)
        >>> cohort = jaxsel.select_cohort(selector, X, y, subjects, subject_folds=2)
        >>> new = np.random.default_rng(1).normal(size=(40, 8)) + 5  # a person with an offset
        >>> new[:, :2] += 2 * y[:40, None]
        >>> cohort.model.predict([[5] * 8, [7] * 8]).tolist()
        [1, 1]
        >>> jaxsel.calibrate(cohort.model, new, y[:40]).predict([[5] * 8, [7] * 8]).tolist()
        [0, 1]
    """
    checked_prior(model)
    if is_of_mne(X):
        from jaxsel.models.new_trials import trials_in_mne  # It is slow to import.

        new = trials_in_mne(model, X, as_is, learns_scale=True)
        trials, values, notes = new.X, new.values, new.notes
    else:
        trials, values, notes = model.screened(X, as_is, learns_scale=True)
    own = fitted_to(model, trials, values, y)
    warn_of(notes)
    return own


def fitted_to(
    model: TrainedModel, trials: Raw, values: Values, y: ArrayLike | None
) -> TrainedModel:
    """Calibrate with trials that have been checked."""
    prior = checked_prior(model)
    if len(trials) < FEWEST_TRIALS:
        raise InputError(f"calibrating needs at least {FEWEST_TRIALS} trials, got {len(trials)}")
    answers = np.asarray([None] * len(trials) if y is None else y, dtype=object)
    if answers.shape != (len(trials),):
        raise InputError(f"X has {len(trials)} rows, but y has shape {answers.shape}")
    if (scale := model.predictor.target) is None:
        labels, targets = _indices(model.classes, answers), None
    else:
        labels, targets = _standard_scores(scale, answers)
        lowest, highest = bounds_of(targets).tolist()
        scale = scale._replace(
            lowest=min(lowest, scale.lowest), highest=max(highest, scale.highest)
        )
    representation = cast(PooledRepresentation, model.representation)
    space = representation.space_of_model(model.predictor.model, model.weights, model.imputes)
    planes = Planes(prior.slopes, prior.intercepts)
    is_given, follower = np.ones(len(trials), bool), None
    if model.follows_sessions:
        references_itself = model.references_itself
        follower = representation.fit_follower(trials, is_given, model.weights, references_itself)
    aligned = space.align(trials, is_given).checked()
    if n_labelled := int(np.count_nonzero(labels >= 0)):
        factors, centre = _evened(aligned.vectors, labels, prior)
        weights = ClassWeights(prior.class_weights * factors, prior.is_balanced or None)
        given = Labelled(aligned.vectors - centre, labels, weights, targets)
        slopes, intercepts = calibrated(planes, given, prior.strength, space.n_inputs)
        planes = Planes(slopes, intercepts - slopes @ centre)
    calibrator = prior.labelled_calibrator if n_labelled else prior.unlabelled_calibrator
    return dataclasses.replace(
        model.having_seen(trials, model.references_itself),
        predictor=aligned.predictor(planes)._replace(
            follower=follower, target=scale, calibrator=calibrator
        ),
        levels=Levels.of(values),
        origin=model.origin | {"calibration": {"trials": len(trials), "labelled": n_labelled}},
    )


def _evened(
    vectors: Vectors, labels: Int[np.ndarray, " trials"], prior: Prior
) -> tuple[Float[np.ndarray, " classes"], Float[np.ndarray, " inputs"]]:
    """Return factors on the classes that restore their shares in the cohort, and the centre that
    the trials would then have. Shares that differ only by chance are left as they are."""
    counts = np.bincount(labels[labels >= 0], minlength=len(prior.class_weights))
    if prior.shares is not None and counts.all():
        expected = counts.sum() * prior.shares
        if (
            scipy.special.chdtrc(len(counts) - 1, np.sum((counts - expected) ** 2 / expected))
            < _BY_CHANCE
        ):
            means = [vectors[labels == label].mean(axis=0) for label in range(len(counts))]
            return expected / counts, prior.shares @ means
    return np.ones(len(counts)), np.zeros(vectors.shape[1])


def checked_prior(model: TrainedModel) -> Prior:
    if getattr(model, "prior", None) is None:
        raise InputError("only a cohort's model can be calibrated; `select --cohort` makes one")
    assert model.prior is not None
    return model.prior


def _standard_scores(scale: TargetScale, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 0 for each trial with a target and -1 for the others, and the standard scores."""
    values, is_missing = as_numbers(given), pd.isna(given)
    if strange := list(dict.fromkeys(given[np.isnan(values) & ~is_missing])):
        raise InputError(f"the targets hold {listed(strange, 4)}, but must be finite numbers")
    return -is_missing.astype(int), np.nan_to_num((values - scale.mean) / scale.deviation)


def _indices(classes: list[Any], given: np.ndarray) -> np.ndarray:
    """Return each label's place among the classes, and -1 for a trial without one."""
    indices = pd.Index(classes, dtype=object).get_indexer(given)
    if strange := list(dict.fromkeys(given[(indices < 0) & ~pd.isna(given)])):
        raise InputError(f"the labels hold {listed(strange)}; the classes are {listed(classes)}")
    missing = [name for index, name in enumerate(classes) if index not in indices]
    if missing and indices.min() >= 0:
        # Their mean would be taken for the point between the classes.
        raise InputError(f"there is no trial of class {listed(missing)}; calibrating needs each")
    return indices
