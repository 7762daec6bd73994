"""NSGA-II, for the cost against the size of the subset."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import (
    Costs,
    Genes,
    Optimizer,
    Population,
    Proposal,
    Space,
    check_range,
)
from jaxsel.optimizers.draws import Key, normal, row_hashes, split, uniform
from jaxsel.optimizers.operators import as_bits, bounce_back, index_below, is_switch

_DRAWS_PER_CHILD = 2


class Generations(NamedTuple):
    """The latest children and their parents."""

    genes: Genes  # the children
    costs: Costs
    parents: Population


@traced
class NSGA2(Optimizer):
    """NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), which lowers both the cost and the size.

    Parents and children are sorted into fronts, in which no member is beaten in both respects, and
    within a front by their crowding distance. The better half survives. Tournaments of two choose
    the parents, and crossover is uniform. Twice as many children are drawn as are scored, and those
    that repeat a recent member or one another are the first to be left out.

    Three things suit it to subsets. The first population ranges from one feature to half of them.
    A mutation is as likely to drop a feature as to add one, however few are on. Of members with
    the same cost and size only the newest stays in its front, so that copies do not fill it.

    Args:
        crossover: The chance that a child mixes two parents, and does not copy the first.
        mutations: The expected number of mutated genes per child.
        sigma: The standard deviation of the noise on genes that are not switches.

    Examples:
        >>> from jaxsel.optimizers import NSGA2
        >>> import jaxsel
        >>> optimizer = NSGA2(mutations=2)
        >>> selector = jaxsel.Selector(optimizer, max_features=20)
        >>> optimizer
        NSGA2(crossover=0.9, mutations=2, sigma=0.1)
    """

    crossover: float = 0.9
    mutations: float = 1.0
    sigma: float = 0.1

    def check(self) -> None:
        check_range(self, 0, 1, "crossover", "sigma")
        check_range(self, 0, 1e6, "mutations")

    def first_population(self, key: Key, space: Space, count: int) -> Genes:
        gene_key, thinning_key, repair_key = split(key, 3)
        genes = space.first_population(gene_key, count)
        has_switch = is_switch(genes, space.n_switches)
        n_on = jnp.sum(has_switch & (genes > 0.5), axis=1, keepdims=True).clip(1)
        # The first member may be a start, and stays whole.
        shares = as_bits(n_on) ** -np.linspace(0, 1, count, dtype=np.float32)[:, None]
        is_dropped = has_switch & (uniform(thinning_key, *genes.shape) >= shares)
        return space.repair(repair_key, jnp.where(is_dropped, genes / 2, genes))

    def init(self, genes: Genes, costs: Costs) -> Generations:
        return Generations(genes, costs, Population(genes, jnp.full_like(costs, jnp.inf)))

    def ask(self, key: Key, space: Space, state: Generations) -> Proposal:
        n_members, n_genes = state.genes.shape
        genes = jnp.vstack([state.parents.genes, state.genes])
        costs = jnp.hstack([state.parents.costs, state.costs])
        survivors = crowded_order(costs, space.sizes(genes))[:n_members]
        parents = Population(genes[survivors], costs[survivors])

        parent_key, gene_key, noise_key = split(key, 3)
        n_drawn = _DRAWS_PER_CHILD * n_members
        draws = uniform(parent_key, n_drawn, 5)
        # The parents are in order, so the lower place wins a tournament.
        first, second = index_below(draws[:, 1:], n_members).reshape(-1, 2, 2).min(axis=2).T
        mixing, mutating = uniform(gene_key, 2, n_drawn, n_genes)
        from_second = (draws[:, :1] < self.crossover) & (mixing < 0.5)
        children = jnp.where(from_second, parents.genes[second], parents.genes[first])

        n = space.n_switches
        is_on = children[:, :n] > 0.5
        rest = children[:, n:]
        n_on = jnp.sum(is_on, axis=1, keepdims=True)
        n_alike = jnp.where(is_on, n_on, n - n_on)
        rate = self.mutations / n_genes
        flips = mutating[:, :n] < jnp.minimum(rate * n / (2 * n_alike), 0.5)
        moved = bounce_back(rest + self.sigma * normal(noise_key, *rest.shape), rest)
        rest = jnp.where(mutating[:, n:] < jnp.minimum(rate, 0.5), moved, rest)
        drawn = jnp.hstack([as_bits(is_on != flips), rest])
        newest = jnp.argsort(is_repeated(drawn, genes), stable=True)[:n_members]
        return Proposal(drawn[newest], parents)

    def tell(self, state: Generations, proposal: Proposal, costs: Costs) -> Generations:
        return Generations(proposal.genes, costs, proposal.memo)


def is_repeated(drawn: Genes, known: Genes) -> Bool[Array, " drawn"]:
    """Mark the rows that equal a known row or an earlier one."""
    marks = row_hashes(jnp.vstack([known, drawn]))
    is_earlier = np.tri(len(drawn), len(marks), len(known) - 1, bool)
    return jnp.any(is_earlier & (marks[len(known) :, None] == marks[None, :]), axis=1)


def crowded_order(costs: Costs, sizes: Int[Array, " members"]) -> Int[Array, " members"]:
    """Order the members by their front, and within it from the least crowded."""
    is_known = jnp.isfinite(costs)
    # A member without a cost is beaten by all others, whatever its size.
    aims = jnp.stack([costs, jnp.where(is_known, sizes, jnp.inf)])
    ranks = _fronts(aims)
    is_beside = ranks[:, None] == ranks[None, :]
    distances = sum(_gaps(jnp.where(is_known, aim, 0), is_beside) for aim in aims)
    return jnp.lexsort((-distances, ranks))


def _fronts(aims: Float[Array, "2 members"]) -> Int[Array, " members"]:
    """Number each member's front, which is one behind the last of those that beat it."""
    places = jnp.arange(aims.shape[1], dtype=jnp.int32)
    is_no_worse = jnp.all(aims[:, :, None] <= aims[:, None, :], axis=0)
    beats = is_no_worse & (~is_no_worse.T | (places[:, None] > places[None, :]))

    def deepen(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.max(jnp.where(beats, pair[0][:, None] + 1, 0), axis=0), pair[0]

    start = jnp.zeros_like(places), jnp.ones_like(places)
    return lax.while_loop(lambda pair: jnp.any(pair[0] != pair[1]), deepen, start)[0]


def _gaps(
    values: Float[Array, " members"], is_beside: Bool[Array, "members members"]
) -> Float[Array, " members"]:
    """Return the distance between each member's neighbours, as a share of its front's range."""
    steps = values[:, None] - values[None, :]
    above = jnp.min(jnp.where(is_beside & (steps > 0), steps, jnp.inf), axis=0)
    below = jnp.min(jnp.where(is_beside & (steps < 0), -steps, jnp.inf), axis=0)
    inside = jnp.where(is_beside, steps, 0)
    return (above + below) / (jnp.max(inside, axis=0) - jnp.min(inside, axis=0))
