"""Particle swarm optimization."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import (
    Costs,
    Genes,
    Optimizer,
    Proposal,
    Space,
    check_choice,
    check_range,
)
from jaxsel.optimizers.draws import Key, coarse_pair
from jaxsel.optimizers.operators import TIES, bounce_back, replace_unless_worse


class Swarm(NamedTuple):
    """The particles' positions, velocities and personal bests."""

    genes: Genes  # each particle's personal best
    costs: Costs
    positions: Genes
    velocities: Float[Array, "members genes"]

    @property
    def global_best(self) -> Float[Array, "1 genes"]:
        return self.genes[jnp.argmin(self.costs)][None, :]


@traced
class PSO(Optimizer):
    """Continuous PSO with inertia. It switches features on by a threshold at 0.5.

        v <- inertia v + cognitive r1 (personal best - x) + social r2 (global best - x)
        x <- x + v

    r1 and r2 are drawn per gene. A gene that leaves [0, 1] lands halfway to the bound. The
    velocity becomes the step really taken.

    Args:
        inertia: The share of the velocity that is kept.
        cognitive: The pull towards the particle's own best.
        social: The pull towards the swarm's best.
        max_velocity: The limit on a gene's step.
        ties: `"keep"`, or `"replace"` for a personal best that also yields to an equal cost.

    Examples:
        >>> from jaxsel.optimizers import PSO
        >>> import jaxsel
        >>> optimizer = PSO(inertia=0.5)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        PSO(inertia=0.5, cognitive=2.0, social=1.0, max_velocity=0.5, ties='keep')
    """

    inertia: float = 0.73
    cognitive: float = 2.0
    social: float = 1.0
    max_velocity: float = 0.5
    ties: str = static("keep")

    def check(self) -> None:
        check_choice(self, "ties", *TIES)
        check_range(self, 0, 10, "inertia", "cognitive", "social", "max_velocity")

    def init(self, genes: Genes, costs: Costs) -> Swarm:
        return Swarm(genes, costs, genes, jnp.zeros_like(genes))

    def ask(self, key: Key, space: Space, state: Swarm) -> Proposal:
        own, shared = coarse_pair(key, *state.genes.shape)
        velocities = (
            self.inertia * state.velocities
            + self.cognitive * own * (state.genes - state.positions)
            + self.social * shared * (state.global_best - state.positions)
        )
        steps = jnp.clip(velocities, -self.max_velocity, self.max_velocity)
        return Proposal(bounce_back(state.positions + steps, state.positions))

    def tell(self, state: Swarm, proposal: Proposal, costs: Costs) -> Swarm:
        bests = replace_unless_worse(state.genes, state.costs, proposal.genes, costs, self.ties)
        return Swarm(*bests, proposal.genes, proposal.genes - state.positions)
