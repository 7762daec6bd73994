"""The bee colony whose sources adapt their own moves."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Genes, check_range
from jaxsel.optimizers.bee_colony import ABC, Colony, Moves
from jaxsel.optimizers.draws import Key, uniform

_FIRST_SCALE = 1.0
_FIRST_RATE = 0.4
_MIN_SCALE = 0.1


@traced
class SAABC(ABC):
    """Self-adaptive ABC. This is our reading: the source (Gu, Yin, Wang 2012) was not available.

    Each source carries a scale factor s and a modification rate m. A bee moves one gene, and each
    other with probability m, by an F uniform in [-s, s]. It first redraws s in [0.1, 1] and m in
    [0, 1], each with probability `renewal`. A bee that succeeds leaves its s and m to the source.

    Args:
        limit: As in `ABC`.
        renewal: The chance of trying a new s, and that of trying a new m.

    Examples:
        >>> from jaxsel.optimizers import SAABC
        >>> import jaxsel
        >>> optimizer = SAABC(renewal=0.2)
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        SAABC(limit=100, renewal=0.2)
    """

    renewal: float = 0.1

    def check(self) -> None:
        super().check()
        check_range(self, 0, 1, "renewal")

    def _first_memory(self, genes: Genes) -> Float[Array, "members 2"]:
        return jnp.tile(jnp.array([_FIRST_SCALE, _FIRST_RATE], jnp.float32), (len(genes), 1))

    def _moves(self, key: Key, state: Colony, sources: Int[Array, " bees"]) -> Moves:
        draws = uniform(key, len(sources), 5 + state.genes.shape[1])
        fresh = jnp.stack([_MIN_SCALE + (1 - _MIN_SCALE) * draws[:, 2], draws[:, 3]], axis=1)
        settings = jnp.where(draws[:, :2] < self.renewal, fresh, state.memory[sources])
        scale, rate = jnp.mean(state.memory, axis=0)
        return Moves(
            factors=settings[:, :1] * (2 * draws[:, 4:5] - 1),
            extra_genes=draws[:, 5:] < settings[:, 1:],
            memo=settings,
            info={"scale": scale, "modification_rate": rate},
        )

    def _learn(
        self,
        state: Colony,
        memo: Float[Array, "bees 2"],
        sources: Int[Array, " bees"],
        succeeded: Bool[Array, " bees"],
    ) -> Float[Array, "members 2"]:
        return state.memory.at[jnp.where(succeeded, sources, len(sources))].set(memo, mode="drop")
