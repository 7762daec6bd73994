"""Let a loop under `vmap` ask about the whole batch.

A loop whose condition differs between members copies its entire state at every step, and a
condition runs both branches. One that is the same for all members does neither.
"""

import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Shaped


@custom_vmap
def batch_max(values: Shaped[Array, "..."]) -> Shaped[Array, ""]:
    """The largest of the values of all members. Of booleans, whether any is true."""
    return jnp.max(values)


@batch_max.def_vmap
def _over_members(
    n_members: int, is_batched: list[bool], values: Shaped[Array, "members ..."]
) -> tuple[Shaped[Array, ""], bool]:
    return batch_max(values), False
