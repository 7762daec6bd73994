"""Let a loop under `vmap` ask about the whole batch.

A loop whose condition differs between members copies its entire state at every step, and a
condition runs both branches. One that is the same for all members does neither.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Shaped

State = TypeVar("State")


@custom_vmap
def batch_max(values: Shaped[Array, "..."]) -> Shaped[Array, ""]:
    """Return the largest value of all members of a `vmap`. For booleans, that is whether any is
    true."""
    return jnp.max(values)


@batch_max.def_vmap
def _over_members(
    n_members: int, is_batched: list[bool], values: Shaped[Array, "members ..."]
) -> tuple[Shaped[Array, ""], bool]:
    return batch_max(values), False


def while_any(
    is_open: Callable[[State], Bool[Array, ""]], turn: Callable[[State], State], start: State
) -> State:
    """Repeat `turn` until no member of the batch is open, and at least once.

    The test is part of the turn, so that a GPU needs no kernel for the test alone.
    """

    def step(carry: tuple[State, Bool[Array, ""]]) -> tuple[State, Bool[Array, ""]]:
        state = turn(carry[0])
        return state, batch_max(is_open(state))

    return lax.while_loop(lambda carry: carry[1], step, (start, jnp.bool_(True)))[0]
