"""Gates on the channels of covariances.

A tangent space ignores a channel's gain, so a gate cannot scale the signal. The logarithms are
taken once, with all channels, and the gates of two channels weight the entry that they share.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.montage import trials_last
from jaxsel.classifiers.tangent_ridge import TangentTrainer
from jaxsel.classifiers.tangent_space import slope_matrices
from jaxsel.gradients.gates import GatedTable, Gating
from jaxsel.search.kernel import Dataset


def tangent_table(gating: Gating, data: Dataset) -> GatedTable:
    """Return a column for each pair of channels in each band. The gating's source is the trainer
    that maps the covariances."""
    trainer: TangentTrainer = gating.source.replace(subjects=data.owners)
    groups, present = jnp.asarray(gating.group_of_feature), jnp.sum(data.one_hot, axis=1)
    is_open = jnp.asarray(gating.is_open)[groups]
    mapped = trainer.mapped(trials_last(jnp.asarray(data.X)), is_open, present, present)
    (n_bands, n_kept), n_channels = mapped.channels.shape, data.X.shape[2]
    rows, columns = np.triu_indices(n_kept)
    lengths = np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)

    def by_channels(vectors: Float[Array, "entries trials"], signals: Array) -> Array:
        matrices = matmul(matmul(signals.T, slope_matrices(vectors.T, signals)), signals)
        return matrices[:, rows, columns] * lengths[None, :]

    by_band = jnp.nan_to_num(mapped.vectors).reshape(n_bands, -1, len(present))
    X = jax.vmap(by_channels, out_axes=1)(by_band, mapped.signals).reshape(len(present), -1)
    of_channels = groups[mapped.channels + n_channels * jnp.arange(n_bands)[:, None]]
    pairs = jnp.stack([of_channels[:, rows].ravel(), of_channels[:, columns].ravel()])
    return GatedTable(data._replace(X=X, owners=None), pairs)
