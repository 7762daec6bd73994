"""Two ways for genes to choose among items: a switch per item, or a gene per chosen index."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.optimizers.base import Genes
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.optimizers.operators import as_bits, index_below

_BARELY_ON = 0.500001
# Small against any preference that an optimizer expresses, large against float32's steps.
_TIE_BREAK = 1e-3


@dataclass(frozen=True)
class Switches:
    """Item i is on if gene i > 0.5."""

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
        _, highest = lax.top_k(priority, depth)
        is_kept = jnp.arange(depth)[None, :] < sizes[:, None]
        is_on = jnp.zeros_like(was_on).at[jnp.arange(len(genes))[:, None], highest].set(is_kept)
        is_on |= was_on & (sizes > depth)[:, None]
        mirrored = jnp.where(is_on, jnp.maximum(1 - genes, _BARELY_ON), 1 - genes)
        return jnp.where(is_on == was_on, genes, mirrored)


@dataclass(frozen=True)
class Indices:
    """Each of `max_size` genes names one item, and no two name the same."""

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
        members, slots = jnp.arange(len(genes))[:, None], jnp.arange(self.max_size)[None, :]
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
