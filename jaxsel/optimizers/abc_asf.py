"""The bee colony that learns which scale factors succeed."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import Genes, check_count
from jaxsel.optimizers.bee_colony import ABC, Colony, Moves
from jaxsel.optimizers.draws import Key, uniform
from jaxsel.optimizers.operators import roulette

SCALE_POOL = np.array([-1, -0.8, -0.6, -0.4, -0.2, 0.2, 0.4, 0.6, 0.8, 1], dtype=np.float32)
_RATE_FLOOR = 0.01


class ScaleRecord(NamedTuple):
    """How often each scale factor has succeeded lately, and its chance of being drawn."""

    outcomes: Int[Array, "cycles 2 levels"]  # successes and attempts, in a ring of cycles
    probabilities: Float[Array, " levels"]


@traced
class ABCASF(ABC):
    """ABC with an adaptive scale factor (Datta, Rakshit, Konar and Nagar).

    F comes from a pool of ten values in [-1, 1], by stochastic universal sampling. All are equally
    likely for `learning_period` cycles. After that, over the last `learning_period` cycles,

        p is proportional to successes / (successes + failures) + 0.01.

    With 50 sources, nothing adapts in the first 5,000 evaluations.

    Args:
        limit: As in `ABC`.
        learning_period: The number of cycles that are remembered.

    Examples:
        >>> from jaxsel.optimizers import ABCASF
        >>> import jaxsel
        >>> optimizer = ABCASF(learning_period=10)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        ABCASF(limit=100, learning_period=10)
    """

    learned_scales = tuple(SCALE_POOL.astype(float).round(1).tolist())

    learning_period: int = static(50)

    def check(self) -> None:
        super().check()
        check_count(self, 1, "learning_period")

    def _first_memory(self, genes: Genes) -> ScaleRecord:
        n_levels = len(SCALE_POOL)
        outcomes = jnp.zeros((self.learning_period, 2, n_levels), jnp.int32)
        return ScaleRecord(outcomes, jnp.full(n_levels, 1 / n_levels, jnp.float32))

    def _moves(self, key: Key, state: Colony, sources: Int[Array, " bees"]) -> Moves:
        draws = uniform(key, 1 + len(sources))
        # Evenly spaced pointers, dealt to the bees in random order.
        pointers = (draws[0] + jnp.argsort(draws[1:]).astype(jnp.float32)) / len(sources)
        levels = roulette(pointers, state.memory.probabilities[None, :])
        info = {"scale_probability": state.memory.probabilities}
        return Moves(jnp.asarray(SCALE_POOL)[levels, None], memo=levels, info=info)

    def _learn(
        self,
        state: Colony,
        memo: Int[Array, " bees"],
        sources: Int[Array, " bees"],
        succeeded: Bool[Array, " bees"],
    ) -> ScaleRecord:
        cycle = state.phase // 2
        ends_cycle = state.phase % 2 == 1
        used = memo[:, None] == jnp.arange(len(SCALE_POOL))[None, :]
        counts = jnp.stack([used & succeeded[:, None], used]).sum(axis=1, dtype=jnp.int32)
        slot = cycle % self.learning_period
        earlier = jnp.where(ends_cycle, state.memory.outcomes[slot], 0)
        outcomes = state.memory.outcomes.at[slot].set(earlier + counts)

        successes, attempts = jnp.sum(outcomes, axis=0, dtype=jnp.float32)
        rates = successes / jnp.maximum(attempts, 1) + _RATE_FLOOR
        adapts = ends_cycle & (cycle + 1 >= self.learning_period)
        return ScaleRecord(
            outcomes, jnp.where(adapts, rates / rates.sum(), state.memory.probabilities)
        )
