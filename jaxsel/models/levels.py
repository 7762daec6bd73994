"""Where a model's training trials lay, feature by feature, and how far new trials are from that."""

import warnings
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.representations import Representation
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
# Another day moves features by a few standard deviations, and another unit by dozens.
_FARTHEST, _LARGEST_RATIO, _FEWEST_TRIALS, _MOST_COMPARED = 12, 300, 5, 200
OFF_SCALE = (
    "the features are far from those that the model was trained on; check that their unit "
    "is the same"
)


class Levels(NamedTuple):
    """Each feature's extremes, usual range and centre. NaN where they are unknown."""

    least: Float[np.ndarray, " features"]
    low: Float[np.ndarray, " features"]
    centre: Float[np.ndarray, " features"]
    high: Float[np.ndarray, " features"]
    most: Float[np.ndarray, " features"]

    @classmethod
    def of(cls, values: Values) -> Self:
        """Measure the levels. The centre is between the quartiles, since the median of two classes
        can be either's."""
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


def levels_in_scaler(scaler: Scaler, values: Values, representation: Representation) -> Levels:
    """Return what a scaler tells of the training trials, for a model that has no levels.

    It does not say whether it is a standard one or one onto a range, so the new values decide.
    """
    is_known = scaler.factor != 0
    spread = 1 / np.where(is_known, scaler.factor, np.nan)
    if representation.gain_power is not None:
        variances = spread[:, 0] ** (2 / representation.gain_power)
        return Levels.around(np.log(variances), np.log(_BETWEEN_CHANNELS))
    if not scaler.offset.any() and np.all(scaler.factor == 1):
        return Levels.around(np.full(len(spread), np.nan), np.nan)
    scaled = (values - scaler.offset) / spread
    # From one trial to the next, a normal feature moves by about its standard deviation.
    is_wide = len(values) < ENOUGH_TRIALS or median(abs(np.diff(scaled, axis=0))) > _RANGE_SPREAD
    if is_wide and 1 < median(scaled) < _RANGE_TOP:
        return Levels.around(scaler.offset + spread * _RANGE_TOP / 2, spread * _RANGE_TOP / 2)
    return Levels.around(scaler.offset, USUAL_DEVIATIONS * spread)


def is_off_scale(
    X: Float[np.ndarray, "trials features ..."],
    scaler: Scaler,
    support: Bool[np.ndarray, " features"],
    representation: Representation,
) -> bool:
    """Whether new trials are on another scale than the training trials. The typical kept feature
    decides, so that one artifact does not count."""
    scaled = scaler.transform(X[:: 1 + len(X) // _MOST_COMPARED])
    if representation.gain_power is not None:
        level = np.median(representation.magnitudes(scaled)[:, support])
        return not 1 / _LARGEST_RATIO < level < _LARGEST_RATIO
    if not scaler.offset.any() and np.all(scaler.factor == 1):
        return False  # Without scaling, a model does not know its features' size.
    kept = scaled[:, support & (scaler.factor != 0)]
    if not kept.size:
        return False
    spread = np.median(kept.std(axis=0)) if len(np.unique(kept, axis=0)) >= _FEWEST_TRIALS else 1
    is_far = np.median(np.abs(np.median(kept, axis=0))) > _FARTHEST
    return bool(is_far or 0 < spread < 1 / _LARGEST_RATIO or spread > _LARGEST_RATIO)


def quantiles(values: Values, shares: list[float]) -> Float[np.ndarray, "shares features"]:
    """Return each column's quantiles, without NaN. NumPy's `nanquantile` loops over the columns."""
    ordered = np.sort(values.astype(float), axis=0)
    places = np.outer(shares, (np.sum(~np.isnan(ordered), axis=0) - 1).clip(0))
    below, above = (
        np.take_along_axis(ordered, rounded(places).astype(int), 0)
        for rounded in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        return below + (places % 1) * (above - below)


def median(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return the median of the values that are not NaN, and NaN if there are none."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, axis=axis)
