"""Explicit features for a kernel matrix, by pivoted Cholesky factorization.

A polynomial of few features has low rank. With a large C, the dual's decision values are then
small differences of huge terms, which float32 cannot carry; in these features they are not.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import inner, matmul

# A trial is explained once all but this share of its squared length is. Less would be rounding.
_UNEXPLAINED = 2e-6


class KernelFeatures(NamedTuple):
    """Features for which `features.T @ features` is the kernel matrix. Rows from `rank` on are
    0."""

    features: Float[Array, "trials trials"]
    pivots: Int[Array, " trials"]  # the trial that gave each feature
    rank: Int[Array, ""]  # the highest in the batch

    def coefficients(self, w: Float[Array, " trials"]) -> Float[Array, " trials"]:
        """Write w as a combination of the pivot trials."""

        def substitute(count: Int[Array, ""], found: Array) -> Array:
            k = self.rank - 1 - count
            feature = self.features[k]
            is_pivot = jnp.arange(len(w)) == self.pivots[k]
            height = inner(feature, is_pivot.astype(w.dtype))
            return jnp.where(
                is_pivot & (height > 0), (w[k] - inner(feature, found)) / height, found
            )

        return lax.fori_loop(0, self.rank, substitute, jnp.zeros_like(w))


# The features so far, each trial's unexplained squared length, and whether it may yet be a pivot.
_Progress: TypeAlias = tuple[KernelFeatures, Float[Array, " trials"], Bool[Array, " trials"]]


def kernel_features(
    gram: Float[Array, "trials trials"], is_used: Bool[Array, " trials"]
) -> KernelFeatures:
    """Factorize a kernel matrix over the trials that are used.

    Only positive pivots are taken, so of an indefinite matrix this keeps a positive part.
    """
    n = len(gram)
    lengths = jnp.diagonal(gram)
    inverse_lengths = jnp.where(is_used & (lengths > 0), 1 / lengths, 0)

    def goes_on(carry: _Progress) -> Bool[Array, ""]:
        found, unexplained, _ = carry
        return (found.rank < n) & batch_max(unexplained * inverse_lengths > _UNEXPLAINED)

    def add_feature(carry: _Progress) -> _Progress:
        (features, pivots, rank), unexplained, is_open = carry
        shares = unexplained * inverse_lengths
        pivot = jnp.argmax(shares).astype(jnp.int32)
        is_pivot = jnp.arange(n) == pivot
        rest = gram[pivot] - matmul(features[:, pivot], features)
        rest = jnp.where(is_pivot, unexplained, rest) * lax.rsqrt(unexplained[pivot])
        feature = jnp.where(is_open & (shares[pivot] > _UNEXPLAINED), rest, 0)
        found = KernelFeatures(
            lax.dynamic_update_index_in_dim(features, feature, rank, 0),
            lax.dynamic_update_index_in_dim(pivots, pivot, rank, 0),
            rank + 1,
        )
        return found, jnp.where(is_pivot, 0, unexplained - feature**2), is_open & ~is_pivot

    empty = KernelFeatures(jnp.zeros_like(gram), jnp.zeros(n, jnp.int32), jnp.int32(0))
    return lax.while_loop(goes_on, add_feature, (empty, lengths, is_used))[0]
