"""The tangent space of covariances, and the subjects' means at which it is taken.

With W the inverse root of a mean covariance, a trial's vector is the upper triangle of log(W C W')
(Barachant et al. 2012). In a cohort, each subject is aligned: it has its own W, and its vectors are
centred on their own mean. Neither step uses labels.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers import stacks
from jaxsel.classifiers.base import AnyArray, Rows
from jaxsel.classifiers.linalg import computed_once, group_sums, matmul
from jaxsel.classifiers.stacks import Stack

# Whitened covariances -> their logarithms, and whether each is accurate
Logarithm: TypeAlias = Callable[[Stack], tuple[Stack, Bool[Array, " count"]]]

# Up to so many subjects, a product with a table of their trials is faster than indexing.
_MOST_MULTIPLIED = 96


def tangent_vectors(
    covariances: Float[Array, "n n count"],
    whitening: Float[Array, "signals n #count"],
    signals: Float[Array, "signals kept"],
    logarithm: Logarithm,
) -> tuple[Float[Array, "entries count"], Bool[Array, " count"]]:
    """Whiten the covariances, take their logarithms, and return the upper triangles of those.

    The second result says which logarithms are accurate. The entries of `signals` that only pad
    are 0.
    """
    transposed = whitening.swapaxes(0, 1)
    whitened = stacks.product_of_three(whitening, computed_once(covariances), transposed)
    logarithms, is_accurate = logarithm(whitened)
    places, lengths = triangle(signals[None])
    return logarithms.reshape(-1, logarithms.shape[2])[places] * lengths.T, is_accurate


def triangle(
    signals: Float[AnyArray, "bands signals kept"],
) -> tuple[Int[np.ndarray, " entries"], Float[AnyArray, "bands entries"]]:
    """Return the places of the upper triangle in a flattened matrix, and a multiplier for each.

    The multipliers make a vector's length equal its matrix's norm. They are 0 for the signals that
    only pad.
    """
    n = signals.shape[1]
    exists = abs(signals).sum(axis=2) > 0
    rows, columns = np.triu_indices(n)
    lengths = np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)
    return rows * n + columns, (exists[:, rows] & exists[:, columns]) * lengths[None, :]


def slope_matrices(
    slopes: Float[Array, "count entries"], signals: Float[Array, "signals kept"]
) -> Float[Array, "count signals signals"]:
    """Turn slopes on tangent vectors into the symmetric matrices that act on the logarithms."""
    n = len(signals)
    places, lengths = triangle(signals[None])
    entries = slopes * lengths / 2
    upper = jnp.zeros((len(entries), n * n), entries.dtype).at[:, places].set(entries)
    upper = upper.reshape(-1, n, n)
    return upper + upper.mT


class TrialSubjects(NamedTuple):
    """The subject of each trial, with which each subject's means are taken."""

    of_trial: Int[Array, " trials"] | None  # `None` if all trials are of one subject
    n_subjects: int
    counted: Rows  # how much each trial counts in its subject's mean

    @classmethod
    def single(cls, counted: Rows) -> "TrialSubjects":
        """Take all trials as one subject's."""
        return cls(None, 1, counted)

    def totals(self) -> Float[Array, " subjects"]:
        """Return how much each subject's trials count together."""
        if self.of_trial is None:
            return jnp.sum(self.counted, keepdims=True)
        return group_sums(self.counted, self.of_trial, self.n_subjects)

    def means(self, values: Float[Array, "*axes trials"]) -> Float[Array, "*axes subjects"]:
        """Return each subject's mean. A trial that does not count may hold anything, even NaN."""
        values = jnp.where(jnp.broadcast_to(self.counted > 0, values.shape), values, 0)
        if self.of_trial is None:
            return matmul(values, self.counted / jnp.sum(self.counted))[..., None]
        totals = self.totals()
        shares = self.counted / jnp.where(totals > 0, totals, 1)[self.of_trial]

        def by_product() -> Array:
            return matmul(values, self._members().T * shares[:, None])

        def by_scatter() -> Array:
            rows = values.reshape(-1, len(shares)).T * shares[:, None]
            sums = jax.ops.segment_sum(rows, cast(Array, self.of_trial), self.n_subjects)
            return sums.T.reshape(*values.shape[:-1], self.n_subjects)

        if self.n_subjects <= _MOST_MULTIPLIED:
            return by_product()
        # A GPU's scatter would add the trials in another order each time.
        return lax.platform_dependent(cpu=by_scatter, default=by_product)

    def per_trial(self, values: Float[Array, "*axes subjects"]) -> Float[Array, "*axes #trials"]:
        """Give each trial its subject's value."""
        if self.of_trial is None:
            return values
        if self.n_subjects <= _MOST_MULTIPLIED:
            return matmul(values, self._members())
        return values[..., self.of_trial]

    def centred(
        self, values: Float[Array, "*axes trials"]
    ) -> tuple[Float[Array, "*axes trials"], Float[Array, "*axes subjects"]]:
        """Subtract each subject's mean from its trials. Return the result, and the means."""
        means = self.means(values)
        return values - self.per_trial(means), means

    def _members(self) -> Float[Array, "subjects trials"]:
        return jax.nn.one_hot(self.of_trial, self.n_subjects, dtype=jnp.float32, axis=0)
