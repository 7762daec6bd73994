"""Where a model's training trials lay, feature by feature, and how far new trials are from that."""

import warnings
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.data.tables.covariance_arrays import as_table, own_variances
from jaxsel.transforms.scaling import Scaler

# A table's features, or the log variances of covariances or a bank. NaN where unknown.
Values: TypeAlias = Float[np.ndarray, "trials features"]

# Fewer trials tell little of their file's centre and spread.
ENOUGH_TRIALS = 8
_MOST_TRIALS = 1000
# The share of the trials that lies beyond each end of the usual range, and that end for a normal
# distribution, in standard deviations.
_TAIL, USUAL_DEVIATIONS = 0.04, 1.75
# New trials' standard deviation is about 1 after standard scaling, and 2 after that onto [0, 10].
_RANGE_SPREAD, _RANGE_TOP = 1.3, 10
# A channel's variance is within this factor of the mean of all channels.
_BETWEEN_CHANNELS = 9


class Levels(NamedTuple):
    """Each feature's extremes, usual range and centre. NaN where they are unknown."""

    least: Float[np.ndarray, " features"]
    low: Float[np.ndarray, " features"]
    centre: Float[np.ndarray, " features"]
    high: Float[np.ndarray, " features"]
    most: Float[np.ndarray, " features"]

    @classmethod
    def of(cls, values: Values) -> Self:
        """The centre is between the quartiles, since the median of two classes can be either's."""
        shares = [0, _TAIL, 0.25, 0.75, 1 - _TAIL, 1]
        least, low, first, third, high, most = quantiles(
            values[:: 1 + len(values) // _MOST_TRIALS], shares
        )
        return cls(least, low, (first + third) / 2, high, most)

    @classmethod
    def around(
        cls, centre: Float[np.ndarray, " features"], reach: Float[np.ndarray, " features"] | float
    ) -> Self:
        return cls(*(centre + step * reach for step in (-2, -1, 0, 1, 2)))

    def is_far(self, values: Values, widths: float) -> Bool[np.ndarray, "trials features"]:
        """Whether a value is beyond all training trials, and so many usual ranges from that one."""
        margin = np.where(self.high > self.low, widths * (self.high - self.low), np.nan)
        is_below = values < np.minimum(self.low - margin, self.least)
        return is_below | (values > np.maximum(self.high + margin, self.most))


def levels_in_scaler(scaler: Scaler, values: Values, is_bank: bool) -> Levels:
    """Return what a scaler tells of the training trials, for a model that has no levels.

    It does not say whether it is a standard one or one onto a range, so the new values decide.
    """
    is_known = scaler.factor != 0
    spread = 1 / np.where(is_known, scaler.factor, np.nan)
    if spread.ndim > 1:
        variances = spread[:, 0] ** 2 if is_bank else spread[:, 0]
        return Levels.around(np.log(variances), np.log(_BETWEEN_CHANNELS))
    if not scaler.offset.any() and np.all(scaler.factor == 1):
        return Levels.around(np.full(len(spread), np.nan), np.nan)
    scaled = (values - scaler.offset) / spread
    # From one trial to the next, a normal feature moves by about its standard deviation.
    is_wide = len(values) < ENOUGH_TRIALS or median(abs(np.diff(scaled, axis=0))) > _RANGE_SPREAD
    if is_wide and 1 < median(scaled) < _RANGE_TOP:
        return Levels.around(scaler.offset + spread * _RANGE_TOP / 2, spread * _RANGE_TOP / 2)
    return Levels.around(scaler.offset, USUAL_DEVIATIONS * spread)


def values_of(
    X: Float[np.ndarray, "trials features ..."],
    is_bank: bool,
    montage: Bool[np.ndarray, " features"] | None,
) -> Values:
    """A `montage` is its own reference, so only its channels have a level."""
    if X.ndim == 2:
        return X
    if montage is None:
        variances = np.mean(np.square(X, dtype=float), axis=2) if is_bank else as_table(X)
    else:
        variances = np.zeros(X.shape[:2])
        if is_bank:
            kept = X[:, montage].astype(float)
            variances[:, montage] = np.sum((kept - kept.mean(axis=1, keepdims=True)) ** 2, axis=2)
        else:
            variances[:, montage] = own_variances(X, montage)
    # A channel that is 0 throughout was not given, and one that is 0 in some trials is flat there.
    floor = np.where((variances > 0).any(axis=0), np.finfo(np.float32).tiny, np.nan)
    return np.log(np.maximum(variances.astype(float), floor))


def quantiles(values: Values, shares: list[float]) -> Float[np.ndarray, "shares features"]:
    """Without NaN. NumPy's `nanquantile` loops over the columns."""
    ordered = np.sort(values.astype(float), axis=0)
    places = np.outer(shares, (np.sum(~np.isnan(ordered), axis=0) - 1).clip(0))
    below, above = (
        np.take_along_axis(ordered, rounded(places).astype(int), 0)
        for rounded in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        return below + (places % 1) * (above - below)


def median(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Of those that are not NaN, and NaN if there are none."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, axis=axis)
