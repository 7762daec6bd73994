"""A plain generational genetic algorithm."""

import jax.numpy as jnp

from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import (
    Costs,
    Optimizer,
    Population,
    Proposal,
    Space,
    check_count,
    check_range,
)
from jaxsel.optimizers.draws import Key, normal, split, uniform
from jaxsel.optimizers.operators import as_bits, bounce_back, index_below, keep_elite


@traced
class GA(Optimizer):
    """A genetic algorithm with tournaments, uniform crossover and one elite.

    A mutation flips a bit, and adds Gaussian noise to any other gene.

    Args:
        crossover: The chance that a child mixes two parents, and does not copy the first.
        mutations: The expected number of mutated genes per child.
        sigma: The standard deviation of the noise.
        tournament: A parent is the best of this many random members.

    Examples:
        >>> from jaxsel.optimizers import GA
        >>> import jaxsel
        >>> optimizer = GA(mutations=1, tournament=2)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        GA(crossover=0.9, mutations=1, sigma=0.1, tournament=2)
    """

    crossover: float = 0.9
    mutations: float = 2.0
    sigma: float = 0.1
    tournament: int = static(3)

    def check(self) -> None:
        check_range(self, 0, 1, "crossover", "sigma")
        check_range(self, 0, 1e6, "mutations")
        check_count(self, 1, "tournament")

    def ask(self, key: Key, space: Space, state: Population) -> Proposal:
        n_members, n_genes = state.genes.shape
        parent_key, gene_key, noise_key = split(key, 3)
        draws = uniform(parent_key, n_members, 1 + 2 * self.tournament)
        rivals = index_below(draws[:, 1:], n_members).reshape(n_members, 2, self.tournament)
        places = jnp.argmin(state.costs[rivals], axis=2, keepdims=True)
        parents = jnp.take_along_axis(rivals, places, axis=2)[:, :, 0]

        mixing, mutating = uniform(gene_key, 2, n_members, n_genes)
        from_second = (draws[:, :1] < self.crossover) & (mixing < 0.5)
        children = jnp.where(from_second, state.genes[parents[:, 1]], state.genes[parents[:, 0]])
        mutates = mutating < jnp.minimum(self.mutations / n_genes, 0.5)
        n = space.n_switches
        switches = as_bits((children[:, :n] > 0.5) != mutates[:, :n])
        rest = children[:, n:]
        noise = self.sigma * normal(noise_key, *rest.shape)
        rest = jnp.where(mutates[:, n:], bounce_back(rest + noise, rest), rest)
        return Proposal(jnp.hstack([switches, rest]))

    def tell(self, state: Population, proposal: Proposal, costs: Costs) -> Population:
        return keep_elite(state, proposal.genes, costs)
