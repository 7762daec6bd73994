"""A table of the subsets scored so far, inside the compiled loop, so that none is scored twice."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree, UInt32

from jaxsel.classifiers.subset import first_true

_WORD = 32


class Memo(NamedTuple):
    """The subsets scored so far, and their values."""

    subsets: UInt32[ArrayLike, "capacity words"]  # a bit per item; no bit in a free row
    values: PyTree
    n_used: Int[ArrayLike, ""]

    @classmethod
    def empty(cls, capacity: int, n_items: int, like: PyTree) -> "Memo":
        """Return a table with room for `capacity` subsets, which must cover all that will be
        scored. `like` is one subset's values."""
        values = jax.tree.map(lambda leaf: np.zeros((capacity, *leaf.shape), leaf.dtype), like)
        return cls(np.zeros((capacity, math.ceil(n_items / _WORD)), np.uint32), values, np.int32(0))

    def recall(self, is_on: Bool[Array, "members items"]) -> PyTree:
        """Return the values of subsets that have been scored."""
        rows = jnp.argmax(_equal(_packed(is_on), self.subsets), axis=1)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], self.values)

    def values_of(self, is_on: Bool[np.ndarray, " items"]) -> PyTree:
        """Return the values of one scored subset, on the host."""
        subsets = np.asarray(self.subsets, "<u4").view(np.uint8)
        bits = np.unpackbits(subsets, axis=1, count=len(is_on), bitorder="little")
        row = np.all(bits == is_on, axis=1).argmax()
        return jax.tree.map(lambda leaf: leaf[row], self.values)

    def including(
        self,
        is_on: Bool[Array, "members items"],
        is_wanted: Bool[Array, " members"],
        score: Callable[[Bool[Array, "chunk items"]], PyTree],
        chunk: int,
    ) -> "Memo":
        """Score the wanted subsets that are new, `chunk` at a time."""
        subsets = _packed(is_on)
        is_repeat = jnp.any(jnp.tril(_equal(subsets, subsets), -1) & is_wanted[None, :], axis=1)
        is_new = is_wanted & ~is_repeat & ~jnp.any(_equal(subsets, self.subsets), axis=1)
        members, _ = first_true(is_new, len(is_on))
        n_new = jnp.sum(is_new, dtype=jnp.int32)

        def add_chunk(index: Int[Array, ""], table: PyTree) -> PyTree:
            places = index * chunk + jnp.arange(chunk)
            chosen = members[jnp.minimum(places, n_new - 1)]
            rows = jnp.where(places < n_new, self.n_used + places, len(table[0]))
            found = subsets[chosen], score(is_on[chosen])
            return jax.tree.map(lambda old, new: old.at[rows].set(new, mode="drop"), table, found)

        table = lax.fori_loop(0, -(-n_new // chunk), add_chunk, (self.subsets, self.values))
        return Memo(table[0], table[1], self.n_used + n_new)


def _packed(is_on: Bool[Array, "members items"]) -> UInt32[Array, "members words"]:
    bits = jnp.pad(is_on, ((0, 0), (0, -is_on.shape[1] % _WORD))).reshape(len(is_on), -1, _WORD)
    values = 2 ** np.arange(_WORD, dtype=np.uint32)[None, None, :]
    return jnp.sum(jnp.where(bits, values, 0), axis=2, dtype=jnp.uint32)


def _equal(
    left: UInt32[Array, "left words"], right: UInt32[ArrayLike, "right words"]
) -> Bool[Array, "left right"]:
    return jnp.all(left[:, None] == jnp.asarray(right)[None], axis=2)
