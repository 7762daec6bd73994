"""Regress the suspect signals out of all others, band by band, without any label.

All of this is traced in float64. Only the known trials enter a regression, and it applies to all.
"""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsel.classifiers.linalg import eigh
from jaxsel.data.bank import Cells
from jaxsel.selection.artifacts import Suspects

# The ridge's strengths for a table, as multiples of the trials. With the last, nothing is removed.
_STRENGTHS = np.array([1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1, 3, 1e12])
# Cross-validation errs towards fitting noise unless each degree of freedom costs a little more
# (Kim and Gu 2004).
_COST_OF_FREEDOM = 1.4
# Signals that are dependent, as after an average reference, need this share on their diagonal.
_GUARD = 1e-6


def without_suspects(
    X: Float[Array, "trials features ..."],
    is_known: Bool[Array, " trials"],
    suspects: Suspects,
    cells: Cells | None,
) -> Float[Array, "trials features ..."]:
    """Return what the suspects leave unexplained. They themselves become 0."""
    if X.ndim == 2:
        return _of_table(X, is_known, suspects)
    known = jnp.where(is_known[:, None, None], X, 0)
    if cells is None:
        matrices = X.reshape(len(X), -1, X.shape[2], X.shape[2])
        maps = _residual_maps(known.sum(axis=0).reshape(matrices.shape[1:]), suspects)
        return (maps @ matrices @ maps.mT).reshape(X.shape)
    bands = [slice(*pair) for pair in pairwise(cells.edges)]
    sums = [jnp.einsum("tic,tjc->ij", known[..., band], known[..., band]) for band in bands]
    maps = _residual_maps(jnp.stack(sums), suspects)
    return jnp.concatenate([one @ X[..., band] for one, band in zip(maps, bands, strict=True)], 2)


def only_suspects(
    X: Float[Array, "trials channels coefficients"], suspects: Suspects, cells: Cells
) -> Float[Array, "trials channels coefficients"]:
    """Silence a bank's channels in the bands where they are not suspect."""
    by_band = jnp.reshape(suspects.is_suspect, (-1, X.shape[1]))
    return X * by_band.T[:, np.repeat(np.arange(len(by_band)), np.diff(cells.edges))]


def _residual_maps(
    products: Float[Array, "bands channels channels"], suspects: Suspects
) -> Float[Array, "bands channels channels"]:
    is_suspect = jnp.reshape(suspects.is_suspect, products.shape[:2])
    with_suspects = products * is_suspect[:, None, :]
    values, axes = _eigh(with_suspects * is_suspect[:, :, None])
    guarded = values + _GUARD * values[:, -1:]
    inverse = (axes * jnp.where(guarded > 0, 1 / guarded, 0)[:, None, :]) @ axes.mT
    maps = jnp.eye(products.shape[1]) - (with_suspects @ inverse) * is_suspect[:, None, :]
    return maps * ~is_suspect[:, :, None]


def _of_table(
    X: Float[Array, "trials features"], is_known: Bool[Array, " trials"], suspects: Suspects
) -> Float[Array, "trials features"]:
    """A table has few trials for its suspects, so each feature gets a ridge whose strength has the
    least generalized cross-validation error. A feature that they do not explain is left alone."""
    is_counted, n = is_known[:, None] & ~jnp.isnan(X), jnp.sum(is_known)
    centred = X - jnp.sum(X, axis=0, where=is_counted) / is_counted.sum(axis=0).clip(1)
    centred = jnp.where(jnp.isnan(X), 0, centred)
    sizes = jnp.max(jnp.abs(centred), axis=0, where=is_counted, initial=0)
    units = centred / jnp.where(sizes > 0, sizes, jnp.inf)
    spreads = jnp.sqrt(jnp.sum(units**2, axis=0, where=is_counted) / n)
    # The last column stands for the places that only pad.
    standard = jnp.pad(units / jnp.where(spreads > 0, spreads, 1), ((0, 0), (0, 1)))
    inputs, targets = (standard.T[places] for places in (suspects.regressors, suspects.targets))
    known_inputs, known_targets = (jnp.where(is_known, part, 0) for part in (inputs, targets))
    values, axes = _eigh(known_inputs @ known_inputs.mT)
    along = axes.mT @ known_inputs @ known_targets.mT  # bands x axes x targets
    inverses = 1 / (values.clip(0)[:, None, :] + n * _STRENGTHS[:, None])
    kept = values.clip(0)[:, None, :] * inverses
    errors = jnp.sum(known_targets**2, axis=2)[:, None] - ((2 - kept) * inverses) @ along**2
    freedom = (n - 1 - _COST_OF_FREEDOM * kept.sum(axis=2))[..., None]
    best = jnp.argmin(jnp.where(freedom > 0, errors / freedom**2, jnp.inf), axis=1)
    slopes = axes @ (along * jnp.take_along_axis(inverses, best[..., None], axis=1).mT)
    explained = jnp.zeros_like(standard.T).at[suspects.targets].set(slopes.mT @ inputs)
    return jnp.where(suspects.is_suspect, 0, X - explained[:-1].T * spreads * sizes)


def _eigh(matrices: Float[Array, "bands n n"]) -> tuple[Array, Float[Array, "bands n n"]]:
    """Return the eigenvalues, and an eigenvector per column."""
    values, rows = jax.vmap(eigh)(matrices)
    return values, rows.mT
