"""Harris hawks optimization."""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, RunningSpace, check_range
from jaxsel.optimizers.draws import Key, normal, split, uniform
from jaxsel.optimizers.operators import Led, index_below

_BETA = 1.5
# Mantegna's scale, with which a ratio of normal draws makes a Levy flight.
_SIGMA = (
    math.gamma(1 + _BETA)
    * math.sin(math.pi * _BETA / 2)
    / (math.gamma((1 + _BETA) / 2) * _BETA * 2 ** ((_BETA - 1) / 2))
) ** (1 / _BETA)


class Hunt(NamedTuple):
    """The hawks, the rabbit, and the dives that are to be tried again."""

    genes: Genes
    costs: Costs
    best: Float[Array, "1 genes"]  # the rabbit
    best_cost: Float[Array, ""]
    dives: Genes  # the last batch
    has_missed: Bool[Array, " members"]  # with its dive in that batch
    is_second: Bool[Array, ""]  # whether the next batch is that of the second dives


@traced
class HHO(Optimizer):
    """Harris hawks optimization (Heidari and others 2019).

    For each hawk x the rabbit, which is the best so far, has an energy E that is uniform between
    -2 and 2 at first, and falls to 0 as the budget is spent. With m the hawks' mean, J in [0, 2]
    and equal chances for the two moves of a line, the hawk goes to

        |E| >= 1:    other - r1 |other - 2 r2 x|,    or rabbit - m - r1 r2
        |E| >= 0.5:  rabbit - x - E |J rabbit - x|,  or dives to rabbit - E |J rabbit - x|
        otherwise:   rabbit - E |rabbit - x|,        or dives to rabbit - E |J rabbit - m|

    A dive is kept only if it lowers the cost. One that does not is tried once more with a Levy
    flight added, in the generation's second batch, and that counts against the budget. Genes are
    clipped to [0, 1], and switch features on above 0.5.

    Args:
        flight: The factor on a Levy flight.

    Examples:
        >>> from jaxsel.optimizers import HHO
        >>> import jaxsel
        >>> optimizer = HHO(flight=0.05)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        HHO(flight=0.05)
    """

    flight: float = 0.01

    batches_per_generation: ClassVar[int] = 2

    def check(self) -> None:
        check_range(self, 0, 10, "flight")

    def init(self, genes: Genes, costs: Costs) -> Hunt:
        return Hunt(*Led.of(genes, costs), genes, jnp.zeros(len(genes), bool), jnp.bool_(False))

    def ask(self, key: Key, space: RunningSpace, state: Hunt) -> Proposal:
        move_key, size_key, flight_key = split(key, 3)
        moved, is_dive = _moves(move_key, state, space.progress)
        u, v = normal(flight_key, 2, *state.genes.shape)
        flights = self.flight * _SIGMA * u / jnp.maximum(jnp.abs(v), 1e-12) ** (1 / _BETA)
        again = state.dives + uniform(size_key, *state.genes.shape) * flights
        # The hawks that missed come first, and the other rows only pad.
        order = jnp.argsort(~state.has_missed, stable=True)
        genes = jnp.where(state.is_second, again[order], moved)
        n_padding = jnp.sum(state.is_second & ~state.has_missed, dtype=jnp.int32)
        return Proposal(jnp.clip(genes, 0, 1), is_dive, n_padding=n_padding)

    def tell(self, state: Hunt, proposal: Proposal, costs: Costs) -> Hunt:
        own = jnp.arange(len(costs))
        rows = jnp.where(state.is_second, jnp.cumsum(state.has_missed) - 1, own)
        genes, costs = proposal.genes[rows], costs[rows]
        gains = costs < state.costs
        moves = jnp.where(state.is_second, state.has_missed & gains, ~proposal.memo | gains)
        led = Led(*state[:4]).moved(
            jnp.where(moves[:, None], genes, state.genes), jnp.where(moves, costs, state.costs)
        )
        return Hunt(*led, genes, ~moves & ~state.is_second, ~state.is_second)


def _moves(
    key: Key, state: Hunt, progress: Float[Array, ""]
) -> tuple[Genes, Bool[Array, " members"]]:
    """Return where each hawk goes, and whether that is a dive."""
    genes = state.genes
    rabbit = state.best
    mean = jnp.mean(state.genes, axis=0, keepdims=True)
    start, way, r1, r2, jump, pick = uniform(key, 6, len(genes), 1)
    energy = 2 * (2 * start - 1) * (1 - progress)
    other = genes[index_below(pick[:, 0], len(genes))]
    jumped = 2 * (1 - jump) * rabbit
    is_first_way = way >= 0.5
    perching = jnp.where(
        is_first_way, other - r1 * jnp.abs(other - 2 * r2 * genes), rabbit - mean - r1 * r2
    )
    soft = jnp.where(is_first_way, rabbit - genes, rabbit) - energy * jnp.abs(jumped - genes)
    hard = rabbit - energy * jnp.abs(jnp.where(is_first_way, rabbit - genes, jumped - mean))
    explores = jnp.abs(energy) >= 1
    moved = jnp.where(explores, perching, jnp.where(jnp.abs(energy) >= 0.5, soft, hard))
    return moved, (~explores & ~is_first_way)[:, 0]
