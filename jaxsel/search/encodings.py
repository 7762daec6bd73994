"""Two ways for genes to choose among items: a switch per item, or a gene per chosen index."""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import matmul
from jaxsel.optimizers.base import Genes
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.optimizers.operators import as_bits, index_below

_BARELY_ON = 0.500001
# Small against any preference that an optimizer expresses, large against float32's steps.
_TIE_BREAK = 1e-3
# The places of more items would take the bits that break ties.
_MOST_BISECTED = 4096


@dataclass(frozen=True)
class Switches:
    """An encoding with a gene for each item, which is on if its gene is above 0.5."""

    n_items: int
    min_size: int
    max_size: int

    @property
    def n_genes(self) -> int:
        return self.n_items

    def decode(self, genes: Genes) -> Bool[Array, "members items"]:
        return genes > 0.5

    def encode(self, is_on: Bool[Array, "members items"]) -> Genes:
        return as_bits(is_on)

    def repair(self, key: Key, genes: Genes) -> Genes:
        """Switch off the lowest genes above the size limit, or on the highest below it."""
        sizes = jnp.sum(genes > 0.5, axis=1, dtype=jnp.int32)
        allowed = jnp.clip(sizes, self.min_size, self.max_size)
        if self.max_size <= self.n_items // 4:  # Nearly every generation breaks such a limit.
            return self._resized(key, genes, allowed)
        return lax.cond(
            batch_max(sizes != allowed), lambda: self._resized(key, genes, allowed), lambda: genes
        )

    def spread(self, key: Key, genes: Genes) -> Genes:
        """Like `repair`, but to random allowed sizes, so that a search does not start with one."""
        size_key, tie_key = split(key)
        sizes = jnp.sum(genes > 0.5, axis=1, dtype=jnp.int32)
        n_allowed = self.max_size - self.min_size + 1
        drawn = self.min_size + index_below(uniform(size_key, len(genes)), n_allowed)
        return self._resized(
            tie_key, genes, jnp.where(sizes > self.max_size, drawn, sizes.clip(self.min_size))
        )

    def exactly(self, key: Key, genes: Genes, size: Int[ArrayLike, ""]) -> Genes:
        """Like `repair`, but to one size within the limits, which is traced."""
        return self._resized(key, genes, jnp.full(len(genes), size), self.max_size)

    def _resized(
        self, key: Key, genes: Genes, sizes: Int[Array, " members"], depth: int | None = None
    ) -> Genes:
        """Mirror genes about 0.5 until each member has its size. Only `depth` genes are ranked."""
        was_on = genes > 0.5
        if depth is None:
            depth = self.max_size if self.max_size < self.n_items else self.min_size
        draws = uniform(key, len(genes), 1 + self.n_items)
        # A member two or more above its size gives one place to a random item. Otherwise the
        # same high genes win every repair, and DE and PSO stop trying the others.
        is_crowded = jnp.sum(was_on, axis=1, keepdims=True) > sizes[:, None] + 1
        is_wild = jnp.arange(self.n_items)[None, :] == index_below(draws[:, :1], self.n_items)
        priority = jnp.where(
            is_wild & is_crowded, 3, genes + as_bits(was_on) + _TIE_BREAK * draws[:, 1:]
        )
        by_ranking = partial(_highest_by_ranking, depth=depth)
        if depth > 1 and self.n_items <= _MOST_BISECTED:
            by_bisection = partial(_highest_by_bisection, depth=depth)
            is_on = lax.platform_dependent(priority, sizes, cpu=by_bisection, default=by_ranking)
        else:
            is_on = by_ranking(priority, sizes)
        is_on |= was_on & (sizes > depth)[:, None]
        mirrored = jnp.where(is_on, jnp.maximum(1 - genes, _BARELY_ON), 1 - genes)
        return jnp.where(is_on == was_on, genes, mirrored)


def _highest_by_ranking(
    priority: Float[Array, "members items"], sizes: Int[Array, " members"], depth: int
) -> Bool[Array, "members items"]:
    """Mark each member's `sizes` highest items, but no more than `depth`."""
    _, highest = lax.top_k(priority, depth)
    is_kept = jnp.arange(depth)[None, :] < sizes[:, None]
    members = jnp.arange(len(sizes))[:, None]
    return jnp.zeros(priority.shape, bool).at[members, highest].set(is_kept)


def _highest_by_bisection(
    priority: Float[Array, "members items"], sizes: Int[Array, " members"], depth: int
) -> Bool[Array, "members items"]:
    """Like `_highest_by_ranking`, by finding a threshold for each member. A CPU does that in half
    the time."""
    n_items = priority.shape[1]
    wanted = jnp.minimum(sizes, depth)
    # A priority's last bits give way to the item's place, so that no two are equal.
    last_bits = 2 ** n_items.bit_length() - 1
    places = jnp.arange(n_items, dtype=jnp.int32)
    keys = ((priority * 2**29).astype(jnp.int32) | last_bits) - places[None, :]

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        lowest, n_marked, step = state
        counts = matmul(as_bits(keys >= (lowest + step)[:, None]), jnp.ones(n_items, jnp.float32))
        is_enough = counts >= wanted
        return lowest + step * is_enough, jnp.where(is_enough, counts, n_marked), step >> 1

    def is_open(state: tuple[Array, Array, Array]) -> Bool[Array, ""]:
        _, n_marked, step = state
        return batch_max((n_marked > wanted) & (step > 0))

    start = jnp.zeros_like(wanted), jnp.full(len(wanted), n_items, jnp.float32), jnp.int32(2**30)
    return keys >= lax.while_loop(is_open, halve, start)[0][:, None]


@dataclass(frozen=True)
class Indices:
    """An encoding in which each of `max_size` genes names one item, and no two name the same."""

    n_items: int
    max_size: int

    @property
    def min_size(self) -> int:
        return self.max_size

    @property
    def n_genes(self) -> int:
        return self.max_size

    def decode(self, genes: Genes) -> Bool[Array, "members items"]:
        members = jnp.arange(len(genes))[:, None]
        nothing = jnp.zeros((len(genes), self.n_items), bool)
        return nothing.at[members, index_below(genes, self.n_items)].set(True)

    def encode(self, is_on: Bool[Array, "members items"]) -> Genes:
        return self._genes(lax.top_k(as_bits(is_on), self.max_size)[1])

    def repair(self, key: Key, genes: Genes) -> Genes:
        """Replace each repeated index by a random one that is free."""
        indices = index_below(genes, self.n_items)
        members = jnp.arange(len(genes))[:, None]
        slots = jnp.arange(self.max_size)[None, :]
        first_slot = (
            jnp.full((len(genes), self.n_items), self.max_size).at[members, indices].min(slots)
        )
        is_repeat = first_slot[members, indices] != slots
        draws = jnp.where(first_slot < self.max_size, -1, uniform(key, *first_slot.shape))
        _, free = lax.top_k(draws, self.max_size)
        replacements = free[members, jnp.cumsum(is_repeat, axis=1) - 1]
        return jnp.where(is_repeat, self._genes(replacements), genes)

    spread = repair

    def _genes(self, indices: Int[Array, "members genes"]) -> Genes:
        return (indices.astype(jnp.float32) + 0.5) / self.n_items
