"""Number the subsets of a set, so that a batch of them is built without listing the others."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

_LARGEST_RANK = 2**31 - 1


def count_subsets(n_items: int, min_size: int, max_size: int) -> int:
    total = 0
    term = math.comb(n_items, min_size)
    for size in range(min_size, max_size + 1):
        total += term
        term = term * (n_items - size) // (size + 1)
    return total


def nth_subsets(
    ranks: Int[Array, " members"], n_items: int, min_size: int, max_size: int
) -> Bool[Array, "members items"]:
    """Return the subsets with these ranks. They are ordered by size, and then as by
    `itertools.combinations`."""
    counts = [math.comb(n_items, size) for size in range(min_size, max_size)]
    starts = jnp.asarray(np.cumsum([0, *counts]), jnp.int32)
    place = jnp.sum(starts[None, :] <= ranks[:, None], axis=1, dtype=jnp.int32) - 1

    # ways[n, k] counts the subsets of size k that hold one given item and any of n others.
    ways = np.zeros((n_items, max_size + 2), dtype=np.int64)
    ways[:1, 1] = 1
    for n in range(1, n_items):
        ways[n, 1:] = np.minimum(ways[n - 1, 1:] + ways[n - 1, :-1], _LARGEST_RANK)

    def decide(carry: tuple[Array, Array], ways: Array) -> tuple[tuple[Array, Array], Array]:
        rank, missing = carry
        takes = rank < ways[missing]
        return (jnp.where(takes, rank, rank - ways[missing]), missing - takes), takes

    start = ranks - starts[place], min_size + place
    return lax.scan(decide, start, jnp.asarray(ways[::-1], jnp.int32))[1].T


def grid_digits(ranks: Int[Array, " members"], bases: list[int]) -> Int[Array, "members axes"]:
    """Write each rank in a mixed radix, with the first axis changing fastest."""
    strides = np.cumprod([1, *bases], dtype=np.int32)[:-1]
    return ranks[:, None] // strides[None, :] % np.array([bases], dtype=np.int32)
