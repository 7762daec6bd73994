"""How a candidate weights a bank's bands and windows, and in which layout it combines the cells."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.bank_vectors import View
from jaxsel.classifiers.base import Weights
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.montage import derivations
from jaxsel.classifiers.subset import first_true
from jaxsel.data.bank import EVOKED, RHYTHMS, Cells, Grid

# All cells in one covariance, the bands of each window in one, or each cell in its own.
MIXED, BY_WINDOW, SIDE_BY_SIDE = LAYOUTS = "mixed", "by-window", "side-by-side"
# The setting that holds a layout's place among those.
LAYOUT = "layout"
# Cells stand apart only while all trials' covariances hold at most so many values.
_MOST_VALUES = 2**24


class FeatureSet(NamedTuple):
    """The features of one kind of signal in one layout. Only rhythms have a choice of layouts."""

    grid: Grid
    columns: slice  # of the bank's coefficients
    weight_places: slice  # where the weights of its bands and windows lie among all
    layout: str

    @property
    def n_blocks(self) -> int:
        """The number of its covariances, or of the time steps of its evoked potentials."""
        if self.grid.kind == EVOKED:
            return self.grid.counts[0]
        if self.layout == MIXED:
            return 1
        if self.layout == BY_WINDOW:
            return len(self.grid.windows)
        return len(self.grid.bands) * len(self.grid.windows)


@traced
class CellWeighting:
    """The weights of a bank's bands and windows, and the layout of its cells.

    A cell's weight is its band's times its window's. Together with a candidate's channels, this
    gives the `View` that computes the candidate's vectors.
    """

    band_window_weights: Float[ArrayLike, " bands+windows"]  # in the order of `cells.factors`
    shrinkage: Float[ArrayLike, ""]
    layout: Float[ArrayLike, ""]  # the place in `LAYOUTS` of the one that counts, if it has two
    cells: Cells = static()
    references_itself: bool = static()
    layouts: tuple[str, ...] = static((SIDE_BY_SIDE,))  # of the rhythms
    n_kept: int = static(0)  # the room for channels

    def replace(self, **changes: object) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def tuned(self, settings: Mapping[str, Float[ArrayLike, ""]]) -> Self:
        """Take the weights and the layout from a candidate's settings, if those have them."""
        tuned = self.replace(layout=settings.get(LAYOUT, self.layout))
        names = [band_or_window.name for band_or_window in self.cells.factors]
        if names[0] not in settings:
            return tuned
        return tuned.replace(band_window_weights=jnp.array([settings[name] for name in names]))

    @property
    def feature_sets(self) -> list[FeatureSet]:
        """The feature sets, in the order in which a vector holds them."""
        sets = []
        first = 0
        for grid, columns in zip(self.cells.grids, self.cells.columns, strict=True):
            end = first + len(grid.bands) + len(grid.windows)
            layouts = self.layouts if grid.kind == RHYTHMS else (SIDE_BY_SIDE,)
            sets += [FeatureSet(grid, columns, slice(first, end), layout) for layout in layouts]
            first = end
        return sets

    @property
    def n_covariances(self) -> int:
        return sum(each.n_blocks for each in self.feature_sets if each.grid.kind != EVOKED)

    @property
    def n_inputs(self) -> int:
        """The length of a vector."""
        n_signals = max(self.n_kept - 1 if self.references_itself else self.n_kept, 1)
        n_steps = len(self.set_of_block) - self.n_covariances
        return self.n_covariances * n_signals * (n_signals + 1) // 2 + n_steps * n_signals

    @property
    def set_of_block(self) -> Int[np.ndarray, " blocks"]:
        """The number of the feature set that each block of a vector belongs to."""
        counts = [each.n_blocks for each in self.feature_sets]
        return np.repeat(np.arange(len(counts)), counts)

    def finest(self, n_trials: int, most_unknowns: float, *layouts: str) -> Self:
        """Take the first of these layouts that fits the memory, and whose ridge has at most so many
        unknowns. If none does, the rhythms are mixed."""
        for layout in layouts:
            tried = self.replace(layouts=(layout,))
            fits_memory = n_trials * tried.n_covariances * tried.n_kept**2 <= _MOST_VALUES
            is_quick = min(tried.n_inputs, n_trials) <= most_unknowns
            if (fits_memory and is_quick) or not self.cells.has(RHYTHMS):
                return tried
        return self.replace(layouts=(MIXED,))

    def blocks_in(self, layout: str) -> Bool[np.ndarray, " blocks"]:
        """Mark the blocks that count in this layout."""
        counts = [each.grid.kind != RHYTHMS or each.layout == layout for each in self.feature_sets]
        return np.array(counts)[self.set_of_block]

    def view(self, weights: Weights) -> View:
        """Return the map from coefficients to vectors, at the channels whose weights are not 0."""
        channels, is_real = first_true(weights != 0, self.n_kept)
        n_coefficients = self.cells.n_coefficients
        # Each row holds the weights of the coefficients in one covariance.
        mixtures = [jnp.zeros((0, n_coefficients), jnp.float32)]
        steps = np.zeros(0, np.int32)
        block_weights = []
        shares = []
        for features in self.feature_sets:
            bands, windows = self._weights_of(features)
            cell_weights = (bands[:, None] * windows[None, :]).ravel()
            shares.append(jnp.max(cell_weights) ** 2 * self._presence(features))
            if features.grid.kind == EVOKED:
                steps = np.arange(n_coefficients, dtype=np.int32)[features.columns]
                block_weights.append(matmul(cell_weights, np.float32(features.grid.in_windows())))
                continue
            by_cell = np.zeros((len(cell_weights), n_coefficients), np.float32)
            by_cell[:, features.columns] = features.grid.tiles()
            if features.layout == MIXED:
                mixtures.append(matmul(cell_weights, by_cell)[None])
                block_weights.append(jnp.ones(1, jnp.float32))
            elif features.layout == BY_WINDOW:
                by_band = by_cell.reshape(len(bands), -1)
                mixtures.append(matmul(bands, by_band).reshape(len(windows), -1))
                block_weights.append(windows)
            else:
                mixtures.append(jnp.asarray(by_cell))
                block_weights.append(cell_weights)
        total = jnp.maximum(sum(shares), np.finfo(np.float32).tiny)
        return View(
            channels=channels,
            signals=derivations(is_real[None], self.references_itself)[0],
            tiles=jnp.concatenate(mixtures),
            steps=jnp.asarray(steps),
            shrinkage=self.shrinkage,
            weights=jnp.concatenate(block_weights),
            parts=jnp.asarray(self.set_of_block, jnp.int32),
            shares=(jnp.stack(shares) / total)[self.set_of_block],
        )

    def _weights_of(self, features: FeatureSet) -> list[Array]:
        """Return the weights of a feature set's bands, and those of its windows."""
        weights = jnp.asarray(self.band_window_weights, jnp.float32)[features.weight_places]
        return jnp.split(weights, [len(features.grid.bands)])

    def _presence(self, features: FeatureSet) -> Float[ArrayLike, ""]:
        """Return 1 for a feature set that counts in the chosen layout, and otherwise 0."""
        if features.grid.kind != RHYTHMS or len(self.layouts) == 1:
            return 1
        return jnp.float32(self.layout == LAYOUTS.index(features.layout))
