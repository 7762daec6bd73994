"""The artificial bee colony, and the hooks that its adaptive forms fill in."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, Space, check_count
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.optimizers.operators import as_bits, bounce_back, index_below, is_switch, roulette


class Colony(NamedTuple):
    """The state of a bee colony. Its members are the food sources."""

    genes: Genes
    costs: Costs
    failures: Int[Array, " members"]  # moves since each source last improved
    phase: Int[Array, ""]  # even for employed bees, odd for onlookers
    memory: PyTree


class Moves(NamedTuple):
    """How each bee of one batch moves."""

    factors: Float[Array, "bees #genes"]  # F
    extra_genes: Bool[Array, "bees genes"] | None = None  # moved besides the one that always is
    memo: PyTree = None
    info: dict[str, Float[Array, "..."]] | None = None


class _Flight(NamedTuple):
    sources: Int[Array, " bees"]
    is_abandoned: Bool[Array, " members"]
    memo: PyTree


@traced
class ABC(Optimizer):
    """The artificial bee colony (Karaboga 2005), with synchronous onlookers.

    A cycle is two batches. Each source is first tried by its employed bee, then by onlookers,
    which pick sources by the fitness 1 / (1 + cost), or 1 + |cost| below 0. A bee changes one gene,

        x + F (x - other),  with F uniform in [-1, 1],

    and the source keeps the best of its bees' results if that costs less. After a cycle, the
    source furthest past `limit` is redrawn by a scout.

    That move seldom carries a bit across 0.5, and would waste most evaluations. So a bee flips
    one: for F < 0, a bit in which the other source differs, and otherwise one in which it agrees.

    Args:
        limit: A source is abandoned after more failed moves than this in a row.

    Examples:
        >>> from jaxsel.optimizers import ABC
        >>> import jaxsel
        >>> optimizer = ABC(limit=20)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        ABC(limit=20)
    """

    limit: int = 100

    batches_per_generation: ClassVar[int] = 2

    def check(self) -> None:
        check_count(self, 0, "limit")

    def init(self, genes: Genes, costs: Costs) -> Colony:
        failures = jnp.zeros(len(genes), jnp.int32)
        return Colony(genes, costs, failures, jnp.int32(0), self._first_memory(genes))

    def ask(self, key: Key, space: Space, state: Colony) -> Proposal:
        n_members = len(state.genes)
        members = jnp.arange(n_members, dtype=jnp.int32)
        scout_key, bee_key, move_key = split(key, 3)
        is_employed = state.phase % 2 == 0
        # The scout's find is scored in an extra row, beside the employed bee that starts from it.
        is_tired = (members == jnp.argmax(state.failures)) & (state.failures > self.limit)
        is_abandoned = is_employed & is_tired
        found = space.sample(scout_key, 1)
        genes = jnp.where(is_abandoned[:, None], found, state.genes)

        spins, partner_draws, gene_draws = uniform(bee_key, 3, n_members)
        fitness = jnp.where(state.costs >= 0, 1 / (1 + state.costs), 1 - state.costs)
        sources = jnp.where(is_employed, members, roulette(spins, fitness[None, :]))
        partners = index_below(partner_draws, n_members - 1)
        partners += partners >= sources
        moves = self._moves(move_key, state, sources)
        moved = _move(genes[sources], genes[partners], moves, gene_draws, space.n_switches)
        return Proposal(
            jnp.vstack([moved, found]),
            memo=_Flight(sources, is_abandoned, moves.memo),
            info=moves.info,
            n_padding=1 - jnp.sum(is_abandoned, dtype=jnp.int32),
        )

    def tell(self, state: Colony, proposal: Proposal, costs: Costs) -> Colony:
        sources, is_abandoned, memo = proposal.memo
        old_genes = jnp.where(is_abandoned[:, None], proposal.genes[-1:], state.genes)
        old_costs = jnp.where(is_abandoned, costs[-1], state.costs)
        failures = jnp.where(is_abandoned, 0, state.failures)

        members = jnp.arange(len(sources))
        visits = members[:, None] == sources[None, :]
        offers = jnp.where(visits, costs[None, :-1], jnp.inf)
        best_bee = jnp.argmin(offers, axis=1)
        best_offer = jnp.min(offers, axis=1)
        improves = best_offer < old_costs
        succeeded = improves[sources] & (best_bee[sources] == members)
        return Colony(
            genes=jnp.where(improves[:, None], proposal.genes[best_bee], old_genes),
            costs=jnp.minimum(best_offer, old_costs),
            failures=jnp.where(improves, 0, failures + jnp.sum(visits, axis=1, dtype=jnp.int32)),
            phase=state.phase + 1,
            memory=self._learn(state, memo, sources, succeeded),
        )

    def _first_memory(self, genes: Genes) -> PyTree:
        return None

    def _moves(self, key: Key, state: Colony, sources: Int[Array, " bees"]) -> Moves:
        return Moves(2 * uniform(key, len(sources), 1) - 1)

    def _learn(
        self,
        state: Colony,
        memo: PyTree,
        sources: Int[Array, " bees"],
        succeeded: Bool[Array, " bees"],
    ) -> PyTree:
        """Return the next memory. A bee has succeeded if its result replaced its source."""
        return None


def _move(
    genes: Genes, others: Genes, moves: Moves, draws: Float[Array, " bees"], n_switches: int
) -> Genes:
    is_bit = is_switch(genes, n_switches)
    is_on = genes > 0.5
    is_towards = moves.factors < 0
    is_eligible = ~is_bit | ((is_on != (others > 0.5)) == is_towards)
    picked = (
        roulette(draws, as_bits(is_eligible)) if n_switches else index_below(draws, genes.shape[1])
    )
    changes = jnp.arange(genes.shape[1])[None, :] == picked[:, None]
    if moves.extra_genes is not None:
        # Most bits of two small subsets agree, so flipping many of those would erase the subset.
        changes |= moves.extra_genes & is_eligible & (~is_bit | is_towards)
    stepped = bounce_back(genes + moves.factors * (genes - others), genes)
    return jnp.where(is_bit, as_bits(is_on != changes), jnp.where(changes, stepped, genes))
