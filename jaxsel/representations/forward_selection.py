"""A subset to start a search from: forward selection for a ridge regression on the labels.

Adding column x to those in K lowers the ridge's loss on the signs s by (x'Hs)^2 / (1 + x'Hx),
where H is the inverse of KK' + ridge * I. Woodbury's identity updates H @ X, or for a small
subset a factor with a row for each of its columns.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.base import Features
from jaxsel.classifiers.settings import balanced_rows
from jaxsel.classifiers.solvers.cholesky import inverse_root
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Dataset

Count: TypeAlias = Int[Array, ""] | int

# Half that of an SVM at C = 0.01, which predicts better from this choice than from its own ridge's.
_RIDGE = 25
# A large subset grows by this part of itself at once, or the steps would outlast the search.
_GROWTH = 20
_MOST_AT_ONCE = 32


def forward_starts(
    genomes: Sequence[Genome], data: Dataset, batch: DeviceBatch, is_balanced: bool
) -> list[Bool[np.ndarray, "runs free"]]:
    """Say which free groups each genome starts with. The genomes differ only in their sizes.

    A group's gain is the sum over its columns, and over the subjects if the data have that axis.
    """
    genome, sizes = genomes[0], [one.size_at_start - one.n_required for one in genomes]
    groups, n_free = np.asarray(genome.group_of_feature), genome.encoding.n_items
    (required,) = np.nonzero((n_free <= groups) & (groups < genome.n_groups))
    shared = columns_by_group(groups, n_free), required.astype(np.int32)
    trials = data.X, data.one_hot, data.sample_weight
    turns = batch.map(
        _forward_selection, shared, trials, max(sizes), is_balanced, long_formulas=True
    )
    return [np.asarray(batch.get(turns)) < size for size in sizes]


def columns_by_group(
    groups: Int[np.ndarray, " features"], n_free: int
) -> Int[np.ndarray, "free columns"]:
    """Return the columns of each free group. -1 pads the rows of the smaller groups."""
    columns = np.argsort(groups, kind="stable")[: np.count_nonzero(groups < n_free)]
    owners = groups[columns]
    places = np.arange(len(columns)) - owners.searchsorted(owners)
    table = np.full((n_free, places.max() + 1), -1, np.int32)
    table[owners, places] = columns
    return table


class _Ridge(NamedTuple):
    solved: Float[Array, "trials features"] | None  # H @ X
    factor: Float[Array, "added features"] | None  # U, where X'HX = X'X / ridge - U'U
    fits: Float[Array, "classes features"]  # s'HX
    leverages: Float[Array, " features"]  # the diagonal of X'HX

    @classmethod
    def empty(cls, X: Features, signs: Float[Array, "classes trials"], room: int) -> "_Ridge":
        """Take the smaller form for adding so many columns."""
        fits, leverages = signs @ X / _RIDGE, jnp.sum(X * X, axis=0) / _RIDGE
        if room > len(X):
            return cls(X / _RIDGE, None, fits, leverages)
        return cls(None, jnp.zeros((room, X.shape[1]), X.dtype), fits, leverages)

    def gains(self) -> Float[Array, " features"]:
        return jnp.sum(self.fits**2, axis=0) / (1 + jnp.maximum(self.leverages, 0))

    def adding(self, X: Features, columns: Int[Array, " new"], n_added: Int[Array, ""]) -> "_Ridge":
        """Return the ridge with these columns too. A column of -1 adds nothing."""
        solved, factor, is_real = self.solved, self.factor, columns >= 0
        if factor is None:
            assert solved is not None
            rows = X[:, columns].T @ solved
        else:
            rows = X[:, columns].T @ X / _RIDGE - factor[:, columns].T @ factor
        rows = jnp.where(is_real[:, None], rows, 0)
        core = jnp.where(is_real[None, :], rows[:, columns], 0) + jnp.eye(len(rows), dtype=X.dtype)
        root = lax.rsqrt(core) if len(core) == 1 else inverse_root(core, jnp.zeros(len(core)))
        new = root @ rows

        def updated(values: Float[Array, "rows features"]) -> Array:
            return values - values[:, columns] @ root.T @ new

        return _Ridge(
            None if solved is None else updated(solved),
            None if factor is None else lax.dynamic_update_slice_in_dim(factor, new, n_added, 0),
            updated(self.fits),
            self.leverages - jnp.sum(new**2, axis=0),
        )


def _regression(
    X: Float[Array, "subjects trials features"],
    one_hot: Float[Array, "subjects trials classes"],
    sample_weight: Float[Array, " trials"] | None,
    is_balanced: bool,
) -> tuple[Float[Array, "subjects trials features"], Float[Array, "subjects classes trials"]]:
    """Return the centred columns and the signs, each trial times the root of its weight."""
    present, signs = jnp.sum(one_hot, axis=2, keepdims=True), 2 * one_hot.mT - 1
    if sample_weight is None and not is_balanced:
        means = X.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True).clip(1)
        return (X - means) * present, signs
    rows = present[..., 0] if sample_weight is None else sample_weight[None]
    if is_balanced:
        rows = jax.vmap(balanced_rows)(one_hot, rows)
    # A subject that only pads has no trials.
    rows = jnp.where(present > 0, rows[..., None], 0)
    means = jnp.nan_to_num(rows.mT @ X / rows.sum(axis=1, keepdims=True))
    return (X - means) * jnp.sqrt(rows), signs * jnp.sqrt(rows).mT


def _forward_selection(
    shared: tuple[Int[Array, "free columns"], Int[Array, " required"]],
    trials: tuple[Float[Array, "*subjects trials features"], Float[Array, "..."], Array | None],
    size: int,
    is_balanced: bool,
) -> Int[Array, " free"]:
    """Return how many groups came before each, or `size` for those that never came."""
    columns_of, required = shared
    X, one_hot = (part.reshape(-1, *part.shape[-2:]) for part in trials[:2])
    X, signs = _regression(X, one_hot, trials[2], is_balanced)
    most_added = max((size - 1) // _GROWTH, 1)
    width = columns_of.shape[1]

    def adding(
        ridges: _Ridge, columns: Int[Array, " new"], n_real: Count, n_added: Count
    ) -> _Ridge:
        length = min(len(columns), _MOST_AT_ONCE)
        blocks = jnp.pad(columns, (0, -len(columns) % length), constant_values=-1).reshape(
            -1, length
        )

        def add(block: Count, ridges: _Ridge) -> _Ridge:
            first = jnp.int32(n_added + block * length)
            return jax.vmap(_Ridge.adding, (0, 0, None, None))(ridges, X, blocks[block], first)

        return (
            add(0, ridges)
            if len(blocks) == 1
            else lax.fori_loop(0, -(-n_real // length), add, ridges)
        )

    def grow(state: tuple[_Ridge, Array, Array]) -> tuple[_Ridge, Array, Array]:
        ridges, turns, n_on = state
        by_column = jnp.sum(jax.vmap(_Ridge.gains)(ridges), axis=0)
        gains = jnp.sum(by_column[columns_of], axis=1, where=columns_of >= 0)
        gains = jnp.where(turns < size, -1, gains)
        best = (
            jnp.argmax(gains, keepdims=True) if most_added == 1 else lax.top_k(gains, most_added)[1]
        )
        count = jnp.clip(n_on // _GROWTH, 1, size - n_on)
        places = jnp.arange(most_added, dtype=jnp.int32)
        columns = jnp.where((places < count)[:, None], columns_of[best], -1).ravel()
        turns = turns.at[best].min(jnp.where(places < count, n_on + places, size))
        ridges = adding(ridges, columns, count * width, len(required) + n_on * width)
        return ridges, turns, n_on + count

    # A last block is written whole, with the columns that pad it.
    spare = min(max(most_added * width, len(required)), _MOST_AT_ONCE)
    room = len(required) + size * width + spare
    ridges = jax.vmap(partial(_Ridge.empty, room=room))(X, signs)
    if len(required):
        ridges = adding(ridges, required, len(required), 0)
    start = ridges, jnp.full(len(columns_of), size, jnp.int32), jnp.int32(0)
    return lax.while_loop(lambda state: state[2] < size, grow, start)[1]
