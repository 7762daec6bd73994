"""How a vector of genes becomes feature weights."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsel.optimizers.base import Genes, pytree_dataclass, static, uniform

# A feature that is on must have a weight above 0, or it would count as off.
_MIN_WEIGHT = 1e-6
_BARELY_ON = 0.500001


@pytree_dataclass
class Genome:
    """Threshold and scale: feature i is on if gene i > 0.5, and is multiplied by gene D + i."""

    n_features: int = static()
    min_size: int = static()
    max_size: int = static()

    def sample(self, key: PRNGKeyArray, count: int) -> Genes:
        return self.repair(key, uniform(key, count, 2 * self.n_features))

    def repair(self, key: PRNGKeyArray, genes: Genes) -> Genes:
        """Mirror about 0.5 the weakest genes above the size limit, or the strongest below it."""
        switches = genes[:, : self.n_features]
        is_capped = self.max_size < self.n_features
        _, strongest = lax.top_k(switches, self.max_size if is_capped else self.min_size)
        members = jnp.arange(len(genes))[:, None]
        allowed = jnp.full(switches.shape, not is_capped)
        is_on = (switches > 0.5) & allowed.at[members, strongest].set(True)
        is_on = is_on.at[members, strongest[:, : self.min_size]].set(True)
        mirrored = jnp.where(is_on, jnp.maximum(1 - switches, _BARELY_ON), 1 - switches)
        switches = jnp.where(is_on == (switches > 0.5), switches, mirrored)
        return genes.at[:, : self.n_features].set(switches)

    def sizes(self, genes: Genes) -> Int[Array, " members"]:
        return jnp.sum(genes[:, : self.n_features] > 0.5, axis=1, dtype=jnp.int32)

    def weights(self, genes: Genes) -> Float[Array, "members features"]:
        scales = jnp.maximum(genes[:, self.n_features :], _MIN_WEIGHT)
        return jnp.where(genes[:, : self.n_features] > 0.5, scales, 0)
