"""A genome whose groups a descent has ranked, so that a search looks among the best of them."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Genes
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.search.encodings import Switches
from jaxsel.search.genome import Genome

_MOST_SIZES = 16
# In the first population, a group's rank is multiplied or divided by up to this.
_SHAKING = 2.0


@traced
class RankedGenome(Genome):
    """A genome whose start is the logarithm of a gate for each group, free ones first."""

    gates: Float[ArrayLike, " groups"] | None = None

    def starting_from(self, start: Float[ArrayLike, " groups"]) -> "RankedGenome":
        return dataclasses.replace(self, gates=start)

    @property
    def has_start(self) -> bool:
        return self.gates is not None

    def changes(self, genes: Genes) -> Int[Array, " members"]:
        """Count the groups that differ from the descent's own subset of the same size."""
        is_on = self._is_on(genes)
        is_leading = self._places[None, :] <= jnp.sum(is_on, axis=1, keepdims=True)
        return jnp.sum(is_on != is_leading, axis=1, dtype=jnp.int32)

    @property
    def n_descended(self) -> int:
        return 1 if self.n_on is not None else len(self._spread)

    def descended(self) -> Genes:
        """Return the groups with the widest gates, at a spread of the allowed sizes."""
        return self._leading(jnp.ones((self.n_descended, self.encoding.n_items), jnp.float32))

    def first_population(self, key: Key, count: int) -> Genes:
        """Begin with the descent's own subsets, and fill up with those of shaken rankings."""
        shaking_key, setting_key = split(key)
        is_shaken = np.arange(count)[:, None] >= self.n_descended
        draws = 2 * uniform(shaking_key, count, self.encoding.n_items) - 1
        settings = uniform(setting_key, count, len(self.hyperparameters))
        return jnp.hstack([self._leading(_SHAKING ** (draws * is_shaken)), settings])

    @property
    def _spread(self) -> Int[np.ndarray, " sizes"]:
        """The numbers of free groups to try, from the most down. They are closest where small."""
        fewest, most = self.encoding.min_size, self.encoding.max_size
        sizes = np.geomspace(fewest + 1, most + 1, _MOST_SIZES).round().astype(np.int32) - 1
        return np.unique(sizes)[::-1]

    @property
    def _places(self) -> Int[Array, " free"]:
        """Each free group's place by its gate, from 1."""
        return 1 + _ranks(-jnp.asarray(self.gates)[: self.encoding.n_items])

    def _leading(self, factors: Float[Array, "members free"]) -> Genes:
        """Switch on each member's best groups, after their ranks are multiplied by the factors."""
        gates, count = jnp.asarray(self.gates), len(factors)
        ranks = _ranks(self._places[None, :] * factors)
        sizes = np.resize(self._spread, count) if self.n_on is None else jnp.full(count, self.n_on)
        if isinstance(self.encoding, Switches):
            # A gene is near the threshold only if its group is, so a mutation exchanges those.
            choice = sizes[:, None] ** 2 / (sizes[:, None] ** 2 + (ranks + 0.5) ** 2)
        else:
            choice = self.encoding.encode(ranks < sizes[:, None])
        scales = jnp.nan_to_num(jnp.exp(gates - jnp.max(gates)), nan=1)[: self._n_scales]
        return jnp.hstack([choice, jnp.tile(scales, (count, 1))], dtype=jnp.float32)


def _ranks(values: Float[Array, "*members free"]) -> Int[Array, "*members free"]:
    return jnp.argsort(jnp.argsort(values, stable=True))
