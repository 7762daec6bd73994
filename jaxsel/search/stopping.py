"""What a search has spent, and when it ends."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.checks import InputError, number, whole_number
from jaxsel.base.limits import check_population
from jaxsel.optimizers.base import Optimizer, Space

UNLIMITED = 2**31 - 1
# In the order of `Limits.met`.
STOP_REASONS = ("target", "patience", "generations", "evaluations")


class Tally(NamedTuple):
    """What a search has spent so far, and its best cost."""

    batches: Int[Array, ""]  # the first population included
    evaluations: Int[Array, ""]
    unconverged: Int[Array, ""]
    stagnation: Int[Array, ""]
    best_cost: Float[Array, ""]

    @classmethod
    def at_start(cls) -> "Tally":
        return cls(jnp.int32(0), jnp.int32(0), jnp.int32(0), jnp.int32(0), jnp.float32(jnp.inf))

    def after(
        self, cost: Float[Array, ""], evaluations: Int[Array, ""], unconverged: Int[Array, ""] | int
    ) -> "Tally":
        """Add a batch, after which the best cost is `cost`."""
        return Tally(
            batches=self.batches + 1,
            evaluations=self.evaluations + evaluations,
            unconverged=self.unconverged + unconverged,
            stagnation=jnp.where(cost < self.best_cost, 0, self.stagnation + 1),
            best_cost=cost,
        )


class Limits(NamedTuple):
    """The limits at which a search ends. `patience` counts batches, of which a generation may have
    several."""

    target_cost: Float[ArrayLike, ""]
    patience: Int[ArrayLike, ""]
    batches: Int[ArrayLike, ""]
    evaluations: Int[ArrayLike, ""]

    def shares_spent(self, tally: Tally) -> tuple[Float[Array, "..."], ...]:
        """Return the shares of the evaluations and of the batches that are spent, on the device or
        on the host."""
        return tally.evaluations / self.evaluations, (tally.batches - 1) / self.batches

    def met(self, tally: Tally) -> tuple[Bool[Array, "..."], ...]:
        """Say for each of `STOP_REASONS` whether it holds."""
        return (
            tally.best_cost <= self.target_cost,
            tally.stagnation >= self.patience,
            tally.batches > self.batches,
            tally.evaluations >= self.evaluations,
        )


class Budget(NamedTuple):
    """The limits as a user gives them."""

    max_evaluations: int | None = None
    max_generations: int | None = None
    patience: int | None = None
    target_cost: float | None = None
    max_seconds: float | None = None


def make_limits(
    budget: Budget, optimizer: Optimizer, space: Space, population: int, default_evaluations: int
) -> Limits:
    """Check a budget. The default applies only if nothing else bounds the run."""

    def limit(name: str, unit: int = 1) -> int:
        value = getattr(budget, name)
        return UNLIMITED if value is None else min(unit * whole_number(name, value, 1), UNLIMITED)

    check_population(population, space.n_switches)
    if budget.max_seconds is not None:
        number("max_seconds", budget.max_seconds, at_least=0)
    evaluations = limit("max_evaluations")
    required = optimizer.required_evaluations(space)
    if required is not None:
        if evaluations < required:
            raise InputError(
                f"max_evaluations={evaluations} is below the {required:,} candidates that "
                f"{type(optimizer).__name__} must score"
            )
        evaluations = required
    elif evaluations < population:
        raise InputError(
            f"max_evaluations={evaluations} is below one generation of population={population}"
        )
    elif (budget.max_evaluations, budget.max_generations, budget.max_seconds) == (None,) * 3:
        evaluations = max(default_evaluations, 2 * population)
    return Limits(
        target_cost=np.float32(-np.inf if budget.target_cost is None else budget.target_cost),
        patience=np.int32(limit("patience", optimizer.batches_per_generation)),
        batches=np.int32(limit("max_generations", optimizer.batches_per_generation)),
        evaluations=np.int32(evaluations),
    )
