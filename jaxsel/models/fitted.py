"""A final model with the names and the recipe that apply it to new trials."""

import hashlib
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Shaped, UInt64
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, listed
from jaxsel.data.signals.channels import respelled
from jaxsel.data.tables.frames import (
    column_names,
    counting,
    has_text_names,
    only_counts,
    spelled_as,
)
from jaxsel.data.tables.table import numbered_names
from jaxsel.data.tables.user_arrays import checked_matrix
from jaxsel.models.levels import OFF_SCALE, Levels, Values, is_off_scale
from jaxsel.models.screening import Screen, Screened
from jaxsel.representations import Representation, representation_named
from jaxsel.search.criteria import predicted
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.predictor import Predictor
from jaxsel.transforms.probabilities import Calibrator


class Prior(NamedTuple):
    """A cohort's model of aligned trials, from which each person's starts."""

    slopes: Float[np.ndarray, "outputs inputs"]
    intercepts: Float[np.ndarray, " outputs"]
    strength: float  # how many of the person's own trials it is worth
    class_weights: Float[np.ndarray, " classes"]
    is_balanced: bool
    shares: Float[np.ndarray, " classes"] | None = None  # of the classes among its trials
    # For a person who was aligned without labels, and for one who gave them.
    unlabelled_calibrator: Calibrator | None = None
    labelled_calibrator: Calibrator | None = None


@dataclass(frozen=True, eq=False)
class FittedModel:
    """All that a `TrainedModel` knows, which the readers of new trials need."""

    classes: list[Any]
    feature_names: list[str] = field(repr=False)
    weights: Float[np.ndarray, " features"] = field(repr=False)
    predictor: Predictor = field(repr=False)
    fingerprints: UInt64[np.ndarray, " trials"] = field(  # of the training trials
        repr=False, default_factory=lambda: np.zeros(0, np.uint64)
    )
    origin: dict[str, Any] = field(repr=False, default_factory=dict)
    prior: Prior | None = field(repr=False, default=None)
    # A montage that is its own reference knows its training trials by these, not by fingerprints.
    log_variances: Float[np.ndarray, "trials kept"] | None = field(repr=False, default=None)
    bank: dict[str, Any] | None = field(repr=False, default=None)  # the representation's JSON
    levels: Levels | None = field(repr=False, default=None)  # of the training trials
    takes: str = field(repr=False, default="")

    def __post_init__(self) -> None:
        if not self.takes:  # Files of the first two versions tell it by their parts.
            of_arrays = "table" if self.predictor.scaler.offset.ndim == 1 else "covariances"
            object.__setattr__(self, "takes", of_arrays if self.bank is None else "bank")

    @cached_property
    def representation(self) -> Representation:
        return representation_named(self.takes).restored(
            self.bank, self.predictor.scaler.offset.shape
        )

    @property
    def has_target(self) -> bool:
        """Whether it predicts a continuous target. It then has no `classes`."""
        return self.predictor.target is not None

    @property
    def follows_sessions(self) -> bool:
        """Whether it takes the trials that it is given for one session, in their order."""
        return self.predictor.follower is not None

    @property
    def kept_names(self) -> list[str]:
        """The features that new trials must have."""
        return [self.feature_names[column] for column in np.flatnonzero(self.weights)]

    @property
    def imputes(self) -> bool:
        return self.predictor.scaler.fill is not None

    @property
    def references_itself(self) -> bool:
        """Whether the kept channels are all that must be recorded."""
        return self.log_variances is not None

    @property
    def caveats(self) -> list[str]:
        """Why its held-out score may not hold on new trials."""
        return list(self.origin.get("caveats", ()))

    def said_of(
        self, trials: Raw
    ) -> tuple[Shaped[np.ndarray, " trials"], Float[np.ndarray, "trials classes"] | None]:
        """Return each `completed` trial's class or target, and any probabilities."""
        if self.has_target:
            return self.predictor.targets(trials), None
        decisions, calibrator = self.predictor.finite_decisions(trials), self.predictor.calibrator
        chances = (
            self.predictor.outputs_as_shares(trials)
            if calibrator is None
            else calibrator.probabilities(decisions)
        )
        return np.array(self.classes)[predicted(decisions)], chances

    @cached_property
    def screen(self) -> Screen:
        levels, is_kept = self.levels, self.weights != 0
        if levels is None and self.log_variances is not None:
            own = self.log_variances[-self.origin.get("calibration", {}).get("trials", 0) :]
            values = np.full((len(own), len(is_kept)), np.nan)
            values[:, is_kept] = np.where(own > np.log(np.finfo(float).tiny), own, np.nan)
            levels = Levels.of(values)
        parts = self.predictor, self.origin, levels, self.representation, self.references_itself
        return Screen(self.feature_names, is_kept, *parts)

    def screened(self, X: ArrayLike, as_is: bool = False, learns_scale: bool = False) -> Screened:
        trials = self.completed(X)
        values = self._given_values(X, trials)
        return self.screened_input(trials, values, as_is, learns_scale)

    def screened_input(
        self, trials: Raw, values: Values, as_is: bool, learns_scale: bool
    ) -> Screened:
        """Mend or refuse new trials. Training trials stay, or they would pass for new ones."""
        if as_is or self.has_seen(trials).any():
            return Screened(trials, values)
        return self.screen.screened(trials, values, learns_scale)

    def _given_values(self, X: Any, trials: Raw) -> Values:
        """Return those of the features that are not kept too, where X has them."""
        if not self.representation.has_plain_columns:
            return self.screen.values(trials)
        values = np.where(self.weights != 0, trials, np.nan)
        if (own := column_names(X)) is None or only_counts(own):
            is_whole = np.shape(X) == values.shape and np.array_equal(
                np.asarray(X, float)[:, self.weights != 0], values[:, self.weights != 0], True
            )
            return np.asarray(X, float) if is_whole else values
        names = self.origin.get("columns") or self.feature_names
        place_of = {name: place for place, name in enumerate(spelled_as(own, names))}
        for column in np.flatnonzero(self.weights == 0):
            if (place := place_of.get(names[column])) is not None:
                values[:, column] = pd.to_numeric(X.iloc[:, place], errors="coerce")
        return np.where(np.isfinite(values), values, np.nan)

    def warn_if_off_scale(self, trials: Raw) -> None:
        """Warn of another unit and mend nothing, since a `Selector` must treat each trial on its
        own."""
        if is_off_scale(trials, self.predictor.scaler, self.weights != 0, self.representation):
            warnings.warn(OFF_SCALE, stacklevel=3)

    def was_trained_on(self, X: ArrayLike) -> Bool[np.ndarray, " trials"]:
        """Whether each trial's kept features equal those of a training trial."""
        return self.has_seen(self.completed(X))

    def has_seen(self, trials: Raw) -> Bool[np.ndarray, " trials"]:
        """Whether each of these `completed` trials is a training trial."""
        if self.log_variances is None:
            return np.isin(self._fingerprints_of(trials), self.fingerprints)
        # Under another reference they are equal only up to rounding. Two channels give one number.
        slack = 1e-4 if np.count_nonzero(self.weights) > 2 else 1e-6
        distances, _ = scipy.spatial.KDTree(self.log_variances).query(
            self._log_variances_of(trials)
        )
        return distances < slack

    def having_seen(self, X: Raw, references_itself: bool) -> Self:
        """Return the model with these among its training trials, and with their levels."""
        values = self.representation.levels(X, self.weights != 0 if references_itself else None)
        own = replace(self, levels=Levels.of(values))
        if not references_itself:
            return replace(own, fingerprints=np.r_[self.fingerprints, self._fingerprints_of(X)])
        parts = self.log_variances, self._log_variances_of(X)
        return replace(own, log_variances=np.vstack([each for each in parts if each is not None]))

    def _fingerprints_of(self, X: Raw) -> UInt64[np.ndarray, " trials"]:
        """Hash each trial, rounded to float32 so that it survives another order of summation."""
        values = self.representation.identifying_values(X)[:, self.weights != 0]
        with np.errstate(over="ignore"):
            rows = values.astype("<f4") + 0  # Adding 0 turns -0 into 0.
        digests = (hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
        return np.frombuffer(b"".join(digests), "<u8")

    def _log_variances_of(self, X: Raw) -> Float[np.ndarray, "trials kept"]:
        variances = self.representation.own_variances(X, self.weights != 0)
        return np.log(variances.clip(np.finfo(float).tiny))

    def check(self) -> None:
        n_features = len(self.feature_names)
        shapes = {part.shape for part in self.predictor.scaler if part is not None}
        if len(shapes) > 1 or {self.weights.shape, shapes.pop()[:1]} != {(n_features,)}:
            raise InputError(f"there are {n_features} names, but another number of features")
        if any(part.shape != (n_features,) for part in self.levels or ()):
            raise InputError(f"there are {n_features} names, but another number of levels")
        if not all(isinstance(name, str) for name in self.feature_names) or not self.weights.any():
            raise InputError("it names no feature to keep")
        n_outputs = len(self.predictor.decisions(self.predictor.scaler.offset[None]))
        if max(n_outputs, 2) != (2 if self.has_target else len(self.classes)):
            raise InputError(f"there are {len(self.classes)} classes, but {n_outputs} outputs")

    def completed(self, X: ArrayLike) -> Float[np.ndarray, "trials features ..."]:
        """Check new trials, and return them with all features. Those that are not kept have no
        effect, so any value can stand in for them."""
        if not self.representation.has_plain_columns:
            return self.representation.completed(X, self.weights != 0)
        kept = np.flatnonzero(self.weights)
        if (own := column_names(X)) is not None:
            X = self._kept_columns(X, own)
        given = checked_matrix(X, allow_nan=self.imputes)
        if given.shape[1] not in (len(kept), len(self.weights)):
            raise InputError(
                f"X has {given.shape[1]} columns, but the model keeps {len(kept)} features of "
                f"{len(self.weights)}"
            )
        complete = np.tile(self.predictor.scaler.offset, (len(given), 1))
        complete[:, kept] = given if given.shape[1] == len(kept) else given[:, kept]
        return complete

    def _kept_columns(self, X: Any, own: list[str]) -> Any:
        """Take the kept columns from a DataFrame by name. Columns that only count from 0 go by
        position, unless the model knows those names."""
        names = self.origin.get("columns") or self.feature_names
        own = respelled(spelled_as(own, names), names)
        if set(self.kept_names) <= set(own):
            names = self.feature_names
        elif names == numbered_names(len(names)) and not has_text_names(X):
            names = counting(len(names))
        wanted = [names[column] for column in np.flatnonzero(self.weights)]
        missing = [name for name in wanted if name not in own]
        is_array = only_counts(own) or (only_counts(names) and not has_text_names(X))
        if missing and is_array:
            return X
        if missing:
            raise InputError(f"X lacks the columns {listed(missing)}")
        if sum(name in set(wanted) for name in own) > len(wanted):
            raise InputError("X has a kept column twice")
        if only_counts(names) and not set(own) <= set(names):
            return X
        return X.iloc[:, [own.index(name) for name in wanted]]
