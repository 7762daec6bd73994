"""Turn a bank's coefficients into a vector for each trial, for one candidate.

A vector consists of blocks. First comes the tangent vector of each covariance, and then the evoked
potential at each time step. Both are whitened by the mean of the trial's subject.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.classifiers import stacks
from jaxsel.classifiers.linalg import computed_once, group_sums, matmul
from jaxsel.classifiers.stacks import Stack
from jaxsel.classifiers.tangent_space import TrialSubjects, slope_matrices, tangent_vectors

Coefficients: TypeAlias = Float[Array, "trials channels coefficients"]
Vectors: TypeAlias = Float[Array, "inputs trials"]
_Covariances: TypeAlias = Float[Array, "kept kept covariances trials"]
_Potentials: TypeAlias = Float[Array, "kept steps trials"]

# A mean covariance moves this far towards a multiple of the identity, so that it can be inverted.
MEAN_SHRINKAGE = 0.01
# A whitened covariance is scaled down to this norm. Only artifacts reach it, and one of them would
# make the logarithms of all trials take several times as long.
MOST_NORM = 32
# A CPU works in chunks of about so many coefficients, and so many entries of covariances.
_CHUNK_COEFFICIENTS = 2**16
_CHUNK_ENTRIES = 2**17
# A GPU's chunks are so many times as long.
_GPU_CHUNK_RATIO = 64
_TINY = 1e-36
T = TypeVar("T")


class Reference(NamedTuple):
    """Each subject's means, by which its trials are aligned. A saved model holds one subject's.

    Attributes:
        whitening: A matrix for each covariance, and then one for the evoked potentials, if any.
        potentials: The mean evoked potentials.
    """

    whitening: Float[Array, "signals kept matrices subjects"]
    potentials: Float[Array, "kept steps subjects"]


class BankInputs(NamedTuple):
    """The trials' vectors, and the means that were taken to align them."""

    vectors: Vectors  # centred, but not yet weighted
    reference: Reference
    centres: Float[Array, "inputs subjects"]
    energies: Float[Array, " blocks"]  # each block's mean squared length


@traced
class View:
    """The map from a bank's coefficients to one candidate's vectors, with a weight for each block.

    Saved models hold it, so its name and those of its fields are part of the file's format.

    Attributes:
        channels: The kept channels.
        signals: The signals that are measured, as combinations of those channels. The rows that
            only pad are 0.
        tiles: The weight of each coefficient in each covariance.
        steps: The coefficients that are the time steps of the evoked potentials.
        shrinkage: How far each whitened covariance moves towards the identity.
        weights: Each block's weight within its feature set, which is one kind of signal in one
            layout.
        parts: The number of each block's feature set.
        shares: For each block, its feature set's share of a vector's mean squared length.
    """

    channels: Int[Array, " kept"]
    signals: Float[Array, "signals kept"]
    tiles: Float[Array, "covariances coefficients"]
    steps: Int[Array, " steps"]
    shrinkage: Float[ArrayLike, ""]
    weights: Float[Array, " blocks"]
    parts: Int[Array, " blocks"]
    shares: Float[Array, " blocks"]

    @property
    def n_covariances(self) -> int:
        return len(self.tiles)

    @property
    def n_steps(self) -> int:
        return len(self.steps)

    @property
    def n_covariance_inputs(self) -> int:
        """The number of inputs that come from covariances. The potentials follow them."""
        return self.n_covariances * self._n_entries

    @property
    def block_of_input(self) -> Int[np.ndarray, " inputs"]:
        """The number of the block that each input belongs to."""
        lengths = [self._n_entries] * self.n_covariances + [len(self.signals)] * self.n_steps
        return np.repeat(np.arange(len(lengths)), lengths)

    def block_scales(self, energies: Float[Array, " blocks"]) -> Float[Array, " blocks"]:
        """Return each block's weight, scaled so that its feature set gets its share."""
        is_same_set = self.parts[:, None] == self.parts[None, :]
        totals = matmul(is_same_set.astype(jnp.float32), self.weights**2 * energies)
        return self.weights * jnp.sqrt(self.shares) * _inverse_root_or_zero(totals)

    def input_scales(self, energies: Float[Array, " blocks"]) -> Float[Array, " inputs"]:
        """Return the scale of each input, which is that of its block."""
        return self.block_scales(energies)[self.block_of_input]

    def inputs(self, X: Coefficients, subjects: TrialSubjects) -> BankInputs:
        """Return the trials' vectors, with each subject aligned by its trials that count."""
        covariances, potentials = self._covariances_and_potentials(X)
        means = subjects.means(covariances)
        if self.n_steps:
            products = stacks.product(potentials, potentials.swapaxes(0, 1)) / self.n_steps
            means = jnp.concatenate([means, subjects.means(products)[:, :, None]], axis=2)
        whitening = self._whitening(_as_stack(means)).reshape(-1, *means.shape[1:])
        reference = Reference(whitening, subjects.means(potentials))
        uncentred = self._vectors(covariances, potentials, reference, subjects)
        vectors, centres = subjects.centred(uncentred)
        squares = TrialSubjects.single(subjects.counted).means(vectors**2)[:, 0]
        energies = group_sums(squares, self.block_of_input, len(self.weights))
        return BankInputs(vectors, reference, centres, energies)

    def vectors(self, X: Coefficients, reference: Reference) -> Vectors:
        """Return the vectors of new trials at one subject's reference. They are not centred."""
        covariances, potentials = self._covariances_and_potentials(X)
        subjects = TrialSubjects.single(jnp.ones(len(X)))
        return self._vectors(covariances, potentials, reference, subjects)

    def channel_energies(self, slopes: Float[Array, "outputs inputs"]) -> Float[Array, " kept"]:
        """Divide the sum of the squared slopes among the kept channels."""
        n = len(self.signals)
        of_covariances, of_steps = jnp.split(slopes, [self.n_covariance_inputs], axis=1)
        matrices = slope_matrices(of_covariances.reshape(-1, self._n_entries), self.signals)
        rows = jnp.concatenate([matrices.reshape(-1, n), of_steps.reshape(-1, n)])
        return jnp.sum(matmul(rows, self.signals) ** 2, axis=0)

    @property
    def _n_entries(self) -> int:
        """The length of one covariance's tangent vector."""
        return len(self.signals) * (len(self.signals) + 1) // 2

    def _covariances_and_potentials(self, X: Coefficients) -> tuple[_Covariances, _Potentials]:
        """Compute each trial's covariances and evoked potentials at the kept channels."""
        n_trials, n_channels, n_coefficients = X.shape
        n_kept = len(self.channels)
        rows, columns = np.triu_indices(n_kept)
        pair_of = np.zeros((n_kept, n_kept), int)
        pair_of[rows, columns] = pair_of[columns, rows] = np.arange(len(rows))

        def of_trials(trials: Int[Array, " chunk"]) -> tuple[Array, Array]:
            places = trials[:, None] * n_channels + self.channels[None, :]
            table = X.reshape(-1, n_coefficients)
            kept = table.at[places].get(mode="promise_in_bounds").astype(jnp.float32)
            if self.n_covariances == 1:
                return matmul(kept * self.tiles[None], kept.mT)[..., None], kept[:, :, self.steps]
            by_channel = table.at[places.T].get(mode="promise_in_bounds").astype(jnp.float32)
            by_channel = computed_once(by_channel)
            pairs = by_channel[rows] * by_channel[columns]
            return matmul(pairs, self.tiles.T).swapaxes(0, 1), kept[:, :, self.steps]

        per_trial = (len(rows) if self.n_covariances > 1 else n_kept) * n_coefficients
        covariances, potentials = _in_chunks(of_trials, n_trials, _CHUNK_COEFFICIENTS // per_trial)
        covariances = jnp.moveaxis(covariances, 0, -1)
        if self.n_covariances != 1:
            covariances = covariances[pair_of]
        return covariances, potentials.transpose(1, 2, 0)

    def _whitening(self, means: Float[Array, "kept kept count"]) -> Array:
        """Return the matrices that take the channels to signals whose mean covariance is white."""
        signals = self.signals[:, :, None]
        matrices = stacks.product_of_three(signals, means, signals.swapaxes(0, 1))
        exists = jnp.any(self.signals != 0, axis=1)
        levels = jnp.trace(matrices) / jnp.maximum(jnp.sum(exists), 1)
        unit = _inverse_root_or_zero(levels)[None, None]
        added = jnp.where(exists, MEAN_SHRINKAGE, 1)[:, None, None] * stacks.identity(len(signals))
        roots = stacks.inverse_root(
            (1 - MEAN_SHRINKAGE) * unit**2 * matrices + added, MEAN_SHRINKAGE
        )
        return stacks.product(roots, signals) * unit

    def _vectors(
        self,
        covariances: _Covariances,
        potentials: _Potentials,
        reference: Reference,
        subjects: TrialSubjects,
    ) -> Vectors:
        blocks = []
        if self.n_covariances:
            blocks.append(self._tangent_blocks(covariances, reference, subjects))
        if self.n_steps:
            blocks.append(self._evoked_blocks(potentials, reference, subjects))
        return jnp.concatenate([each.reshape(-1, each.shape[2]) for each in blocks])

    def _tangent_blocks(
        self, covariances: _Covariances, reference: Reference, subjects: TrialSubjects
    ) -> Float[Array, "covariances entries trials"]:
        n_trials = covariances.shape[-1]
        one = stacks.identity(len(self.signals))
        unshrunk = 1 - self.shrinkage

        def shrunk_logarithm(whitened: Stack) -> tuple[Stack, Bool[Array, " count"]]:
            scales = unshrunk * MOST_NORM / jnp.maximum(stacks.norm(whitened), MOST_NORM)
            shrunk = scales[None, None] * whitened + self.shrinkage * one
            return stacks.logarithm_between(
                shrunk, self.shrinkage, unshrunk * MOST_NORM + self.shrinkage
            )

        def of_chunk(numbers: Int[Array, " chunk"]) -> Float[Array, "chunk entries trials"]:
            whitening = subjects.per_trial(reference.whitening[:, :, numbers])
            whitening = jnp.broadcast_to(whitening, (*whitening.shape[:3], n_trials))
            whitening = computed_once(_as_stack(whitening))
            chunk = _as_stack(covariances[:, :, numbers])
            # The limit on the norm and the shrinkage keep every logarithm accurate.
            vectors, _ = tangent_vectors(chunk, whitening, self.signals, shrunk_logarithm)
            return vectors.reshape(-1, len(numbers), n_trials).swapaxes(0, 1)

        at_once = _CHUNK_ENTRIES // (n_trials * len(self.channels) ** 2)
        return _in_chunks(of_chunk, self.n_covariances, at_once)

    def _evoked_blocks(
        self, potentials: _Potentials, reference: Reference, subjects: TrialSubjects
    ) -> Float[Array, "steps signals trials"]:
        one = stacks.identity(len(self.signals))
        centred = potentials - subjects.per_trial(reference.potentials)
        whitening = subjects.per_trial(reference.whitening[:, :, -1])
        whitened = computed_once(stacks.product(whitening, centred))
        spread = stacks.product(whitened, whitened.swapaxes(0, 1)) / self.n_steps
        # A blink then fades in its own trial, and leaves that trial's other directions alone.
        damping = stacks.inverse(one + (1 - self.shrinkage) / 2 * (spread - one))
        return stacks.product(computed_once(damping), whitened).swapaxes(0, 1)


def _inverse_root_or_zero(values: Array) -> Array:
    """Return 0 for a value of 0, and a finite derivative too."""
    return jnp.where(values > _TINY, lax.rsqrt(jnp.where(values > _TINY, values, 1)), 0)


def _as_stack(matrices: Float[Array, "rows columns matrices count"]) -> Stack:
    return matrices.reshape(*matrices.shape[:2], -1)


def _in_chunks(function: Callable[[Int[Array, " chunk"]], T], count: int, at_once: int) -> T:
    """Apply a function to the numbers below `count`: `at_once` at a time, or more on a GPU."""

    def by(length: int) -> T:
        n_chunks = math.ceil(count / length)
        numbers = np.arange(n_chunks * math.ceil(count / n_chunks), dtype=np.int32) % count
        found = lax.map(function, numbers.reshape(n_chunks, -1))
        return jax.tree.map(lambda leaf: leaf.reshape(len(numbers), *leaf.shape[2:])[:count], found)

    length = max(at_once, 1)
    on_gpu = partial(by, _GPU_CHUNK_RATIO * length)
    return lax.platform_dependent(cpu=partial(by, length), default=on_gpu)
