"""Differential evolution with a fixed scale factor."""

import jax.numpy as jnp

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
from jaxsel.optimizers.draws import Key, uniform
from jaxsel.optimizers.operators import (
    TIES,
    binomial_crossover,
    bounce_back,
    distinct_others,
    replace_unless_worse,
)


@traced
class DE(Optimizer):
    """Differential evolution (Storn and Price 1997).

    Each member x is crossed with a donor made from other random members,

        "rand/1":             r1 + scale (r2 - r3)
        "current-to-best/1":  x + scale (best - x) + scale (r1 - r2),

    and the trial replaces x unless it costs more. Bounds are handled as in `LADE`.

    Args:
        strategy: `"rand/1"` or `"current-to-best/1"`.
        scale: The factor F on differences.
        crossover: The chance that a gene comes from the donor. One always does.
        ties: `"replace"`, or `"keep"` for a member that yields only to a lower cost.

    Examples:
        >>> from jaxsel.optimizers import DE
        >>> import jaxsel
        >>> optimizer = DE("current-to-best/1", scale=0.7)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        DE(strategy='current-to-best/1', scale=0.7, crossover=0.9, ties='replace')
    """

    strategy: str = static("rand/1")
    scale: float = 0.5
    crossover: float = 0.9
    ties: str = static("replace")

    @property
    def min_population(self) -> int:
        return 4 if self.strategy == "rand/1" else 3

    def check(self) -> None:
        check_choice(self, "strategy", "rand/1", "current-to-best/1")
        check_choice(self, "ties", *TIES)
        check_range(self, 0, 2, "scale")
        check_range(self, 0, 1, "crossover")

    def ask(self, key: Key, space: Space, state: Population) -> Proposal:
        genes = state.genes
        draws = uniform(key, genes.shape[0], 4 + genes.shape[1])
        others = [genes[index] for index in distinct_others(draws[:, : self.min_population - 1])]
        if self.strategy == "rand/1":
            donors = others[0] + self.scale * (others[1] - others[2])
        else:
            best = genes[jnp.argmin(state.costs)][None, :]
            donors = genes + self.scale * (best - genes + others[0] - others[1])
        crossed = binomial_crossover(draws[:, 4:], draws[:, 3], self.crossover)
        return Proposal(jnp.where(crossed, bounce_back(donors, genes), genes))

    def tell(self, state: Population, proposal: Proposal, costs: Costs) -> Population:
        return replace_unless_worse(*state, proposal.genes, costs, self.ties)
