"""Count the votes of the k nearest trials, without sorting.

The next nearest trial is always the nearest of some group. So each of k steps looks only at the
groups' minima, and into one group. k may be traced.
"""

from functools import reduce
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.subset import picked
from jaxsel.classifiers.tiles import ByClass, ByGroup, Tile, least, least_row

ByTrial: TypeAlias = Float[Array, " tested"]


class _Circle(NamedTuple):
    radius: ByTrial
    n_inside: ByTrial
    minima: ByGroup  # of the distances that were not counted before the last step
    numbers: Float[Array, "groups 1"]  # of the groups in those rows
    opened: ByTrial  # the group of the last step
    following: ByTrial  # its next distance


def nearest_votes(tile: Tile, k: Float[ArrayLike, ""], rounding: Float[ArrayLike, ""]) -> ByClass:
    """Return each class's votes. Trials that tie for the k-th place share it. Distances tie if
    they differ by no more than `rounding` times the size of the terms that formed them."""
    radius = _radius(tile, k)[None, :]
    slack = rounding * jnp.abs(2 * tile.halves[None, :] + radius)
    inner_edge, outer_edge = radius - slack, radius + slack
    inside = tile.sums(lambda distances, counts: jnp.where(distances < inner_edge, counts, 0))
    up_to_edge = tile.sums(lambda distances, counts: jnp.where(distances <= outer_edge, counts, 0))
    on_edge, n_left = up_to_edge - inside, k - jnp.sum(inside, axis=0, keepdims=True)
    # A trial whose distances are NaN has none on the edge, and gets NaN.
    return inside + n_left / jnp.sum(on_edge, axis=0, keepdims=True) * on_edge


def _radius(tile: Tile, k: Float[ArrayLike, ""]) -> ByTrial:
    """Return the distance of the k-th nearest trial."""
    n_groups, _, n_tested = tile.distances.shape

    def widen(_: Int[Array, ""], circle: _Circle) -> _Circle:
        is_opened = circle.numbers == circle.opened[None, :]
        # Turned over, since XLA does not vectorize a loop that writes over its input.
        minima = jnp.where(is_opened, circle.following[None, :], circle.minima)[::-1]
        numbers, nearest = circle.numbers[::-1], least_row(minima)
        opened = least_row(jnp.where(minima == nearest[None, :], numbers, n_groups - 1))
        group = opened.astype(jnp.int32)
        distances = jnp.unstack(picked(tile.distances, group, ..., np.arange(n_tested)), axis=1)
        counts = jnp.unstack(picked(tile.groups.counts, group), axis=1)
        new = (jnp.where(d == nearest, n, 0) for d, n in zip(distances, counts, strict=True))
        return _Circle(
            jnp.where(circle.n_inside < k, nearest, circle.radius),
            reduce(lax.add, new, circle.n_inside),
            minima,
            numbers,
            opened,
            least([jnp.where(d > nearest, d, jnp.inf) for d in distances]),
        )

    zeros, numbers = jnp.zeros(n_tested, jnp.float32), jnp.arange(n_groups, dtype=jnp.float32)
    start = _Circle(zeros, zeros, tile.minima(), numbers[:, None], zeros - 1, zeros)
    return lax.fori_loop(0, batch_max(jnp.asarray(k, jnp.int32)), widen, start).radius
