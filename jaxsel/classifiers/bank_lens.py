"""Turn a candidate's channels and the weights of its bands and windows into a view of a bank."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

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


class Part(NamedTuple):
    """One kind in one layout. Only rhythms can be mixed."""

    grid: Grid
    columns: slice  # of the coefficients
    factors: slice
    layout: str

    @property
    def n_items(self) -> int:
        if self.grid.kind == EVOKED:
            return self.grid.counts[0]
        n_bands, n_windows = len(self.grid.bands), len(self.grid.windows)
        return (1, n_windows, n_bands * n_windows)[LAYOUTS.index(self.layout)]


@traced
class Lens:
    factors: Float[ArrayLike, " factors"]  # the weights of the bands and windows, as in `cells`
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
        names = [factor.name for factor in self.cells.factors]
        factors = jnp.array([settings[n] for n in names]) if names[0] in settings else self.factors
        return self.replace(factors=factors, layout=settings.get(LAYOUT, self.layout))

    @property
    def parts(self) -> list[Part]:
        parts, end = [], 0
        for grid, columns in zip(self.cells.grids, self.cells.columns, strict=True):
            factors = slice(end, end := end + len(grid.bands) + len(grid.windows))
            layouts = self.layouts if grid.kind == RHYTHMS else (SIDE_BY_SIDE,)
            parts += [Part(grid, columns, factors, layout) for layout in layouts]
        return parts

    @property
    def n_blocks(self) -> int:
        return sum(part.n_items for part in self.parts if part.grid.kind != EVOKED)

    @property
    def n_inputs(self) -> int:
        n, n_items = max(self.n_kept - self.references_itself, 1), len(self.part_of_item)
        return self.n_blocks * n * (n + 1) // 2 + (n_items - self.n_blocks) * n

    @property
    def part_of_item(self) -> Int[np.ndarray, " items"]:
        return np.repeat(np.arange(len(self.parts)), [part.n_items for part in self.parts])

    def finest(self, n_trials: int, most_unknowns: float, *layouts: str) -> Self:
        """Take the first of these layouts that fits the memory, and whose ridge has at most so many
        unknowns. If none does, the rhythms are mixed."""
        for layout in layouts:
            lens = self.replace(layouts=(layout,))
            fits = n_trials * lens.n_blocks * lens.n_kept**2 <= _MOST_VALUES
            if (fits and min(lens.n_inputs, n_trials) <= most_unknowns) or not self.cells.has(
                RHYTHMS
            ):
                return lens
        return self.replace(layouts=(MIXED,))

    def items_in(self, layout: str) -> np.ndarray:
        """Mark the items that count in this layout."""
        counts = [part.grid.kind != RHYTHMS or part.layout == layout for part in self.parts]
        return np.array(counts)[self.part_of_item]

    def view(self, weights: Weights) -> View:
        """The channels are those whose weights are not 0."""
        channels, is_real = first_true(weights != 0, self.n_kept)
        n_coefficients = self.cells.n_coefficients
        tiles, steps = [jnp.zeros((0, n_coefficients), jnp.float32)], np.zeros(0, np.int32)
        of_items, shares = [], []
        for part in self.parts:
            bands, windows = self._weights_of(part)
            of_cells = (bands[:, None] * windows[None, :]).ravel()
            shares.append(jnp.max(of_cells) ** 2 * self._presence(part))
            if part.grid.kind == EVOKED:
                steps = np.arange(n_coefficients, dtype=np.int32)[part.columns]
                of_items.append(matmul(of_cells, np.float32(part.grid.in_windows())))
                continue
            own = np.zeros((len(of_cells), n_coefficients), np.float32)
            own[:, part.columns] = part.grid.tiles()
            if part.layout == MIXED:
                tiles.append(matmul(of_cells, own)[None])
                of_items.append(jnp.ones(1, jnp.float32))
            elif part.layout == BY_WINDOW:
                tiles.append(matmul(bands, own.reshape(len(bands), -1)).reshape(len(windows), -1))
                of_items.append(windows)
            else:
                tiles.append(jnp.asarray(own))
                of_items.append(of_cells)
        total = jnp.maximum(sum(shares), np.finfo(np.float32).tiny)
        return View(
            channels=channels,
            signals=derivations(is_real[None], self.references_itself)[0],
            tiles=jnp.concatenate(tiles),
            steps=jnp.asarray(steps),
            shrinkage=self.shrinkage,
            weights=jnp.concatenate(of_items),
            parts=jnp.asarray(self.part_of_item, jnp.int32),
            shares=(jnp.stack(shares) / total)[self.part_of_item],
        )

    def factor_energies(self, of_items: Float[Array, " items"]) -> list[tuple[Array, Array]]:
        """Sum values of the items that stand side by side over each kind's bands, and over its
        windows."""
        sums = []
        for number, part in enumerate(self.parts):
            own = of_items[self.part_of_item == number]
            if part.grid.kind == EVOKED:
                own = matmul(np.float32(part.grid.in_windows()), own)
            by_cell = own.reshape(len(part.grid.bands), -1)
            sums.append((by_cell.sum(axis=1), by_cell.sum(axis=0)))
        return sums

    def _weights_of(self, part: Part) -> list[Array]:
        factors = jnp.asarray(self.factors, jnp.float32)[part.factors]
        return jnp.split(factors, [len(part.grid.bands)])

    def _presence(self, part: Part) -> Float[ArrayLike, ""]:
        if part.grid.kind != RHYTHMS or len(self.layouts) == 1:
            return 1
        return jnp.float32(self.layout == LAYOUTS.index(part.layout))
