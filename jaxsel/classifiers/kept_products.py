"""Multiply trials over a candidate's columns, on a CPU with little more room than those take."""

import math
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Int

from jaxsel.classifiers.base import Rows
from jaxsel.classifiers.linalg import computed_once, matmul
from jaxsel.classifiers.subset import Subset

Columns: TypeAlias = Float[Array, "features trials"]  # so that a gather copies whole rows
Tested: TypeAlias = Int[Array, "*folds tested"]
Products: TypeAlias = tuple[Rows, Float[Array, "*folds tested trials"]]

# A random candidate has a little over half of the columns on, and a good one fewer.
_SHARES_OF_ROOM, _NARROWEST = (0.1, 0.2, 0.3, 0.42, 0.56), 16


def kept_products(centred: Columns, subset: Subset, tested: Tested) -> Products:
    """Return half of each trial's squared length, and the tested trials' products with all."""
    widest = partial(_with_room, len(subset.columns))
    return lax.platform_dependent(centred, subset, tested, cpu=_in_least_room, default=widest)


@custom_vmap
def _in_least_room(centred: Columns, subset: Subset, tested: Tested) -> Products:
    most = len(subset.columns)
    rooms = {8 * math.ceil(share * most / 8) for share in _SHARES_OF_ROOM}
    narrower = sorted(room for room in rooms if _NARROWEST <= room < most)
    choice = jnp.sum(np.array(narrower, np.int32) < jnp.sum(subset.weights != 0))
    branches = [partial(_with_room, room) for room in (*narrower, most)]
    return lax.switch(choice, branches, centred, subset, tested)


@_in_least_room.def_vmap
def _over_members(
    n_members: int, is_batched: list[Any], *arguments: Any
) -> tuple[Products, tuple[bool, bool]]:
    """Folds share a product. Candidates take turns, so that none decides another's rounding."""
    if not any(jax.tree.leaves(is_batched[:2])):
        return _in_least_room(*arguments), (False, True)

    def of_member(member: Int[Array, ""]) -> Products:
        own = jax.tree.map(
            lambda leaf, varies: leaf[member] if varies else leaf, list(arguments), is_batched
        )
        return _in_least_room(*own)

    return lax.map(of_member, jnp.arange(n_members)), (True, True)


def _with_room(room: int, centred: Columns, subset: Subset, tested: Tested) -> Products:
    kept = centred[subset.columns[:room]] * subset.weights[:room, None]
    halves = matmul(jnp.full(room, 0.5, jnp.float32), kept * kept)
    # A CPU's fast library takes no transposed left side.
    by_trial = computed_once(computed_once(kept).T)
    if 1.1 * len(by_trial) <= tested.size:
        return halves, matmul(by_trial, kept)[tested]
    return halves, matmul(by_trial[tested.ravel()], kept).reshape(*tested.shape, -1)
