"""Gather a candidate's columns and a fold's rows, for models whose cost follows their number."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.base import Features, OneHot, Rows, Weights
from jaxsel.classifiers.linalg import matmul


def first_true(
    is_wanted: Bool[Array, " n"], count: int
) -> tuple[Int[Array, " count"], Bool[Array, " count"]]:
    """Return the places of the first `count` true values, padded with 0s, and which are real."""
    # This takes a third of the time of `jnp.nonzero`.
    n_up_to = jnp.cumsum(is_wanted, dtype=jnp.int32)
    slots = jnp.where(is_wanted, n_up_to - 1, count)
    items = jnp.arange(len(is_wanted), dtype=jnp.int32)
    places = jnp.zeros(count, jnp.int32).at[slots].set(items, mode="drop")
    return places, jnp.arange(count) < jnp.sum(n_up_to[-1:])


def picked(values: Array, *index: Any) -> Array:
    """Return `values[index]`, without the checks that places within bounds do not need."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def column_means(X: Features, rows: Rows) -> Float[Array, " features"]:
    return matmul(rows, X) / jnp.sum(rows)


def column_variances(X: Features, rows: Rows) -> Float[Array, " features"]:
    return column_means((X - column_means(X, rows)[None, :]) ** 2, rows)


@traced
class Subset:
    """The columns that are on, in order. Those that only pad to a fixed count have weight 0."""

    columns: Int[Array, " kept"]
    weights: Float[Array, " kept"]
    centre: Float[Array, " kept"]

    @staticmethod
    def gather(weights: Weights, count: int) -> "Subset":
        columns, is_real = first_true(weights != 0, count)
        kept = jnp.where(is_real, weights[columns], 0)
        return Subset(columns, kept, jnp.zeros_like(kept))

    def centred(self, X: Features, one_hot: OneHot) -> "Subset":
        """Return the subset with its columns centred on their means.

        Distances stay as they are, but no longer cancel the digits of an offset.
        """
        present = jnp.sum(one_hot, axis=1)  # Rows that only pad have no class.
        return Subset(self.columns, self.weights, column_means(X, present)[self.columns])

    def of(self, X: Features) -> Float[Array, "kept trials"]:
        """Return the kept columns of X, centred and weighted. They are transposed, so that the
        gather copies whole rows."""
        return (X.T[self.columns] - self.centre[:, None]) * self.weights[:, None]

    def on_all_features(
        self, slopes: Float[Array, "outputs kept"], n_features: int
    ) -> Float[Array, "outputs features"]:
        """Turn slopes on the kept, weighted columns into slopes on all columns."""
        zeros = jnp.zeros((len(slopes), n_features), slopes.dtype)
        return zeros.at[:, self.columns].add(slopes * self.weights[None, :])


def squared_distances(
    left: Float[Array, "kept left"], right: Float[Array, "kept right"]
) -> Float[Array, "left right"]:
    lengths = jnp.sum(left * left, axis=0)[:, None] + jnp.sum(right * right, axis=0)[None, :]
    return jnp.maximum(lengths - 2 * matmul(left.T, right), 0)
