"""The genome of `bank-ridge`: the channels, and then a weight for each band and each window."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Genes
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.search.combinations import count_subsets, grid_digits, nth_subsets
from jaxsel.search.genome import Genome

# How far a weight is expected to lie from its start, and how far the first population's lie.
_EXPECTED_STEP, _FIRST_STEP = 0.35, 0.3


@traced
class BankGenome(Genome):
    """A genome whose start has weights too, and whose first population stays near that start."""

    start_weights: Float[ArrayLike, " factors"] | None = None

    def starting_from(self, start: Float[ArrayLike, " free+factors"]) -> "BankGenome":
        is_on, weights = jnp.split(jnp.asarray(start), [self.encoding.n_items])
        return dataclasses.replace(self, start=is_on > 0, start_weights=weights)

    def descended(self) -> Genes:
        is_on, weights = jnp.asarray(self.start), jnp.asarray(self.start_weights)
        return jnp.hstack([self._unscaled(is_on[None]), weights[None]])

    def changes(self, genes: Genes) -> Float[Array, " members"]:
        """Count the changed channels, and add the weights' distance from their start.

        By chance, a weight that moves as far as expected lowers the summed squared error by 1, and
        the best of p changes lowers it by about ln p.
        """
        n_changes = jnp.float32(super().changes(genes))
        if self.start_weights is None:
            return n_changes
        steps = genes[:, self._first_hyperparameter :] - jnp.asarray(self.start_weights)[None, :]
        distance = jnp.sum((steps / _EXPECTED_STEP) ** 2, axis=1)
        return n_changes + distance / math.log(max(self.n_groups, 2))

    def first_population(self, key: Key, count: int) -> Genes:
        """Surround the start. Random montages lie so far below it that they would teach nothing."""
        if self.start_weights is None:
            return super().first_population(key, count)
        swap_key, weight_key = split(key)
        members, weights = np.arange(count)[:, None], jnp.asarray(self.start_weights)[None, :]
        is_on = jnp.tile(jnp.asarray(self.start), (count, 1))
        swaps = (members % 2 == 1) & (self.encoding.n_items > 0)
        if self.encoding.n_items:
            draws = 1 + uniform(swap_key, count, self.encoding.n_items)
            dropped, added = (jnp.argmax(draws * among, 1)[:, None] for among in (is_on, ~is_on))
            places = np.arange(self.encoding.n_items)[None, :]
            can_swap = swaps & jnp.any(is_on) & ~jnp.all(is_on)
            is_on ^= can_swap & ((places == dropped) | (places == added))
        steps = _FIRST_STEP * (2 * uniform(weight_key, count, weights.size) - 1)
        moved = jnp.clip(weights + steps * ((members > 0) & ~swaps), 0, 1)
        return jnp.hstack([self._unscaled(is_on), moved])

    def n_points(self, levels: int) -> int:
        """Count the montages, or with fixed channels the ways to switch bands and windows off."""
        if not self.encoding.n_items:
            return 2 ** int(np.sum(self._can_be_off))
        return count_subsets(self.encoding.n_items, self.encoding.min_size, self.encoding.max_size)

    def points(self, ranks: Int[Array, " members"], levels: int) -> Genes:
        weights = jnp.ones((len(ranks), len(self.hyperparameters)), jnp.float32)
        if not self.encoding.n_items:
            (places,) = self._can_be_off.nonzero()
            if len(places):
                weights = weights.at[:, places].set(1.0 - grid_digits(ranks, [2] * len(places)))
            return weights
        sizes = self.encoding.min_size, self.encoding.max_size
        subsets = nth_subsets(ranks, self.encoding.n_items, *sizes)
        return jnp.hstack([self._unscaled(subsets), weights])

    @property
    def _can_be_off(self) -> np.ndarray:
        """Mark the bands and the windows that are not the only ones of their kind."""
        axes = [
            (words[0], words[-1]) for gene in self.hyperparameters for words in [gene.name.split()]
        ]
        return np.array([axes.count(axis) > 1 for axis in axes])
