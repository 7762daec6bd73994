"""Count the votes of the k nearest trials, without sorting.

k passes over the distances take less time than one `top_k`, and k may be traced.
"""

from functools import reduce
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import matmul

Distances: TypeAlias = Float[Array, "tested trials"]
Members: TypeAlias = Float[Array, "classes trials"]  # how often each trial counts, in its class
Radii: TypeAlias = Float[Array, "tested 1"]
Votes: TypeAlias = Float[Array, "tested classes"]

# A CPU combines slices of a row much sooner than it reduces the row.
_MOST_SLICES, _SHORTEST_SLICE, _LANES = 31, 16, 8
_MOST_CLASSES_BY_SLICES = 4


class _Circle(NamedTuple):
    radius: Radii
    votes: Votes
    is_too_wide: Bool[Array, "tested 1"]


def nearest_votes(distances: Distances, members: Members, k: Float[ArrayLike, ""]) -> Votes:
    """Return each class's votes. Trials that tie for the k-th place share it."""

    def widen(count: Int[Array, ""], radius: Radii) -> Radii:
        farther = (jnp.where(part > radius, part, jnp.inf) for part in _slices(distances))
        wider = jnp.min(reduce(lambda a, b: jnp.where(a < b, a, b), farther), axis=1, keepdims=True)
        return jnp.where(count < k, wider, radius)

    def narrow(circle: _Circle) -> _Circle:
        nearer = (jnp.where(part < circle.radius, part, -jnp.inf) for part in _slices(distances))
        radius = jnp.max(reduce(lambda a, b: jnp.where(a > b, a, b), nearer), axis=1, keepdims=True)
        inside = _within(distances, members, radius)
        on_edge, n_left = circle.votes - inside, k - _total(inside)
        votes = inside + jnp.where(n_left > 0, n_left / _total(on_edge) * on_edge, 0)
        is_too_wide = circle.is_too_wide
        return _Circle(
            radius, jnp.where(is_too_wide, votes, circle.votes), is_too_wide & (n_left < 0)
        )

    n_passes = batch_max(jnp.asarray(k, jnp.int32))
    radius = lax.fori_loop(0, n_passes, widen, jnp.full((len(distances), 1), -jnp.inf, jnp.float32))
    votes = _within(distances, members, radius)
    # Only equal distances and repeated trials put more than k within the k-th distinct distance.
    widest = _Circle(radius, votes, _total(votes) > k)
    found = lax.while_loop(lambda circle: batch_max(circle.is_too_wide), narrow, widest)
    # A trial whose distances are NaN has no neighbours, and must not pass for a tie.
    return jnp.where(_total(found.votes) > 0, found.votes, jnp.nan)


def _total(votes: Votes) -> Float[Array, "tested 1"]:
    return jnp.sum(votes, axis=1, keepdims=True)


def _within(distances: Distances, members: Members, radius: Radii) -> Votes:
    if len(members) > _MOST_CLASSES_BY_SLICES:
        return matmul((distances <= radius).astype(jnp.float32), members.T)
    pairs = zip(_slices(distances), _slices(members), strict=True)
    counts = reduce(
        jnp.add, (jnp.where((part <= radius)[:, None], own[None], 0) for part, own in pairs)
    )
    return matmul(counts, jnp.ones(counts.shape[2], jnp.float32))


def _slices(rows: Float[Array, "rows trials"]) -> list[Float[Array, "rows slice"]]:
    length = rows.shape[1]
    most = min(_MOST_SLICES, length // _SHORTEST_SLICE)
    count = max((n for n in range(1, most + 1) if length % (n * _LANES) == 0), default=1)
    return jnp.split(rows, count, axis=1)
