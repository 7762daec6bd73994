"""What a search has spent, and when it ends."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.checks import whole_number

DEFAULT_EVALUATIONS = 2000
UNLIMITED = 2**31 - 1
# In the order of `Limits.met`.
STOP_REASONS = ("target", "patience", "generations", "evaluations")


class Tally(NamedTuple):
    generation: Int[Array, ""]  # 0 once the first population is scored
    evaluations: Int[Array, ""]
    unconverged: Int[Array, ""]
    stagnation: Int[Array, ""]
    best_cost: Float[Array, ""]

    @classmethod
    def at_start(cls) -> "Tally":
        return cls(jnp.int32(-1), jnp.int32(0), jnp.int32(0), jnp.int32(0), jnp.float32(jnp.inf))

    def after(
        self, cost: Float[Array, ""], evaluations: Int[Array, ""], unconverged: Int[Array, ""]
    ) -> "Tally":
        """Add a generation whose lowest cost was `cost`."""
        return Tally(
            generation=self.generation + 1,
            evaluations=self.evaluations + evaluations,
            unconverged=self.unconverged + unconverged,
            stagnation=jnp.where(cost < self.best_cost, 0, self.stagnation + 1),
            best_cost=jnp.minimum(cost, self.best_cost),
        )


class Limits(NamedTuple):
    target_cost: Float[ArrayLike, ""]
    patience: Int[ArrayLike, ""]
    generations: Int[ArrayLike, ""]
    evaluations: Int[ArrayLike, ""]

    def met(self, tally: Tally) -> Bool[Array, " reasons"]:
        return jnp.stack(
            [
                tally.best_cost <= self.target_cost,
                tally.stagnation >= self.patience,
                tally.generation >= self.generations,
                tally.evaluations >= self.evaluations,
            ]
        )


def make_limits(
    population: int,
    *,
    max_evaluations: int | None,
    max_generations: int | None,
    patience: int | None,
    target_cost: float | None,
) -> Limits:
    """Check the user's limits. The default budget applies only if nothing else bounds the run."""

    def limit(name: str, value: int | None) -> np.int32:
        return np.int32(
            UNLIMITED if value is None else min(whole_number(name, value, 1), UNLIMITED)
        )

    if max_evaluations is None and max_generations is None:
        max_evaluations = max(DEFAULT_EVALUATIONS, 2 * population)
    evaluations = limit("max_evaluations", max_evaluations)
    if evaluations < population:
        raise ValueError(
            f"max_evaluations={evaluations} is below one generation of population={population}"
        )
    return Limits(
        target_cost=np.float32(-np.inf if target_cost is None else target_cost),
        patience=limit("patience", patience),
        generations=limit("max_generations", max_generations),
        evaluations=evaluations,
    )
