"""The control that finds the true optimum of a small space."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsel.base.checks import InputError
from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, Space, check_count
from jaxsel.optimizers.draws import Key


class ExhaustiveState(NamedTuple):
    """The last batch and its costs, with the number of candidates scored so far."""

    genes: Genes
    costs: Costs
    n_done: Int[Array, ""]


@traced
class Exhaustive(Optimizer):
    """Score every allowed subset once, from the smallest up, with all scales at 1.

    Args:
        max_candidates: A larger space is refused before anything is scored.
        levels: Continuous genes, such as hyperparameters, take this many evenly spaced values.

    Examples:
        >>> from jaxsel.optimizers import Exhaustive
        >>> import jaxsel
        >>> optimizer = Exhaustive(max_candidates=10_000)
        >>> selector = jaxsel.Selector(optimizer, max_features=3)
        >>> optimizer
        Exhaustive(max_candidates=10000, levels=5)
    """

    max_candidates: int = 1_000_000
    levels: int = static(5)

    @property
    def min_population(self) -> int:
        return 1

    def check(self) -> None:
        check_count(self, 1, "max_candidates")
        check_count(self, 2, "levels")

    def required_evaluations(self, space: Space) -> int:
        count = space.n_points(self.levels)
        if count > self.max_candidates:
            shown = f"{count:,}" if count < 10**12 else f"over 10^{math.floor(math.log10(count))}"
            raise InputError(
                f"an exhaustive search of {shown} candidates is above its limit of "
                f"{self.max_candidates:,}; narrow the space, or choose another optimizer"
            )
        return count

    def first_population(self, key: Key, space: Space, count: int) -> Genes:
        return self._batch(space, 0, count)

    def init(self, genes: Genes, costs: Costs) -> ExhaustiveState:
        return ExhaustiveState(genes, costs, jnp.int32(len(genes)))

    def ask(self, key: Key, space: Space, state: ExhaustiveState) -> Proposal:
        return Proposal(self._batch(space, state.n_done, len(state.genes)))

    def tell(self, state: ExhaustiveState, proposal: Proposal, costs: Costs) -> ExhaustiveState:
        return ExhaustiveState(proposal.genes, costs, state.n_done + len(costs))

    def _batch(self, space: Space, first: Int[Array, ""] | int, count: int) -> Genes:
        """Return `count` candidates, from number `first` on. Rows past the last candidate repeat
        it, and the budget ends before them."""
        ranks = first + jnp.arange(count, dtype=jnp.int32)
        return space.points(jnp.minimum(ranks, space.n_points(self.levels) - 1), self.levels)
