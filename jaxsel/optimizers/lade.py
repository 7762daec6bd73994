"""Differential evolution whose scale factor is chosen by learning automata."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, Space, check_range
from jaxsel.optimizers.draws import Key, uniform
from jaxsel.optimizers.operators import (
    binomial_crossover,
    bounce_back,
    distinct_others,
    replace_unless_worse,
    roulette,
)

SCALE_LEVELS = np.arange(1, 21, dtype=np.float32) / 10


class RankedPopulation(NamedTuple):
    """The members, sorted by cost, and each rank's probabilities of the scale factors."""

    genes: Genes
    costs: Costs
    probabilities: Float[Array, "ranks levels"]


@traced
class LADE(Optimizer):
    """LA-DE (Bhattacharyya, Sengupta, Chakraborti, Konar and Tibarewala).

    Each member x draws F from 0.1, 0.2 ... 2.0 with the probabilities p of its rank, and is
    crossed with the donor

        x + F (best - x) + F (r1 - r2).

    The trial replaces x unless it costs more. For the level l that was used,

        strictly lower cost:  p <- (1 - reward) p,   then p_l gains `reward`
        otherwise:            p <- (1 - penalty) p,  then each other level gains `penalty` / 19.

    The paper leaves bounds open: a gene that leaves [0, 1] lands halfway between its parent and
    the bound.

    Args:
        crossover: The chance that a gene comes from the donor. One always does.
        reward: The learning rate after a success.
        penalty: The learning rate after a failure or a tie.

    Examples:
        >>> from jaxsel.optimizers import LADE
        >>> import jaxsel
        >>> optimizer = LADE(crossover=0.5)
        >>> selector = jaxsel.Selector(optimizer, patience=10)
        >>> optimizer
        LADE(crossover=0.5, reward=0.01, penalty=0.01)
    """

    learned_scales = tuple(SCALE_LEVELS.astype(float).round(1).tolist())

    crossover: float = 0.9
    reward: float = 0.01
    penalty: float = 0.01

    @property
    def min_population(self) -> int:
        return 3

    def check(self) -> None:
        check_range(self, 0, 1, "crossover", "reward", "penalty")

    def init(self, genes: Genes, costs: Costs) -> RankedPopulation:
        shape = (len(genes), len(SCALE_LEVELS))
        return _ranked(genes, costs, jnp.full(shape, 1 / len(SCALE_LEVELS), jnp.float32))

    def ask(self, key: Key, space: Space, state: RankedPopulation) -> Proposal:
        genes = state.genes
        draws = uniform(key, genes.shape[0], 4 + genes.shape[1])
        levels = roulette(draws[:, 0], state.probabilities)
        first, second = distinct_others(draws[:, 1:3])
        scale = jnp.asarray(SCALE_LEVELS)[levels, None]
        donors = genes + scale * (genes[:1] - genes + genes[first] - genes[second])
        crossed = binomial_crossover(draws[:, 4:], draws[:, 3], self.crossover)
        trials = jnp.where(crossed, bounce_back(donors, genes), genes)
        info = {"scale_probability": jnp.mean(state.probabilities, axis=0)}
        return Proposal(trials, memo=levels, info=info)

    def tell(self, state: RankedPopulation, proposal: Proposal, costs: Costs) -> RankedPopulation:
        used = proposal.memo[:, None] == jnp.arange(len(SCALE_LEVELS))[None, :]
        rewarded = (1 - self.reward) * state.probabilities + jnp.where(used, self.reward, 0)
        share = self.penalty / (len(SCALE_LEVELS) - 1)
        penalized = (1 - self.penalty) * state.probabilities + jnp.where(used, 0, share)
        is_better = (costs < state.costs)[:, None]
        survivors = replace_unless_worse(state.genes, state.costs, proposal.genes, costs)
        return _ranked(*survivors, jnp.where(is_better, rewarded, penalized))


def _ranked(
    genes: Genes, costs: Costs, probabilities: Float[Array, "ranks levels"]
) -> RankedPopulation:
    """Sort the members. The probabilities belong to ranks, and stay where they are."""
    order = jnp.argsort(costs, stable=True)
    return RankedPopulation(genes[order], costs[order], probabilities)
