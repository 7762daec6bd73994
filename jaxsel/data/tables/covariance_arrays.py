"""Covariances in the place of a table. A feature is a channel in a band, with the bands one after
another, and its value is that channel's row of the band's covariance."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError

Covariances: TypeAlias = Float[np.ndarray, "trials features channels"]

# The share of a trial's largest entry that rounding may account for.
_SLACK = 1e-4


def checked_covariances(X: ArrayLike) -> Covariances:
    given = np.asarray(X)
    if given.dtype != np.float32:
        given = given.astype(np.float64)
    n_rows, n_channels = given.shape[-2:] if given.ndim in (3, 4) and given.size else (1, 2)
    if n_rows % n_channels or (given.ndim == 4 and n_rows != n_channels):
        raise InputError(
            "this classifier takes covariances, as trials x channels x channels or trials x bands "
            f"x channels x channels, but X has shape {given.shape}"
        )
    matrices = given.reshape(len(given), -1, n_channels, n_channels)
    slack = _SLACK * np.abs(matrices).max(axis=(2, 3), keepdims=True)
    _refuse(~np.isfinite(matrices), "is NaN or infinite")
    _refuse(np.abs(matrices - matrices.mT) > slack, "differs from its mirror image")
    roots = np.sqrt(np.diagonal(matrices, axis1=2, axis2=3).clip(0))
    bounds = roots[..., :, None] * roots[..., None, :]
    _refuse(np.abs(matrices) > bounds + slack, "cannot be a covariance, given the variances")
    return matrices.reshape(len(given), -1, n_channels)


def _refuse(is_bad: Bool[np.ndarray, "trials bands channels channels"], cause: str) -> None:
    if is_bad.any():
        trial, band, row, column = np.unravel_index(is_bad.argmax(), is_bad.shape)
        raise InputError(f"X's entry ({row}, {column}) in band {band} of trial {trial} {cause}")


def as_table(X: Float[np.ndarray, "trials features ..."]) -> Float[np.ndarray, "trials features"]:
    """A table as it is, and of covariances each feature's variance."""
    if X.ndim == 2:
        return X
    features = np.arange(X.shape[1])
    return X[:, features, features % X.shape[2]]


def as_log_table(
    X: Float[np.ndarray, "trials features ..."],
) -> Float[np.ndarray, "trials features"]:
    """Like `as_table`, but with the logarithms of variances."""
    if X.ndim == 2:
        return X
    return X.__array_namespace__().log(as_table(X).clip(np.finfo(np.float32).tiny))


def own_variances(
    X: Covariances, support: Bool[np.ndarray, " features"]
) -> Float[np.ndarray, "trials kept"]:
    """Of the kept channels, against the average of those in their band."""
    n_channels, parts = X.shape[2], []
    for band, is_on in enumerate(support.reshape(-1, n_channels)):
        if is_on.any():
            kept = X[:, band * n_channels + np.flatnonzero(is_on)][:, :, is_on].astype(float)
            centring = np.eye(is_on.sum()) - 1 / is_on.sum()
            parts.append(np.sum(centring * (centring @ kept), axis=2))
    return np.hstack(parts)


def kept_part(
    X: Covariances, support: Bool[np.ndarray, " features"]
) -> Float[np.ndarray, "trials bands channels channels"]:
    """The bands and the channels that hold any kept feature."""
    n_channels = X.shape[2]
    return X.reshape(len(X), -1, n_channels, n_channels)[_kept_index(len(X), support, n_channels)]


def completed(
    X: Covariances, support: Bool[np.ndarray, " features"], n_channels: int
) -> Covariances:
    """Take whole covariances, or put a `kept_part` back into its place among zeros."""
    if X.shape[1:] == (len(support), n_channels):
        return X
    whole = np.zeros((len(X), len(support) // n_channels, n_channels, n_channels))
    index = _kept_index(len(X), support, n_channels)
    shape = tuple(each.size for each in index)
    if X.shape[1:] != (shape[1] * shape[2], shape[2]):
        raise InputError(
            f"X holds {X.shape[1] // X.shape[2]} bands of {X.shape[2]} channels, but the model "
            f"keeps {shape[1]} of {whole.shape[1]} bands and {shape[2]} of {n_channels} channels"
        )
    whole[index] = X.reshape(shape)
    return whole.reshape(len(X), -1, n_channels)


def _kept_index(
    n_trials: int, support: Bool[np.ndarray, " features"], n_channels: int
) -> tuple[np.ndarray, ...]:
    is_on = support.reshape(-1, n_channels)
    return np.ix_(np.arange(n_trials), is_on.any(axis=1), is_on.any(axis=0), is_on.any(axis=0))
