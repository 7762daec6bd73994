"""Scores of one fold's decisions on its validation rows. Higher is better, and 1 is perfect."""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

AnyArray = TypeVar("AnyArray", Array, np.ndarray)


def predicted(decisions: Float[AnyArray, "outputs trials"]) -> Int[AnyArray, " trials"]:
    if len(decisions) == 1:
        return (decisions[0] > 0).astype(np.int32)
    return decisions.argmax(axis=0)


def accuracy(
    decisions: Float[Array, "outputs trials"],
    one_hot: Float[Array, "trials classes"],
    rows: Float[Array, " trials"],
) -> Float[Array, ""]:
    is_right = predicted(decisions) == jnp.argmax(one_hot, axis=1)
    return jnp.sum(jnp.where(is_right, rows, 0)) / jnp.sum(rows)
