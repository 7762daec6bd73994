"""A genetic algorithm whose crossover and mutation spare the fittest members."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import (
    Costs,
    Optimizer,
    Population,
    Proposal,
    Space,
    check_choice,
    check_range,
)
from jaxsel.optimizers.draws import Key, normal, split, uniform
from jaxsel.optimizers.operators import as_bits, bounce_back, index_below, keep_elite, roulette

# On, but the first to go if a size limit is passed.
_FILLER = 0.75


@traced
class AdaptiveGA(Optimizer):
    """The adaptive GA of Yang, Ma and Li, with Srinivas and Patnaik's rule for the below average.

    Parents are drawn in proportion to their fitness f, and one elite survives. With
    lag(f) = min(1, (fmax - f) / (fmax - fmean)), or 1 where all are equally fit,

        a pair crosses at one point with probability  crossover * lag(the fitter parent)
        a child mutates with probability              mutation * lag(its own parent).

    In a child that mutates, each bit flips at `gene_rate`. Each other gene is redrawn at
    `gene_rate`, and gets Gaussian noise at `gene_rate`.

    Args:
        crossover: The highest chance of a crossover.
        mutation: The highest chance that a child mutates.
        gene_rate: Each mutation operator's chance per gene.
        sigma: The standard deviation of the noise.
        fitness: `"score"` is 1 - cost, the paper's accuracy, and suits only costs below 1.
            `"windowed"` is the distance from the population's worst cost.

    Examples:
        >>> from jaxsel.optimizers import AdaptiveGA
        >>> import jaxsel
        >>> optimizer = AdaptiveGA(fitness="score")
        >>> selector = jaxsel.Selector(optimizer, preset="published")
        >>> optimizer
        AdaptiveGA(crossover=0.8, mutation=0.4, gene_rate=0.05, sigma=0.1, fitness='score')
    """

    crossover: float = 0.8
    mutation: float = 0.4
    gene_rate: float = 0.05
    sigma: float = 0.1
    fitness: str = static("windowed")

    def check(self) -> None:
        check_range(self, 0, 1, "crossover", "mutation", "gene_rate", "sigma")
        check_choice(self, "fitness", "windowed", "score")

    def ask(self, key: Key, space: Space, state: Population) -> Proposal:
        n_members, n_genes = state.genes.shape
        member_key, gene_key, bit_key, noise_key = split(key, 4)
        # Parents 2k and 2k + 1 are a pair. An odd population drops the last child.
        n_parents = n_members + n_members % 2
        spins, crossing, cutting, mutating = uniform(member_key, 4, n_parents)
        fitness, lag = self._fitness_and_lag(state.costs)
        chosen = roulette(spins, fitness[None, :])
        members = jnp.arange(n_members)
        own = chosen[members]
        mate = chosen[members ^ 1]
        pair = members & ~1

        crossover = self.crossover * jnp.minimum(lag[own], lag[mate])
        cuts = 1 + index_below(cutting[pair], max(n_genes - 1, 1))
        is_tail = jnp.arange(n_genes)[None, :] >= cuts[:, None]
        from_mate = (crossing[pair] < crossover)[:, None] & is_tail
        children = jnp.where(from_mate, state.genes[mate], state.genes[own])

        mutation = self.mutation * lag[own]
        rate = jnp.where(mutating[:n_members] < mutation, self.gene_rate, 0)[:, None]
        n = space.n_switches
        was_on = children[:, :n] > 0.5
        bit_draws = uniform(bit_key, n_members, n)
        is_on = was_on != (bit_draws < rate)
        # Under a size limit, one new bit may displace an inherited one. The others fill gaps.
        luckiest = jnp.min(bit_draws, axis=1, keepdims=True, where=~was_on, initial=1)
        is_filler = ~was_on & (bit_draws > luckiest)
        switches = as_bits(is_on) * jnp.where(is_filler, _FILLER, 1)
        redrawing, fresh, shaking = uniform(gene_key, 3, n_members, n_genes - n)
        rest = jnp.where(redrawing < rate, fresh, children[:, n:])
        noise = self.sigma * normal(noise_key, *rest.shape)
        rest = jnp.where(shaking < rate, bounce_back(rest + noise, rest), rest)
        info = {"crossover_rate": jnp.mean(crossover), "mutation_rate": jnp.mean(mutation)}
        return Proposal(jnp.hstack([switches, rest]), info=info)

    def tell(self, state: Population, proposal: Proposal, costs: Costs) -> Population:
        return keep_elite(state, proposal.genes, costs)

    def _fitness_and_lag(
        self, costs: Costs
    ) -> tuple[Float[Array, " members"], Float[Array, " members"]]:
        is_finite = jnp.isfinite(costs)
        behind = jnp.where(is_finite, costs - jnp.min(costs), 0)
        mean_behind = jnp.sum(behind) / jnp.maximum(jnp.sum(is_finite), 1)
        lag = jnp.where(is_finite & (behind < mean_behind), behind / mean_behind, 1)
        if self.fitness == "score":
            fitness = jnp.maximum(1 - costs, 0)
        else:
            fitness = jnp.where(mean_behind > 0, jnp.max(behind) - behind, 1)
        return jnp.where(is_finite, fitness, 0), lag
