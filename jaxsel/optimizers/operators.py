"""Steps that several optimizers share. They take uniform draws, not keys, and so are easy to
check against another implementation."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsel.optimizers.base import Costs, Genes, Population

TIES = "replace", "keep"


def index_below(draws: Float[Array, "*shape"], count: int) -> Int[Array, "*shape"]:
    return jnp.minimum((draws * count).astype(jnp.int32), count - 1)


def distinct_others(draws: Float[Array, "members picks"]) -> list[Int[Array, " members"]]:
    """For each member, pick other members without replacement."""
    n_members, n_picks = draws.shape
    taken = [jnp.arange(n_members, dtype=jnp.int32)]
    for pick in range(n_picks):
        place = index_below(draws[:, pick], n_members - len(taken))
        # The place-th free index is the fixed point of stepping over the taken ones.
        index = place
        for _ in taken:
            index = place + sum((other <= index).astype(jnp.int32) for other in taken)
        taken.append(index)
    return taken[1:]


def roulette(
    draws: Float[Array, " picks"], shares: Float[Array, "#picks options"]
) -> Int[Array, " picks"]:
    """Pick options in proportion to their shares, which need not sum to 1 and may all be 0."""
    largest = jnp.max(shares, axis=1, keepdims=True)
    edges = jnp.cumsum(jnp.where(largest > 0, shares / largest, 1), axis=1)
    passed = jnp.sum(edges <= draws[:, None] * edges[:, -1:], axis=1, dtype=jnp.int32)
    return jnp.minimum(passed, shares.shape[1] - 1)


def binomial_crossover(
    draws: Float[Array, "members genes"],
    forced_draws: Float[Array, " members"],
    rate: Float[Array, "#members 1"] | float,
) -> Bool[Array, "members genes"]:
    """Mark each gene with probability `rate`, and one per member in any case."""
    n_genes = draws.shape[1]
    forced = jnp.arange(n_genes)[None, :] == index_below(forced_draws, n_genes)[:, None]
    return (draws < rate) | forced


def bounce_back(moved: Genes, origin: Genes) -> Genes:
    """Put a gene that left [0, 1] halfway between its origin and the bound that it crossed.

    Clipping would pile genes on the bounds, where their differences vanish.
    """
    return jnp.where(moved < 0, origin / 2, jnp.where(moved > 1, (origin + 1) / 2, moved))


def replace_unless_worse(
    genes: Genes, costs: Costs, trials: Genes, trial_costs: Costs, ties: str = "replace"
) -> Population:
    wins = trial_costs <= costs if ties == "replace" else trial_costs < costs
    return Population(jnp.where(wins[:, None], trials, genes), jnp.minimum(trial_costs, costs))


def keep_elite(parents: Population, children: Genes, costs: Costs) -> Population:
    """Return the children, with the best parent in the place of the worst child."""
    best = jnp.argmin(parents.costs)
    is_worst = jnp.arange(len(costs)) == jnp.argmax(costs)
    return Population(
        jnp.where(is_worst[:, None], parents.genes[best][None, :], children),
        jnp.where(is_worst, parents.costs[best], costs),
    )


def is_switch(genes: Genes, n_switches: int) -> Bool[Array, "1 genes"]:
    return jnp.arange(genes.shape[1])[None, :] < n_switches


def as_bits(is_on: Bool[Array, "*shape"]) -> Float[Array, "*shape"]:
    return is_on.astype(jnp.float32)


class Led(NamedTuple):
    """A population whose members may get worse, and the best vector so far."""

    genes: Genes
    costs: Costs
    best: Float[Array, "1 genes"]
    best_cost: Float[Array, ""]

    @classmethod
    def of(cls, genes: Genes, costs: Costs) -> "Led":
        return cls(genes, costs, genes[jnp.argmin(costs)][None, :], jnp.min(costs))

    def moved(self, genes: Genes, costs: Costs) -> "Led":
        """Return the next population. Its best yields only to a lower cost."""
        new = Led.of(genes, costs)
        best = jnp.where(new.best_cost < self.best_cost, new.best, self.best)
        return Led(genes, costs, best, jnp.minimum(new.best_cost, self.best_cost))
