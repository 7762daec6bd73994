"""Ledoit and Wolf's (2004) shrinkage of each class's correlation matrix, for any subset."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsel.classifiers.base import Features, Weights
from jaxsel.classifiers.linalg import inner, matmul

# Correlations are formed this many columns at a time, so that memory is linear in the features.
BLOCK = 256


def ledoit_wolf(
    standardized: Features, members: Float[Array, "classes trials"], is_on: Weights
) -> Float[Array, " classes"]:
    """Return each class's shrinkage, for the features that are on.

    `members` counts each class's trials, and the features are standardized within each class.

    Whatever is costly depends only on the fold, and so is shared by all candidates.
    """
    counts = jnp.sum(members, axis=1)
    shares = members / counts[:, None]
    squared_lengths = matmul(is_on, (standardized**2).T)
    trace = matmul(shares, squared_lengths)
    squared_norm = _squared_correlations(standardized, shares, is_on)
    noise = (matmul(shares, squared_lengths**2) - squared_norm) / counts
    distance = squared_norm - trace**2 / jnp.maximum(jnp.sum(is_on), 1)
    return jnp.where(distance > 0, jnp.clip(noise / distance, 0, 1), 0)


def _squared_correlations(
    standardized: Features, shares: Float[Array, "classes trials"], is_on: Weights
) -> Float[Array, " classes"]:
    n_features = len(is_on)
    n_blocks = math.ceil(n_features / BLOCK)
    size = math.ceil(n_features / n_blocks)
    padding = (0, n_blocks * size - n_features)
    columns = jnp.pad(standardized.T, (padding, (0, 0))).reshape(n_blocks, size, -1)

    def of_block(block: tuple[Array, Array]) -> Float[Array, " classes"]:
        values, on_in_block = block

        def of_class(shares: Float[Array, " trials"]) -> Float[Array, ""]:
            correlations = matmul(values * shares[None, :], standardized)
            return inner(matmul(on_in_block, correlations**2), is_on)

        return jax.vmap(of_class)(shares)

    return lax.map(of_block, (columns, jnp.pad(is_on, padding).reshape(n_blocks, size))).sum(axis=0)
