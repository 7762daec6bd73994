"""Scale features on the host in float64: EEG power near 1e-12 V^2 has squares beyond float32."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import unknown
from jaxsel.data.covariance_arrays import Covariances, as_table

SCALINGS = ("standard", "range")
_RANGE_TOP = 10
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
            X = np.where(np.isnan(X), self.fill, X)
        return (X - self.offset) * self.factor


def fit_scaler(
    X: Float[np.ndarray, "trials features ..."], scaling: str, impute: bool = False
) -> Scaler:
    """Map each column to mean 0 and variance 1 (`standard`), or onto [0, 10] (`range`).
    With `impute`, NaN first becomes the column's median.

    scikit-learn's `MinMaxScaler` would take a column of size 1e-15 for a constant.
    """
    if scaling not in SCALINGS:
        raise ValueError(unknown("scaling", scaling, SCALINGS))
    if X.ndim == 3:
        return _by_band(X)
    fill = np.nanmedian(np.where(np.isnan(X).all(axis=0), 0, X), axis=0) if impute else None
    X = X if fill is None else np.where(np.isnan(X), fill, X)
    size = np.abs(X).max(axis=0)
    varies = np.ptp(X, axis=0) > _CONSTANT * size
    if scaling == "standard":
        offset, spread = X.mean(axis=0), size * np.std(X / np.where(varies, size, 1), axis=0)
    else:
        offset, spread = X.min(axis=0), np.ptp(X, axis=0) / _RANGE_TOP
    return Scaler(offset, np.divide(1, spread, out=np.zeros_like(spread), where=varies), fill)


def _by_band(X: Covariances) -> Scaler:
    """Only one factor for a whole matrix leaves it a covariance. The mean variance becomes 1."""
    n_channels = X.shape[2]
    levels = as_table(X).mean(axis=0, dtype=float).reshape(-1, n_channels).mean(axis=1)
    factors = np.divide(1, levels, out=np.zeros_like(levels), where=levels > 0)
    return Scaler(np.zeros(X.shape[1:]), np.repeat(factors, n_channels**2).reshape(X.shape[1:]))
