"""Binary particle swarm optimization."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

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
from jaxsel.optimizers.draws import Key, split, uniform
from jaxsel.optimizers.operators import TIES, as_bits
from jaxsel.optimizers.pso import PSO, Swarm

_INERTIA_OF_RULE = {"khanesar": 0.7, "kennedy": 1.0}


@traced
class BPSO(Optimizer):
    """Binary PSO, as used by Akilandeswari and Nasira. With p and g the personal and global best,

        "khanesar":  v <- inertia v + cognitive r1 (2p - 1) + social r2 (2g - 1);
                     a 0 flips with probability sigmoid(v), and a 1 with sigmoid(-v)
        "kennedy":   v <- inertia v + cognitive r1 (p - x) + social r2 (g - x);
                     the bit becomes 1 with probability sigmoid(v).

    Khanesar's second velocity is always the negative of the first, so it is not stored. Genes that
    are not bits, such as scales and hyperparameters, move as in `PSO()`.

    Args:
        rule: `"khanesar"` or `"kennedy"`.
        inertia: The share of the velocity that is kept: by default 0.7, or 1 for Kennedy's rule,
            whose settled bits would otherwise drift back to coin tosses.
        cognitive: The pull towards the particle's own best.
        social: The pull towards the swarm's best.
        max_velocity: The limit on |v|. By default it follows the problem's size, so that a settled
            particle still switches about one bit on and one off per step.
        ties: `"keep"`, or the paper's `"replace"`: a personal best also yields to an equal cost.

    Examples:
        >>> from jaxsel.optimizers import BPSO
        >>> import jaxsel
        >>> optimizer = BPSO(rule="kennedy")
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        BPSO(rule='kennedy', inertia=None, cognitive=4.0, social=4.0, max_velocity=None,
             ties='keep')
    """

    rule: str = static("khanesar")
    inertia: float | None = None
    cognitive: float = 4.0
    social: float = 4.0
    max_velocity: float | None = None
    ties: str = static("keep")

    def check(self) -> None:
        check_choice(self, "ties", *TIES)
        check_choice(self, "rule", *_INERTIA_OF_RULE)
        optional = [name for name in ("inertia", "max_velocity") if getattr(self, name) is not None]
        check_range(self, 0, 100, "cognitive", "social", *optional)

    def init(self, genes: Genes, costs: Costs) -> Swarm:
        return PSO().init(genes, costs)

    def ask(self, key: Key, space: Space, state: Swarm) -> Proposal:
        n = space.n_switches
        bit_key, rest_key = split(key)
        own, shared, spin = uniform(bit_key, 3, len(state.genes), n)
        bits, personal, best = (
            as_bits(genes[:, :n] > 0.5)
            for genes in (state.positions, state.genes, state.global_best)
        )
        if self.rule == "khanesar":
            to_personal, to_best = 2 * personal - 1, 2 * best - 1
        else:
            to_personal, to_best = personal - bits, best - bits
        inertia = _INERTIA_OF_RULE[self.rule] if self.inertia is None else self.inertia
        velocities = jnp.clip(
            inertia * state.velocities[:, :n]
            + self.cognitive * own * to_personal
            + self.social * shared * to_best,
            *self._velocity_range(space),
        )
        chance = jax.nn.sigmoid(velocities)
        is_on = spin < chance
        if self.rule == "khanesar":
            is_on = jnp.where(bits > 0, spin >= 1 - chance, is_on)
        # Graded by their chance, so that a size limit drops the least favoured bits first.
        switches = jnp.where(is_on, 0.6 + 0.4 * chance, 0)

        rest = Swarm._make(part if part.ndim == 1 else part[:, n:] for part in state)
        moved = PSO().ask(rest_key, space, rest)
        return Proposal(jnp.hstack([switches, moved.genes]), memo=velocities)

    def tell(self, state: Swarm, proposal: Proposal, costs: Costs) -> Swarm:
        swarm = PSO(ties=self.ties).tell(state, proposal, costs)
        n_switches = proposal.memo.shape[1]
        return swarm._replace(velocities=swarm.velocities.at[:, :n_switches].set(proposal.memo))

    def _velocity_range(self, space: Space) -> tuple[Float[ArrayLike, ""], Float[ArrayLike, ""]]:
        if self.max_velocity is not None:
            return -self.max_velocity, self.max_velocity
        n_on = jnp.minimum(space.max_on, space.n_switches / 2)
        return -jnp.log(jnp.maximum(space.n_switches - n_on, 2)), jnp.log(jnp.maximum(n_on, 2))
