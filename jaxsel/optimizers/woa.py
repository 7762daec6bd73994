"""The whale optimization algorithm."""

import jax.numpy as jnp

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, RunningSpace, check_range
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.optimizers.operators import Led, index_below


@traced
class WOA(Optimizer):
    """The whale optimization algorithm (Mirjalili and Lewis 2016).

    With equal chances, each whale x circles a target or follows a spiral around the best so far:

        target - A |C target - x|,   with A = a (2 r1 - 1) and C = 2 r2
        best + |best - x| exp(spiral l) cos(2 pi l),   with l in [-1, 1]

    r1 and r2 are drawn per gene, as the paper's vectors are. A gene's target is the best so far if
    |A| < 1, and otherwise a random whale. a falls from `reach` to 0 as the budget is spent. Genes
    are clipped to [0, 1], and switch features on above 0.5.

    Args:
        reach: The first value of a.
        spiral: The paper's b, which sets how fast the spiral widens.

    Examples:
        >>> from jaxsel.optimizers import WOA
        >>> import jaxsel
        >>> optimizer = WOA(spiral=0.5)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        WOA(reach=2.0, spiral=0.5)
    """

    reach: float = 2.0
    spiral: float = 1.0

    def check(self) -> None:
        check_range(self, 0, 10, "reach", "spiral")

    def init(self, genes: Genes, costs: Costs) -> Led:
        return Led.of(genes, costs)

    def ask(self, key: Key, space: RunningSpace, state: Led) -> Proposal:
        genes = state.genes
        best = state.best
        gene_key, whale_key = split(key)
        r1, r2 = uniform(gene_key, 2, *genes.shape)
        way, along, other = uniform(whale_key, 3, len(genes), 1)
        step = self.reach * (1 - space.progress) * (2 * r1 - 1)
        target = jnp.where(jnp.abs(step) < 1, best, genes[index_below(other[:, 0], len(genes))])
        circling = target - step * jnp.abs(2 * r2 * target - genes)
        turn = 2 * along - 1
        winding = jnp.exp(self.spiral * turn) * jnp.cos(2 * jnp.pi * turn)
        moved = jnp.where(way < 0.5, circling, best + jnp.abs(best - genes) * winding)
        return Proposal(jnp.clip(moved, 0, 1))

    def tell(self, state: Led, proposal: Proposal, costs: Costs) -> Led:
        return state.moved(proposal.genes, costs)
