"""The grey wolf optimizer."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, RunningSpace, check_range
from jaxsel.optimizers.draws import Key, uniform

_N_LEADERS = 3


class Pack(NamedTuple):
    """The wolves, and the three leaders."""

    genes: Genes
    costs: Costs
    leaders: Float[Array, "3 genes"]  # the best so far, in order
    leader_costs: Float[Array, " 3"]


@traced
class GWO(Optimizer):
    """The grey wolf optimizer (Mirjalili, Mirjalili and Lewis 2014).

    The three best vectors so far lead. Each wolf x moves to the mean, over the leaders, of

        leader - A |C leader - x|,   with A = a (2 r1 - 1) and C = 2 r2.

    r1 and r2 are drawn per leader and gene, and a falls from `reach` to 0 as the budget is spent.
    Genes are clipped to [0, 1], and switch features on above 0.5.

    Args:
        reach: The first value of a.

    Examples:
        >>> from jaxsel.optimizers import GWO
        >>> import jaxsel
        >>> optimizer = GWO(reach=1.5)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        GWO(reach=1.5)
    """

    reach: float = 2.0

    @property
    def min_population(self) -> int:
        return _N_LEADERS

    def check(self) -> None:
        check_range(self, 0, 10, "reach")

    def init(self, genes: Genes, costs: Costs) -> Pack:
        return Pack(genes, costs, *_leading(genes, costs))

    def ask(self, key: Key, space: RunningSpace, state: Pack) -> Proposal:
        r1, r2 = uniform(key, 2, _N_LEADERS, *state.genes.shape)
        reach = self.reach * (1 - space.progress)

        def towards(place: int) -> Genes:
            leader = state.leaders[place][None, :]
            return leader - reach * (2 * r1[place] - 1) * jnp.abs(
                2 * r2[place] * leader - state.genes
            )

        # As a sum of three terms this is one kernel, where a mean would store all the draws.
        return Proposal(jnp.clip(sum(map(towards, range(_N_LEADERS))) / _N_LEADERS, 0, 1))

    def tell(self, state: Pack, proposal: Proposal, costs: Costs) -> Pack:
        known = jnp.vstack([state.leaders, proposal.genes]), jnp.hstack([state.leader_costs, costs])
        return Pack(proposal.genes, costs, *_leading(*known))


def _leading(genes: Genes, costs: Costs) -> tuple[Genes, Costs]:
    """Return the three best rows and their costs. Among equal costs the earlier row leads."""
    _, places = lax.top_k(-costs, _N_LEADERS)
    return genes[places], costs[places]
