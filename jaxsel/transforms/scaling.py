"""Scale features in float64: EEG power near 1e-12 V^2 has squares beyond float32.

The same code serves NumPy's arrays on the host and JAX's on the device.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsel.base.checks import InputError, unknown

SCALINGS = ("standard", "range", "none")
_RANGE_TOP = 10
# Unscaled columns may have any size, so solvers must take their safest way.
_MOST_POWER = {"standard": 1, "range": _RANGE_TOP**2, "none": 2**31}
# A column that varies by less than this share of its size holds only rounding error.
_CONSTANT = 1e-14


class Scaler(NamedTuple):
    """A shift and a factor for each value of a trial."""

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


def one_factor(
    X: Float[np.ndarray, "trials channels values"], is_counted: Bool[np.ndarray, " trials"]
) -> Scaler:
    """Scale signals as a whole, so that the counted trials have a mean square of 1."""
    xp = X.__array_namespace__()
    squares = xp.where(is_counted[:, None], xp.einsum("tck,tck->tc", X, X), 0)
    level = squares.sum(dtype=float) / is_counted.sum() / X[0].size
    factor = xp.where(level > 0, level, 1) ** -0.5
    return Scaler(xp.zeros(X.shape[1:]), xp.full(X.shape[1:], factor))


def fit_scaler(
    X: Float[np.ndarray, "trials features"],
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
    most_power(scaling)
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


def weighted_scaler(
    scaler: Scaler,
    scaling: str,
    X: Float[np.ndarray, "trials features"],
    sample_weight: Float[np.ndarray, " trials"],
) -> Scaler:
    """Move a scaler of these trials to their weighted medians, means and variances. A range does
    not depend on weights."""
    weights = sample_weight.astype(float)[:, None]
    if scaler.fill is not None:
        scaler = scaler._replace(fill=cast(np.ndarray, _weighted_medians(X, weights)))
    if scaling != "standard":
        return scaler
    standard, shares = jnp.where(weights > 0, scaler.transform(X), 0), weights / weights.sum()
    means = jnp.sum(shares * standard, axis=0)
    spreads = jnp.sqrt(jnp.sum(shares * (standard - means[None, :]) ** 2, axis=0))
    varies = spreads > 0
    offset = scaler.offset + means / jnp.where(varies, scaler.factor, jnp.inf)
    return scaler._replace(offset=offset, factor=scaler.factor / jnp.where(varies, spreads, 1))


def _weighted_medians(
    X: Float[np.ndarray, "trials features"], weights: Float[np.ndarray, "trials 1"]
) -> Float[Array, " features"]:
    """Return the medians of the values that are not NaN, and 0 for a column without any."""
    order = jnp.argsort(X, axis=0)
    ranked = jnp.take_along_axis(X, order, axis=0)
    sums = jnp.cumsum(jnp.where(jnp.isnan(ranked), 0, weights[order, 0]), axis=0)
    halves, columns = sums[-1:] / 2, jnp.arange(X.shape[1])
    low, high = (ranked[past.argmax(axis=0), columns] for past in (sums >= halves, sums > halves))
    return jnp.where(halves[0] > 0, (low + high) / 2, 0)
