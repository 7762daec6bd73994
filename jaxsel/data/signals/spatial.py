"""References and picks as one matrix, which a saved model can apply to new recordings."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed
from jaxsel.data.signals.recording import Recording

_ROUNDING = 1e-9


class Spatial(NamedTuple):
    """Each channel as a combination of the recording's sensors."""

    channels: list[str]
    sensors: list[str]
    matrix: Float[np.ndarray, "channels sensors"]

    def only(self, channels: Sequence[str]) -> "Spatial":
        """Keep these channels, and just the sensors that they depend on."""
        rows = self.matrix[[self.channels.index(name) for name in channels]]
        used = np.flatnonzero(rows.any(axis=0))
        return Spatial(list(channels), [self.sensors[index] for index in used], rows[:, used])

    def among_themselves(self) -> "Spatial":
        """Subtract the mean of all channels from each.

        The sensors of a common reference drop out.
        """
        if len(self.channels) == 1:
            return self
        rows = self.matrix - self.matrix.mean(axis=0)
        rows[np.abs(rows) < _ROUNDING] = 0
        return self._replace(matrix=rows).only(self.channels)


def subtracting(
    sensors: list[str], referenced: Sequence[str], reference: Sequence[str]
) -> Float[np.ndarray, "sensors sensors"]:
    """Return the matrix that subtracts the mean of the `reference` sensors from the `referenced`
    ones."""
    mean = np.isin(sensors, reference) / max(len(reference), 1)
    return np.eye(len(sensors)) - np.outer(np.isin(sensors, referenced), mean)


def laplacian(
    sensors: list[str],
    referenced: Sequence[str],
    wanted: Sequence[str],
    recording: Recording,
    n_neighbours: int,
) -> Float[np.ndarray, "sensors sensors"]:
    """Return Hjorth's Laplacian: each electrode less its nearest ones, weighted by 1 / distance."""
    has_own = all(name in recording.positions for name in referenced)
    positions = recording.positions
    if not has_own or recording.has_ideal_positions:
        standard = standard_montage().get_positions()["ch_pos"]
        positions = positions if has_own and set(referenced) - set(standard) else standard
    placed = [name for name in referenced if name in positions]
    if unplaced := [name for name in wanted if name in referenced and name not in positions]:
        raise InputError(
            f"the Laplacian needs the position of {listed(unplaced)}; use 10-05 names, or list "
            "them under preprocessing.exclude"
        )
    if len(placed) <= n_neighbours:
        raise InputError(f"the Laplacian needs {n_neighbours + 1} electrodes, not {len(placed)}")
    places = np.array([positions[name] for name in placed])
    columns = np.isin(sensors, placed)
    distances = np.linalg.norm(places[:, None] - places[None, :], axis=-1)
    nearness = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0)
    # Neighbours that tie for the last place all count, so that their order does not matter.
    nearness *= nearness >= (1 - 1e-6) * np.sort(nearness, axis=1)[:, [-n_neighbours]]
    matrix = np.eye(len(sensors))
    matrix[np.ix_(columns, columns)] -= nearness / nearness.sum(axis=1, keepdims=True)
    return matrix


@functools.cache
def standard_montage() -> Any:
    import mne  # Only here, since a search needs `Spatial` and should not wait for MNE.

    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"  # its earlier name
    return mne.channels.make_standard_montage(name)
