"""The best candidate seen at each subset size. The best of all is one of them."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsel.optimizers.base import Costs, Genes

# Beyond this many stored genes, neighbouring sizes share a row.
_MAX_GENES = 2**24
# Up to this many, copying all rows is quicker than a scatter.
_ROWS_PER_MEMBER = 6


class Front(NamedTuple):
    """The best candidate seen at each subset size, and its cost."""

    genes: Float[Array, "rows genes"]
    costs: Float[Array, " rows"]  # inf where no size of the row has been seen

    @classmethod
    def empty(cls, sizes: range, n_genes: int) -> "Front":
        n_rows = min(len(sizes), max(_MAX_GENES // n_genes, 1))
        return cls(
            jnp.zeros((n_rows, n_genes), jnp.float32), jnp.full(n_rows, jnp.inf, jnp.float32)
        )

    @property
    def best_genes(self) -> Float[Array, " genes"]:
        """The genes of the best candidate. Among equal costs, the smallest subset wins."""
        return self.genes[self.costs.argmin()]

    def updated(
        self, genes: Genes, costs: Costs, sizes: Int[Array, " members"], size_range: range
    ) -> "Front":
        n_rows = len(self.costs)
        rows = (sizes - size_range.start) // math.ceil(len(size_range) / n_rows)
        offers = jnp.where(jnp.arange(n_rows)[:, None] == rows[None, :], costs[None, :], jnp.inf)
        leaders = jnp.argmin(offers, axis=1)
        lowest = jnp.min(offers, axis=1)
        improves = lowest < self.costs
        if n_rows <= _ROWS_PER_MEMBER * len(genes):
            kept = jnp.where(improves[:, None], genes[leaders], self.genes)
        else:  # Touch only the rows that change.
            wins = improves[rows] & (leaders[rows] == jnp.arange(len(genes)))
            kept = self.genes.at[jnp.where(wins, rows, n_rows)].set(genes, mode="drop")
        return Front(kept, jnp.minimum(lowest, self.costs))
