"""Map a step of a cohort's refit over subjects and folds, as many at once as the device should.

Each step has an `eigh`. A GPU's library takes a whole batch of them in one call. A CPU's takes one
at a time anyway, so there a loop is as fast and needs less memory.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jaxtyping import PyTree

from jaxsel.runtime.sizing import equal_parts

T = TypeVar("T")


def map_side_by_side(function: Callable[[Any], T], rows: PyTree, at_once: int) -> T:
    """Like `lax.map`, with up to `at_once` rows under `vmap`."""
    if at_once <= 1:
        return lax.map(function, rows)
    count = len(jax.tree.leaves(rows)[0])
    # A last batch that is not full would compile the function a second time.
    size = equal_parts(count, at_once)
    index = np.arange(size * math.ceil(count / size)) % count
    found = lax.map(function, jax.tree.map(lambda leaf: leaf[index], rows), batch_size=size)
    return jax.tree.map(lambda leaf: leaf[:count], found)
