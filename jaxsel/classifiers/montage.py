"""A candidate's channels in each band, their covariances, and their reference to one another.

A feature is a channel in a band, and its value is that channel's row of the band's covariance.
"""

from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.checks import one_of
from jaxsel.classifiers.base import AnyArray, Weights
from jaxsel.classifiers.subset import first_true

Covariances: TypeAlias = Float[Array, "trials features channels"]
Gathered: TypeAlias = Float[Array, "bands kept*kept trials"]

# Keeps the logarithm finite in a trial with no signal. Covariances are scaled to about 1.
LEAST_VARIANCE = 1e-12


class Montage(NamedTuple):
    """A candidate's channels in each band. The real ones come first, and the others only pad."""

    channels: Int[Array, "bands kept"]
    is_real: Bool[Array, "bands kept"]

    @classmethod
    def of(cls, weights: Weights, n_channels: int, n_kept: int) -> "Montage":
        by_band = (weights != 0).reshape(-1, n_channels)
        return cls(*jax.vmap(partial(first_true, count=n_kept))(by_band))


def trials_last(X: Covariances) -> Float[Array, "features channels trials"]:
    """Move the trials to the last axis, so that `gather` copies whole rows."""
    return jnp.moveaxis(X, 0, 2)


def gather(
    X: Float[Array, "features channels trials"], channels: Int[Array, "bands kept"]
) -> Gathered:
    """Return each band's covariances among these channels, flattened."""
    n_bands = len(channels)
    n_channels = X.shape[1]
    features = jnp.arange(n_bands)[:, None] * n_channels + channels
    entries = features[:, :, None] * n_channels + channels[:, None, :]
    return X.reshape(-1, X.shape[2])[entries.reshape(n_bands, -1)]


def is_own_reference(reference: Any) -> bool:
    """Check a `reference` setting, and say whether it is the kept channels' own average."""
    return one_of("reference", reference or "none", "average", "none") == "average"


def derivations(
    is_real: Bool[AnyArray, "bands kept"], is_own: bool
) -> Float[AnyArray, "bands signals kept"]:
    """Return the signals that a montage measures, as orthonormal combinations of its channels.

    Referenced to their own average, n channels give n - 1 signals, in which the recording's
    reference cancels. Helmert's row i uses only the first i + 2, so rows that pad can be zeroed.
    """
    n_kept = is_real.shape[1]
    if not is_own:
        return is_real[:, :, None] * np.eye(n_kept, dtype=np.float32)[None]
    if n_kept == 1:
        return is_real[:, :, None] * np.float32(0)
    return is_real[:, 1:, None] * scipy.linalg.helmert(n_kept).astype(np.float32)[None]
