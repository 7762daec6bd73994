"""From a bank's coefficients to a vector for each trial, for one candidate.

A vector is made of items. A block is the tangent vector of one covariance, and a step is the
potential at one time. Both are whitened by the mean of the trial's owner, who is one subject.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.classifiers import stacks
from jaxsel.classifiers.base import Rows
from jaxsel.classifiers.linalg import computed_once, group_sums, matmul
from jaxsel.classifiers.stacks import Stack
from jaxsel.classifiers.tangent_ridge import triangle

Coefficients: TypeAlias = Float[Array, "trials channels coefficients"]
Vectors: TypeAlias = Float[Array, "inputs trials"]

# A mean covariance moves this far towards a multiple of the identity, so that it can be inverted.
MEAN_SHRINKAGE = 0.01
# A whitened covariance is scaled down to this norm. Only artifacts reach it, and one of them would
# make the logarithms of all trials take several times as long.
MOST_NORM = 32
# A CPU works in parts of about so many coefficients, and so many entries of covariances.
_PART_VALUES, _STACK_VALUES = 2**16, 2**17
# A product with a table of owners is faster than indexing, but grows with their square.
_MOST_MULTIPLIED = 96
_GPU_PARTS = 64
T = TypeVar("T")
_TINY = 1e-36


class Owners(NamedTuple):
    """Whose each trial is, and how much it counts in that owner's means."""

    of_trial: Int[Array, " trials"] | None  # `None` if all have one
    n_owners: int
    counted: Rows

    def means(self, values: Float[Array, "*axes trials"]) -> Float[Array, "*axes owners"]:
        values = jnp.where(jnp.broadcast_to(self.counted > 0, values.shape), values, 0)
        if self.of_trial is None:
            return matmul(values, self.counted / jnp.sum(self.counted))[..., None]
        counts = group_sums(self.counted, self.of_trial, self.n_owners)
        shares = self.counted / jnp.where(counts > 0, counts, 1)[self.of_trial]

        def by_product() -> Array:
            return matmul(values, self._members().T * shares[:, None])

        def by_scatter() -> Array:
            rows = values.reshape(-1, len(shares)).T * shares[:, None]
            sums = jax.ops.segment_sum(rows, cast(Array, self.of_trial), self.n_owners)
            return sums.T.reshape(*values.shape[:-1], self.n_owners)

        if self.n_owners <= _MOST_MULTIPLIED:
            return by_product()
        # A GPU's scatter would add the trials in another order each time.
        return lax.platform_dependent(cpu=by_scatter, default=by_product)

    def spread(self, values: Float[Array, "*axes owners"]) -> Float[Array, "*axes #trials"]:
        if self.of_trial is None:
            return values
        is_few = self.n_owners <= _MOST_MULTIPLIED
        return matmul(values, self._members()) if is_few else values[..., self.of_trial]

    def _members(self) -> Float[Array, "owners trials"]:
        return jax.nn.one_hot(self.of_trial, self.n_owners, dtype=jnp.float32, axis=0)


class Reference(NamedTuple):
    """What trials are compared with. The whitening of the potentials follows that of the blocks."""

    whitening: Float[Array, "signals kept blocks owners"]
    potentials: Float[Array, "kept steps owners"]


class Inputs(NamedTuple):
    vectors: Vectors  # centred, but not yet weighted
    reference: Reference
    centres: Float[Array, "inputs owners"]
    energies: Float[Array, " items"]  # their mean squared lengths


@traced
class View:
    """What a candidate looks at, and how much each item counts. It is part of a saved model."""

    channels: Int[Array, " kept"]
    signals: Float[Array, "signals kept"]  # Those that only pad are 0.
    tiles: Float[Array, "blocks coefficients"]
    steps: Int[Array, " steps"]  # their coefficients
    shrinkage: Float[ArrayLike, ""]
    weights: Float[Array, " items"]  # within their part
    parts: Int[Array, " items"]
    shares: Float[Array, " items"]  # their part's, of a vector's mean squared length

    @property
    def item_of_input(self) -> Int[np.ndarray, " inputs"]:
        n, n_blocks = len(self.signals), len(self.tiles)
        lengths = [n * (n + 1) // 2] * n_blocks + [n] * len(self.steps)
        return np.repeat(np.arange(len(lengths)), lengths)

    def scales(self, energies: Float[Array, " items"]) -> Float[Array, " items"]:
        """Return the factor on each item that gives each part its share."""
        is_alike = self.parts[:, None] == self.parts[None, :]
        totals = matmul(is_alike.astype(jnp.float32), self.weights**2 * energies)
        return jnp.where(totals > _TINY, self.weights * jnp.sqrt(self.shares / totals), 0)

    def inputs(self, X: Coefficients, owners: Owners) -> Inputs:
        """Return the vectors, with the reference and the centres of the trials that count."""
        matrices, potentials = self._moments(X)
        means = owners.means(matrices)
        if len(self.steps):
            products = stacks.product(potentials, potentials.swapaxes(0, 1)) / len(self.steps)
            means = jnp.concatenate([means, owners.means(products)[:, :, None]], axis=2)
        whitening = self._whitening(_as_stack(means)).reshape(-1, *means.shape[1:])
        reference = Reference(whitening, owners.means(potentials))
        vectors = self._vectors(matrices, potentials, reference, owners)
        centres = owners.means(vectors)
        vectors -= owners.spread(centres)
        squares = owners._replace(of_trial=None).means(vectors**2)[:, 0]
        energies = group_sums(squares, self.item_of_input, len(self.weights))
        return Inputs(vectors, reference, centres, energies)

    def vectors(self, X: Coefficients, reference: Reference) -> Vectors:
        """Return the vectors of new trials, not centred, at one owner's reference."""
        return self._vectors(*self._moments(X), reference, Owners(None, 1, jnp.ones(len(X))))

    def channel_energies(self, slopes: Float[Array, "outputs inputs"]) -> Float[Array, " kept"]:
        """Share the squares of slopes among the channels. A block's form a symmetric matrix."""
        (places, lengths), n = triangle(self.signals[None]), len(self.signals)
        of_blocks, of_steps = jnp.split(slopes, [len(self.tiles) * len(places)], axis=1)
        entries = of_blocks.reshape(-1, len(places)) * lengths / 2
        upper = jnp.zeros((len(entries), n * n), jnp.float32).at[:, places].set(entries)
        upper = upper.reshape(-1, n, n)
        rows = jnp.concatenate([(upper + upper.mT).reshape(-1, n), of_steps.reshape(-1, n)])
        return jnp.sum(matmul(rows, self.signals) ** 2, axis=0)

    def _moments(
        self, X: Coefficients
    ) -> tuple[Float[Array, "kept kept blocks trials"], Float[Array, "kept steps trials"]]:
        n_trials, n_channels, n_coefficients = X.shape
        n_kept, n_blocks = len(self.channels), len(self.tiles)
        rows, columns = np.triu_indices(n_kept)
        pair_of = np.zeros((n_kept, n_kept), int)
        pair_of[rows, columns] = pair_of[columns, rows] = np.arange(len(rows))

        def of_trials(trials: Int[Array, " part"]) -> tuple[Array, Array]:
            places = trials[:, None] * n_channels + self.channels[None, :]
            table = X.reshape(-1, n_coefficients)
            kept = table.at[places].get(mode="promise_in_bounds").astype(jnp.float32)
            if n_blocks == 1:
                rooted = kept * jnp.sqrt(self.tiles)[None]
                return matmul(rooted, rooted.mT)[..., None], kept[:, :, self.steps]
            by_channel = table.at[places.T].get(mode="promise_in_bounds").astype(jnp.float32)
            by_channel = computed_once(by_channel)
            pairs = by_channel[rows] * by_channel[columns]
            return matmul(pairs, self.tiles.T).swapaxes(0, 1), kept[:, :, self.steps]

        per_trial = (len(rows) if n_blocks > 1 else n_kept) * n_coefficients
        matrices, potentials = _in_parts(of_trials, n_trials, _PART_VALUES // per_trial)
        matrices = jnp.moveaxis(matrices, 0, -1)
        return matrices if n_blocks == 1 else matrices[pair_of], potentials.transpose(1, 2, 0)

    def _whitening(self, means: Float[Array, "kept kept owners"]) -> Array:
        signals = self.signals[:, :, None]
        matrices = stacks.product_of_three(signals, means, signals.swapaxes(0, 1))
        exists = jnp.any(self.signals != 0, axis=1)
        levels = jnp.trace(matrices) / jnp.maximum(jnp.sum(exists), 1)
        units = jnp.where(levels > _TINY, 1 / levels, 0)[None, None]
        added = jnp.where(exists, MEAN_SHRINKAGE, 1)[:, None, None] * stacks.identity(len(signals))
        roots = stacks.inverse_root((1 - MEAN_SHRINKAGE) * units * matrices + added, MEAN_SHRINKAGE)
        return stacks.product(roots, signals) * jnp.sqrt(units)

    def _vectors(
        self, matrices: Array, potentials: Array, reference: Reference, owners: Owners
    ) -> Vectors:
        n_trials, (places, lengths) = potentials.shape[-1], triangle(self.signals[None])
        one, kept = stacks.identity(len(self.signals)), 1 - self.shrinkage

        def of_blocks(blocks: Int[Array, " part"]) -> Float[Array, "part entries trials"]:
            whitening = owners.spread(reference.whitening[:, :, blocks])
            whitening = jnp.broadcast_to(whitening, (*whitening.shape[:3], n_trials))
            whitening = computed_once(_as_stack(whitening))
            own = computed_once(_as_stack(matrices[:, :, blocks]))
            whitened = stacks.product_of_three(whitening, own, whitening.swapaxes(0, 1))
            factors = kept * MOST_NORM / jnp.maximum(stacks.norm(whitened), MOST_NORM)
            shrunk = factors[None, None] * whitened + self.shrinkage * one
            logarithms = stacks.logarithm_above(shrunk, self.shrinkage)
            entries = logarithms.reshape(-1, len(blocks), n_trials)[places] * lengths.T[:, None]
            return entries.swapaxes(0, 1)

        parts = []
        if len(self.tiles):
            at_once = _STACK_VALUES // (n_trials * len(self.channels) ** 2)
            parts.append(_in_parts(of_blocks, len(self.tiles), at_once))
        if len(self.steps):
            centred = potentials - owners.spread(reference.potentials)
            whitening = owners.spread(reference.whitening[:, :, -1])
            whitened = computed_once(stacks.product(whitening, centred))
            spread = stacks.product(whitened, whitened.swapaxes(0, 1)) / len(self.steps)
            # A blink then fades in its own trial, and leaves that trial's other directions alone.
            damping = stacks.inverse(one + kept / 2 * (spread - one))
            parts.append(stacks.product(computed_once(damping), whitened).swapaxes(0, 1))
        return jnp.concatenate([part.reshape(-1, n_trials) for part in parts])


def _as_stack(matrices: Float[Array, "rows columns blocks count"]) -> Stack:
    return matrices.reshape(*matrices.shape[:2], -1)


def _in_parts(function: Callable[[Int[Array, " part"]], T], count: int, at_once: int) -> T:
    """Apply it to the numbers below `count`. A CPU takes so many at a time, and a GPU more."""

    def by(length: int) -> T:
        n_parts = math.ceil(count / length)
        numbers = np.arange(n_parts * math.ceil(count / n_parts), dtype=np.int32) % count
        found = lax.map(function, numbers.reshape(n_parts, -1))
        return jax.tree.map(lambda leaf: leaf.reshape(len(numbers), *leaf.shape[2:])[:count], found)

    length = max(at_once, 1)
    return lax.platform_dependent(cpu=partial(by, length), default=partial(by, _GPU_PARTS * length))
