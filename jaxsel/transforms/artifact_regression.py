"""Regress the signals that may be artifacts out of all others, band by band, without any label.

A regression is solved in float64. Only the known trials enter it, and it applies to all. The
suspects themselves become 0.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers import linalg
from jaxsel.classifiers.base import Sizes

# The ridge's strengths for a table, as multiples of the trials. With the last, nothing is removed.
_STRENGTHS = np.array([1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1, 3, 1e12])
# Cross-validation errs towards fitting noise unless each degree of freedom costs a little more
# (Kim and Gu 2004).
_COST_OF_FREEDOM = 1.4
# Signals that are dependent, as after an average reference, need this share on their diagonal.
_GUARD = 1e-6


class Suspects(NamedTuple):
    """The signals that the eyes or the muscles may drive. Channels come one band after another."""

    is_suspect: Bool[np.ndarray, " signals"]
    # The suspects and the other features of each band that has both, for a table's regression.
    # They are padded with the number of features.
    regressors: Int[np.ndarray, "bands suspects"]
    targets: Int[np.ndarray, "bands others"]
    features: Int[np.ndarray, " suspects"]  # that have any suspect signal

    def whole_features(self, n_features: int) -> Bool[np.ndarray, " features"]:
        """Mark the features all of whose signals are suspects."""
        return np.logical_and.reduce(self.is_suspect.reshape(-1, n_features))

    def as_subsets(
        self, sizes: Sizes, n_runs: int
    ) -> tuple[Float[np.ndarray, "runs features"], int]:
        """Return weights that keep the features with any suspect signal, and the most in a band."""
        is_kept = self.is_suspect.reshape(-1, sizes.features).any(axis=0)
        by_band = is_kept.reshape(sizes.bands, -1).sum(axis=1)
        return np.tile(1.0 * is_kept, (n_runs, 1)), int(by_band.max())

    def out_of_signals(
        self,
        X: Float[Array, "trials channels values"],
        is_known: Bool[Array, " trials"],
        edges: Sequence[int],
    ) -> Float[Array, "trials channels values"]:
        """Regress them out of signals, whose bands lie between these places on the last axis."""
        bands = [slice(*pair) for pair in pairwise(edges)]
        is_suspect = jnp.reshape(self.is_suspect, (len(bands), -1))
        suspects = X[:, self.features]

        def summed(band: slice) -> Float[Array, "suspects channels"]:
            products = (suspects[..., band] @ X[..., band].mT).astype(float)
            return jnp.sum(products, axis=0, where=is_known[:, None, None])

        products = jnp.stack(list(map(summed, bands))) * is_suspect[:, self.features, None]
        among = products[:, :, self.features] * is_suspect[:, None, self.features]
        slopes = (_guarded_inverse(among) @ products).mT.astype(X.dtype)
        # As a product for each trial, this needs no transposed copy of X.
        residuals = [
            jnp.where(
                gone[:, None], 0, X[..., band] - own[None].repeat(len(X), 0) @ suspects[..., band]
            )
            for gone, own, band in zip(is_suspect, slopes, bands, strict=True)
        ]
        return jnp.concatenate(residuals, axis=2)

    def out_of_covariances(
        self, X: Float[Array, "trials bands channels channels"], is_known: Bool[Array, " trials"]
    ) -> Float[Array, "trials bands channels channels"]:
        """Return the covariances that the signals would have, with the suspects regressed out."""
        maps = self._residual_maps(jnp.where(is_known[:, None, None, None], X, 0).sum(axis=0))
        return maps @ X @ maps.mT

    def out_of_table(
        self, X: Float[Array, "trials features"], is_known: Bool[Array, " trials"]
    ) -> Float[Array, "trials features"]:
        """Regress them out of a table. It has few trials for its suspects, so each feature gets a
        ridge whose strength has the least generalized cross-validation error. A feature that they
        do not explain is left alone."""
        is_counted = is_known[:, None] & ~jnp.isnan(X)
        n = jnp.sum(is_known)
        centred = X - jnp.sum(X, axis=0, where=is_counted) / is_counted.sum(axis=0).clip(1)
        centred = jnp.where(jnp.isnan(X), 0, centred)
        sizes = jnp.max(jnp.abs(centred), axis=0, where=is_counted, initial=0)
        units = centred / jnp.where(sizes > 0, sizes, jnp.inf)
        spreads = jnp.sqrt(jnp.sum(units**2, axis=0, where=is_counted) / n)
        # The last column stands for the places that only pad.
        standard = jnp.pad(units / jnp.where(spreads > 0, spreads, 1), ((0, 0), (0, 1)))
        inputs, targets = (standard.T[places] for places in (self.regressors, self.targets))
        known_inputs, known_targets = (jnp.where(is_known, part, 0) for part in (inputs, targets))
        values, axes = _eigh(known_inputs @ known_inputs.mT)
        along = axes.mT @ known_inputs @ known_targets.mT  # bands x axes x targets
        inverses = 1 / (values.clip(0)[:, None, :] + n * _STRENGTHS[:, None])
        kept = values.clip(0)[:, None, :] * inverses
        errors = jnp.sum(known_targets**2, axis=2)[:, None] - ((2 - kept) * inverses) @ along**2
        freedom = (n - 1 - _COST_OF_FREEDOM * kept.sum(axis=2))[..., None]
        best = jnp.argmin(jnp.where(freedom > 0, errors / freedom**2, jnp.inf), axis=1)
        slopes = axes @ (along * jnp.take_along_axis(inverses, best[..., None], axis=1).mT)
        explained = jnp.zeros_like(standard.T).at[self.targets].set(slopes.mT @ inputs)
        return jnp.where(self.is_suspect, 0, X - explained[:-1].T * spreads * sizes)

    def _residual_maps(
        self, products: Float[Array, "bands channels channels"]
    ) -> Float[Array, "bands channels channels"]:
        """Return the matrices that take each band's signals to what the suspects leave of them."""
        is_suspect = jnp.reshape(self.is_suspect, products.shape[:2])
        with_suspects = products * is_suspect[:, None, :]
        inverse = _guarded_inverse(with_suspects * is_suspect[:, :, None])
        maps = jnp.eye(products.shape[1]) - (with_suspects @ inverse) * is_suspect[:, None, :]
        return maps * ~is_suspect[:, :, None]


def _guarded_inverse(products: Float[Array, "bands n n"]) -> Float[Array, "bands n n"]:
    values, axes = _eigh(products)
    guarded = values + _GUARD * values[:, -1:]
    return (axes * jnp.where(guarded > 0, 1 / guarded, 0)[:, None, :]) @ axes.mT


def _eigh(matrices: Float[Array, "bands n n"]) -> tuple[Array, Float[Array, "bands n n"]]:
    """Return the eigenvalues, and an eigenvector per column."""
    values, rows = jax.vmap(linalg.eigh)(matrices)
    return values, rows.mT
