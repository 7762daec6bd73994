"""Scale features in float64: EEG power near 1e-12 V^2 has squares beyond float32.

The same code serves NumPy's arrays on the host and JAX's on the device.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.base.checks import InputError, unknown
from jaxsel.data.tables.covariance_arrays import Covariances, as_table

SCALINGS = ("standard", "range", "none")
# A bank is scaled as a whole, to a mean square of 1.
ONE_FACTOR = "one factor"
_RANGE_TOP = 10
# Unscaled columns may have any size, so solvers must take their safest way.
_MOST_POWER = {"standard": 1, "range": _RANGE_TOP**2, "none": 2**31}
# A column that varies by less than this share of its size holds only rounding error.
_CONSTANT = 1e-14


class Scaler(NamedTuple):
    offset: Float[np.ndarray, "features ..."]
    factor: Float[np.ndarray, "features ..."]  # 0 for a constant column
    fill: Float[np.ndarray, "features ..."] | None = None  # what stands in for NaN

    def transform(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "trials features ..."]:
        if self.fill is not None:
            xp = self.fill.__array_namespace__()
            X = xp.where(xp.isnan(X), self.fill, X)
        return (X - self.offset) * self.factor


def most_power(scaling: str) -> int:
    """Check the name of a scaling, and return the largest mean square that it leaves a column."""
    if scaling not in SCALINGS:
        raise InputError(unknown("scaling", scaling, SCALINGS))
    return _MOST_POWER[scaling]


def fit_scaler(
    X: Float[np.ndarray, "trials features ..."],
    scaling: str,
    impute: bool = False,
    is_counted: Bool[np.ndarray, " trials"] | None = None,
) -> Scaler:
    """Map each column to mean 0 and variance 1 (`standard`), onto [0, 10] (`range`), or onto
    itself (`none`).

    With `impute`, NaN first becomes the column's median. Trials that are not counted have no
    effect. scikit-learn's `MinMaxScaler` would take a column of size 1e-15 for a constant.
    """
    xp, fill = X.__array_namespace__(), None
    rows = xp.ones((len(X), 1), bool) if is_counted is None else is_counted[:, None]
    if scaling == ONE_FACTOR:
        level = (
            xp.where(rows, xp.einsum("tck,tck->tc", X, X), 0).sum(dtype=float)
            / rows.sum()
            / X[0].size
        )
        return Scaler(
            xp.zeros(X.shape[1:]), xp.full(X.shape[1:], xp.where(level > 0, level, 1) ** -0.5)
        )
    most_power(scaling)
    if X.ndim == 3:
        return _by_band(X, rows)
    if impute:
        known = xp.where(rows, X, xp.nan)
        fill = xp.nanmedian(xp.where(xp.isnan(known).all(axis=0), 0, known), axis=0)
        X = xp.where(xp.isnan(X), fill, X)
    if scaling == "none":
        return Scaler(xp.zeros(X.shape[1]), xp.ones(X.shape[1]), fill)
    # With a counted trial in the others' places, one copy serves the extremes and the sum.
    stand_in = X[xp.argmax(rows)]
    X = xp.where(rows, X, stand_in)
    low, high = X.min(axis=0), X.max(axis=0)
    size = xp.maximum(-low, high)
    varies = high - low > _CONSTANT * size
    if scaling == "standard":
        offset = stand_in + (X - stand_in).sum(axis=0) / rows.sum()
        deviations = xp.where(rows, X - offset, 0) / xp.where(varies, size, 1)
        spread = size * xp.sqrt((deviations**2).sum(axis=0) / rows.sum())
    else:
        offset, spread = low, (high - low) / _RANGE_TOP
    return Scaler(offset, varies / xp.where(varies, spread, 1), fill)


def _by_band(X: Covariances, rows: Bool[np.ndarray, "trials 1"]) -> Scaler:
    """Bring each band's mean variance to 1. Only one factor for a matrix leaves it a covariance."""
    xp, n_channels = X.__array_namespace__(), X.shape[2]
    variances = xp.where(rows, as_table(X), 0).sum(axis=0, dtype=float) / rows.sum()
    levels = variances.reshape(-1, n_channels).mean(axis=1)
    factors = (levels > 0) / xp.where(levels > 0, levels, 1)
    return Scaler(xp.zeros(X.shape[1:]), xp.repeat(factors, n_channels**2).reshape(X.shape[1:]))
