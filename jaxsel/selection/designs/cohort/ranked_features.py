"""Turn a subject's trials of any kind into a table in which subjects can be compared quickly.

It uses no labels. Its values are ranks, so neither units nor outliers matter.
"""

import weakref
from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.data.bank import EVOKED, Cells, Coefficients
from jaxsel.data.tables.trials import Trials

Table = Float[np.ndarray, "trials features"]
# Directions with less than this share of the mean variance are not magnified further.
_LEAST_VARIANCE = 0.01
# Every run of a cohort asks for the same tables. Each is kept as long as its trials are.
_known: dict[Hashable, Table] = {}


def ranked_features(trials: Trials) -> Table:
    """Return centred columns, in which the noise that many features share is damped."""
    key = id(trials.X), None if trials.sessions is None else trials.sessions.tobytes()
    if key not in _known:
        _known[key] = _ranked(trials)
        weakref.finalize(trials.X, _known.pop, key, None)
    return _known[key]


def _ranked(trials: Trials) -> Table:
    if trials.cells is not None:
        table = _of_bank(trials.X, trials.cells)
    else:
        table = trials.X if trials.X.ndim == 2 else _of_covariances(trials.X)
    sessions = np.zeros(len(table)) if trials.sessions is None else trials.sessions
    ranks: Table = np.empty(table.shape)
    for session in np.unique(sessions):
        own = pd.DataFrame(table[sessions == session]).rank(pct=True)
        ranks[sessions == session] = (own - own.mean()).fillna(0)  # A gap gets the middle rank.
    is_wide = table.shape[1] > len(table)
    products = ranks @ ranks.T if is_wide else ranks.T @ ranks
    damping = _inverse_root(products, floor=1)
    damped = damping @ ranks if is_wide else ranks @ damping
    return (damped / (damped.std() or 1)).astype(np.float32)


def _of_covariances(X: Float[np.ndarray, "trials features channels"]) -> Table:
    """Return the entries of each band's whitened matrices."""
    n_channels = X.shape[2]
    matrices = X.reshape(len(X), -1, n_channels, n_channels)
    whitening = np.array([_whitening(band) for band in matrices.swapaxes(0, 1)])
    rows, columns = np.triu_indices(n_channels)
    return (whitening @ matrices @ whitening)[:, :, rows, columns].reshape(len(X), -1)


def _of_bank(X: Coefficients, cells: Cells) -> Table:
    """Return the evoked potentials, each cell's powers, and the covariance of all cells."""
    parts = []
    for grid, columns in zip(cells.grids, cells.columns, strict=True):
        signals = X[:, :, columns].astype(float)
        covariances = signals @ signals.mT
        whitened = _whitening(covariances) @ signals
        if grid.kind == EVOKED:
            parts.append(whitened)
        else:
            parts += [whitened**2 @ grid.tiles().T, _of_covariances(covariances)]
    return np.hstack([part.reshape(len(X), -1) for part in parts])


def _whitening(
    covariances: Float[np.ndarray, "trials channels channels"],
) -> Float[np.ndarray, "channels channels"]:
    """Each trial counts equally in the mean, however large it is."""
    powers = np.trace(covariances, axis1=1, axis2=2, dtype=float)[:, None, None]
    mean = np.mean(covariances / np.where(powers > 0, powers, 1), axis=0)
    return _inverse_root(mean, floor=_LEAST_VARIANCE)


def _inverse_root(matrix: Float[np.ndarray, "n n"], floor: float) -> Float[np.ndarray, "n n"]:
    """Scale the eigenvalues to a mean of 1, and add the floor to them first."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * (values / (values.mean() or 1) + floor) ** -0.5) @ axes.T
