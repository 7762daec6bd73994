"""The ridge's squared error on a fold after every exchange of one group, by low-rank updates.

A subset lies in slots, each of which holds a group or nothing. With A the inverse of the subset's
regularized training products, dropping a slot moves the slopes along A's columns for that slot.
Adding a group moves them along its own columns, less their regression on the subset. The validation
error is quadratic in the slopes, so each exchange needs only a system as large as one group.
"""

from functools import reduce
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.classifiers.linalg import invert_positive_definite

_MOST_UNROLLED = 10
# A small matrix for each slot and group. Its own axes lead, so that the long ones stay contiguous.
Stack: TypeAlias = Float[Array, "rows columns #slots #groups"]


class GroupedTrials(NamedTuple):
    """One subject's columns by group, and what each fold needs of them in any subset.

    The axis of 2 is for a fold's training and its validation trials. Both are centred on the first.
    """

    X: Float[Array, "trials width groups"]  # 0 in a column that only pads
    counts: Float[Array, "folds 2 trials"]
    means: Float[Array, "folds width groups"]
    blocks: Float[Array, "folds 2 width width groups"]  # each group's products with itself
    cross: Float[Array, "folds 2 outputs width groups"]
    energy: Float[Array, " folds"]  # of the validation signs

    @classmethod
    def of(
        cls,
        X: Float[Array, "trials width groups"],
        signs: Float[Array, "outputs trials"],
        counts: Float[Array, "folds 2 trials"],
    ) -> "GroupedTrials":
        totals, sums = counts.sum(axis=2), _summed(counts, X)
        means = sums[:, 0] / totals[:, 0, None, None]
        centred = signs[None] - (counts[:, 0] @ signs.T / totals[:, :1])[:, :, None]
        raw = lax.map(lambda place: _summed(counts, X * X[:, place, None]), jnp.arange(X.shape[1]))
        about = sums - totals[:, :, None, None] * means[:, None]
        blocks = (
            jnp.moveaxis(raw, 0, 2)
            - means[:, None, :, None] * sums[:, :, None, :]
            - about[:, :, :, None] * means[:, None, None, :]
        )
        energy = jnp.sum(counts[:, 1, None] * centred**2, axis=(1, 2))
        return cls(X, counts, means, blocks, _products(X, counts, means, centred), energy)

    def products_with(
        self, groups: Int[Array, " slots"]
    ) -> Float[Array, "2 folds slots width width groups"]:
        own = self.X[:, :, groups].T[None] - self.means[:, :, groups].mT[..., None]
        flat = _products(self.X, self.counts, self.means, own.reshape(len(own), -1, len(self.X)))
        return flat.swapaxes(0, 1).reshape(2, *own.shape[:3], *self.X.shape[1:])


def _summed(
    counts: Float[Array, "*axes trials"], X: Float[Array, "trials width groups"]
) -> Float[Array, "*axes width groups"]:
    sums = counts.reshape(-1, len(X)) @ X.reshape(len(X), -1)
    return sums.reshape(*counts.shape[:-1], *X.shape[1:])


def _products(
    X: Float[Array, "trials width groups"],
    counts: Float[Array, "folds 2 trials"],
    means: Float[Array, "folds width groups"],
    centred: Float[Array, "folds rows trials"],
) -> Float[Array, "folds 2 rows width groups"]:
    counted = counts[:, :, None, :] * centred[:, None]
    return _summed(counted, X) - counted.sum(axis=3)[..., None, None] * means[:, None, None]


def errors_after_exchanges(
    trials: GroupedTrials,
    products: Float[Array, "2 folds slots width width groups"],
    slots: Int[Array, " slots"],
    alpha: Float[ArrayLike, ""],
) -> tuple[Float[Array, ""], Float[Array, "slots groups"]]:
    """Return the subset's mean error over the folds, and that with each group in each slot."""
    now, after = jax.vmap(_on_fold, (1, 0, 0, 0, None, None))(
        products, trials.blocks, trials.cross, trials.energy, slots, alpha
    )
    return jnp.mean(now), _added_up(after) / len(after)


def _on_fold(
    products: Float[Array, "2 slots width width groups"],
    blocks: Float[Array, "2 width width groups"],
    cross: Float[Array, "2 outputs width groups"],
    energy: Float[Array, ""],
    slots: Int[Array, " slots"],
    alpha: Float[ArrayLike, ""],
) -> tuple[Float[Array, ""], Float[Array, "slots groups"]]:
    _, n_slots, width, _, n_groups = products.shape
    n_kept, n_all = n_slots * width, width * n_groups
    columns = (slots[:, None] + n_groups * jnp.arange(width)[None, :]).ravel()
    trained, tested = products.reshape(2, n_kept, n_all)
    trained_cross, tested_cross = cross.reshape(2, -1, n_all)

    inverse = invert_positive_definite(trained[:, columns] + alpha * jnp.eye(n_kept))
    slopes, regressions = trained_cross[:, columns] @ inverse, inverse @ trained
    own_tested = tested[:, columns]
    gradient = slopes @ tested - tested_cross
    own_gradient = slopes @ own_tested - tested_cross[:, columns]
    now = energy + jnp.sum(slopes * (own_gradient - tested_cross[:, columns]))
    left_over = tested - own_tested @ regressions

    def by_group(left: Float[Array, "kept all"], right: Float[Array, "kept all"]) -> Stack:
        left, right = (part.reshape(n_kept, width, 1, n_groups) for part in (left, right))
        return _product(_turned(left), right)

    def by_slot(matrix: Float[Array, "kept kept"]) -> Stack:
        return jnp.einsum("iaib->abi", matrix.reshape(n_slots, width, n_slots, width))[..., None]

    def by_pair(matrix: Float[Array, "kept all"]) -> Stack:
        return matrix.reshape(n_slots, width, width, n_groups).transpose(1, 2, 0, 3)

    def of_groups(rows: Float[Array, "outputs all"]) -> Stack:
        return _turned(rows.reshape(-1, width, 1, n_groups))

    def of_slots(rows: Float[Array, "outputs kept"]) -> Stack:
        return rows.reshape(-1, n_slots, width).transpose(2, 0, 1)[..., None]

    # The steps along the added group's directions, and along the dropped slot's.
    shares, pivots, own = by_pair(regressions), _inverted(by_slot(inverse)), of_slots(slopes)
    freed, ridge = _turned(_product(pivots, shares)), alpha * jnp.eye(width)[:, :, None, None]
    unexplained = blocks[0, :, :, None] + ridge - by_group(trained, regressions)
    residuals = of_groups(trained_cross - slopes @ trained) + _product(freed, own)
    added = _product(_inverted(unexplained + _product(freed, shares)), residuals)
    dropped = _product(pivots, _product(shares, added) - own)

    curvature = blocks[1, :, :, None] - by_group(tested, regressions)
    curvature -= by_group(regressions, left_over)
    along_added = 2 * of_groups(gradient - own_gradient @ regressions) + _product(curvature, added)
    along_dropped = 2 * of_slots(own_gradient @ inverse)
    along_dropped += 2 * _product(by_pair(inverse @ left_over), added)
    along_dropped += _product(by_slot(inverse @ own_tested @ inverse), dropped)
    return now, now + _added_up(_added_up(added * along_added + dropped * along_dropped))


def _added_up(parts: Array) -> Array:
    """Sum over the first axis. A CPU is several times slower if a short sum is a reduction."""
    return reduce(jnp.add, parts) if len(parts) <= _MOST_UNROLLED else jnp.sum(parts, axis=0)


def _turned(stack: Stack) -> Stack:
    return jnp.swapaxes(stack, 0, 1)


def _product(left: Stack, right: Stack) -> Stack:
    """Multiply two stacks of matrices. Those of single features need no call of a library."""
    if len(left) == 1:
        return _added_up(_turned(left) * right)[None]
    return jnp.einsum("ab...,bc...->ac...", left, right)


def _inverted(stack: Stack) -> Stack:
    if len(stack) == 1:
        return 1 / stack
    return jax.vmap(jax.vmap(invert_positive_definite, 2, 2), 3, 3)(stack)
