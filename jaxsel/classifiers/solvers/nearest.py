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
from jaxsel.classifiers.linalg import computed_once
from jaxsel.classifiers.subset import picked
from jaxsel.classifiers.tiles import ByClass, ByGroup, Tile, least, least_row

ByTrial: TypeAlias = Float[Array, " tested"]


class _Circle(NamedTuple):
    radius: ByTrial
    n_inside: ByTrial
    minima: ByGroup  # of the distances that were not counted before the last step
    opened: ByTrial  # the row of the group that it looked into
    following: ByTrial  # that group's next distance


def nearest_votes(
    tile: Tile,
    k: Float[ArrayLike, ""],
    rounding: Float[ArrayLike, ""],
    values: Float[Array, " trials"] | None = None,
) -> ByClass:
    """Return each class's votes, or with `values` the sum of the neighbours' values.

    Trials that tie for the k-th place share it. Distances tie if they differ by no more than
    `rounding` times the size of the terms that formed them.
    """
    radius = _radius(tile, k)[None, :]
    slack = rounding * jnp.abs(2 * tile.halves[None, :] + radius)
    inner_edge, outer_edge = radius - slack, radius + slack

    def inside_and_on_edge(tile: Tile) -> tuple[ByClass, ByClass]:
        inside = tile.sums(lambda distances, counts: jnp.where(distances < inner_edge, counts, 0))
        up_to = tile.sums(lambda distances, counts: jnp.where(distances <= outer_edge, counts, 0))
        return inside, up_to - inside

    inside, on_edge = inside_and_on_edge(tile)
    n_left = k - jnp.sum(inside, axis=0, keepdims=True)
    # A trial whose distances are NaN has none on the edge, and gets NaN.
    share = n_left / jnp.sum(on_edge, axis=0, keepdims=True)
    if values is not None:
        groups = tile.groups._replace(counts=tile.groups.counts * values[tile.groups.trials])
        inside, on_edge = inside_and_on_edge(tile._replace(groups=groups))
    return inside + share * on_edge


def _radius(tile: Tile, k: Float[ArrayLike, ""]) -> ByTrial:
    """Return the distance of the k-th nearest trial."""
    n_groups, _, n_tested = tile.distances.shape

    rows = jnp.arange(n_groups, dtype=jnp.float32)[:, None]

    def widen(step: Int[Array, ""], circle: _Circle) -> _Circle:
        is_opened = rows == circle.opened[None, :]
        # Turned over at each step, since XLA does not vectorize a loop that writes over its input.
        minima = jnp.where(is_opened, circle.following[None, :], circle.minima)[::-1]
        nearest = least_row(minima)
        holding_it = computed_once(jnp.where(minima == nearest[None, :], rows, n_groups - 1))
        opened = least_row(holding_it)
        group = jnp.where(step % 2, opened, n_groups - 1 - opened).astype(jnp.int32)
        distances = jnp.unstack(picked(tile.distances, group, ..., np.arange(n_tested)), axis=1)
        counts = jnp.unstack(picked(tile.groups.counts, group), axis=1)
        new = (jnp.where(d == nearest, n, 0) for d, n in zip(distances, counts, strict=True))
        return _Circle(
            jnp.where(circle.n_inside < k, nearest, circle.radius),
            reduce(lax.add, new, circle.n_inside),
            minima,
            opened,
            least([jnp.where(d > nearest, d, jnp.inf) for d in distances]),
        )

    zeros = jnp.zeros(n_tested, jnp.float32)
    start = _Circle(zeros, zeros, tile.minima(), zeros - 1, zeros)
    return lax.fori_loop(0, batch_max(jnp.asarray(k, jnp.int32)), widen, start).radius
