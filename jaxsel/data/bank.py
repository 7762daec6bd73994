"""A bank: each trial's signals as few numbers, each of which lies at one frequency and one time.

The numbers are linear in the signals, so references, montages and regressions apply to them as to
samples. A cell is a band in a window, and its covariance is a weighted mean of their products.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed

RHYTHMS, SSVEP, EVOKED = KINDS = "rhythms", "ssvep", "evoked"
Span: TypeAlias = tuple[float, float]
Coefficients: TypeAlias = Float[np.ndarray, "trials channels coefficients"]

# A rhythm seldom keeps to one band, so the bands on either side count this much in a cell.
_NEIGHBOUR_SHARE = 0.5
# The power of EEG falls about as this power of the frequency. Undone, the bands mix as equals.
_SLOPE, _PIVOT_HZ = 1.5, 10


class Factor(NamedTuple):
    """A band or a window, to which a candidate gives a weight."""

    kind: str
    unit: str  # Hz or s
    low: float
    high: float

    @property
    def name(self) -> str:
        return f"{self.kind} {self.low:g} to {self.high:g} {self.unit}"


class Grid(NamedTuple):
    """The cells of one kind. Each band's coefficients are spread evenly over the windows."""

    kind: str
    bands: tuple[Span, ...]
    windows: tuple[Span, ...]
    counts: tuple[int, ...]  # of each band's coefficients

    @property
    def span(self) -> Span:
        return self.windows[0][0], self.windows[-1][1]

    def in_windows(self) -> Float[np.ndarray, "windows coefficients"]:
        """Share each coefficient between the two windows whose middles are nearest to it."""
        (start, stop), middles = self.span, np.mean(self.windows, axis=1)
        times = np.hstack([(np.arange(count) + 0.5) / count for count in self.counts])
        times = start + (stop - start) * times
        return np.array([np.interp(times, middles, row) for row in np.eye(len(middles))])

    def tiles(self) -> Float[np.ndarray, "cells coefficients"]:
        """Return each coefficient's weight in each cell's covariance, band after band."""
        n_bands = len(self.bands)
        beside = (np.eye(n_bands, k=1) + np.eye(n_bands, k=-1)) * (self.kind == RHYTHMS)
        in_bands = (np.eye(n_bands) + _NEIGHBOUR_SHARE * beside).repeat(self.counts, axis=1)
        shares = (in_bands[:, None] * self.in_windows()[None]).reshape(-1, sum(self.counts))
        tilt = (np.mean(self.bands, axis=1) / _PIVOT_HZ).repeat(self.counts) ** _SLOPE
        return tilt * shares / shares.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Cells:
    """Where a bank's coefficients lie. Those of evoked potentials come last."""

    grids: tuple[Grid, ...]
    # Whether the channels are referenced to the whole cap, which a montage must then undo.
    has_cap_reference: bool = False

    @property
    def n_coefficients(self) -> int:
        return self.edges[-1]

    @property
    def edges(self) -> list[int]:
        """Return the coefficient at which each band of each kind begins, and the last one's end."""
        return [0, *accumulate(count for grid in self.grids for count in grid.counts)]

    @property
    def columns(self) -> list[slice]:
        """Return each grid's coefficients."""
        ends = accumulate((sum(grid.counts) for grid in self.grids), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def factors(self) -> list[Factor]:
        """List each kind's bands, and then its windows."""
        return [
            Factor(grid.kind, unit, *span)
            for grid in self.grids
            for unit, spans in (("Hz", grid.bands), ("s", grid.windows))
            for span in spans
        ]

    def has(self, kind: str) -> bool:
        return any(grid.kind == kind for grid in self.grids)

    def as_json(self) -> dict[str, Any]:
        grids = [
            {name: np.asarray(part).tolist() for name, part in grid._asdict().items()}
            for grid in self.grids
        ]
        return {"grids": grids, "has_cap_reference": self.has_cap_reference}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Cells":
        grids = tuple(
            Grid(
                grid["kind"],
                tuple(map(tuple, grid["bands"])),
                tuple(map(tuple, grid["windows"])),
                tuple(grid["counts"]),
            )
            for grid in content["grids"]
        )
        return cls(grids, content["has_cap_reference"])

    def __str__(self) -> str:
        return ", ".join(
            f"{grid.kind} ({grid.bands[0][0]:g} to {grid.bands[-1][1]:g} Hz, "
            f"{grid.span[0]:g} to {grid.span[1]:g} s)"
            for grid in self.grids
        )


@dataclass(frozen=True, eq=False)
class Bank:
    """What `bank-ridge` takes as X. Indexing it takes trials, and `+` joins those of two banks.

    Attributes:
        values: Trials x channels x coefficients, in the unit of the signals.
        cells: The bands and the windows.
        channels: Their names, by which a `Selector` tells those near the eyes. It may be empty.
    """

    values: Coefficients
    cells: Cells
    channels: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Bank":
        values = self.values[index]
        if isinstance(index, tuple):  # It may take channels too.
            return Bank(values, self.cells)
        return replace(self, values=values[None] if isinstance(index, int | np.integer) else values)

    def __add__(self, other: "Bank") -> "Bank":
        check_same_cells(other.cells, self.cells, "the first's")
        return replace(self, values=np.concatenate([self.values, other.values]))

    def __radd__(self, other: int) -> "Bank":
        """Let `sum` join a list of banks."""
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"<Bank: {self.shape[0]} trials x {self.shape[1]} channels; {self.cells}>"


def checked_bank(X: Any) -> Bank:
    if not isinstance(X, Bank):
        raise InputError(
            f"this classifier takes a subject's `bank` as X, not {type(X).__name__}; a recipe with "
            "a [bank] table gives each subject one"
        )
    if X.values.ndim != 3 or X.shape[2] != X.cells.n_coefficients or not X.values.size:
        raise InputError(
            f"a bank holds trials x channels x {X.cells.n_coefficients} coefficients, but X has "
            f"shape {X.shape}"
        )
    if not (is_finite := np.isfinite(X.values).all(axis=2)).all():
        trial, channel = np.argwhere(~is_finite)[0]
        raise InputError(f"the bank is NaN or infinite at channel {channel} of trial {trial}")
    return replace(X, values=X.values.astype(np.float32, copy=False))


def check_same_cells(given: Cells, wanted: Cells, whose: str) -> None:
    if given.grids != wanted.grids:
        other = "other bands or windows" if str(given) == str(wanted) else given
        raise InputError(f"its bank holds {other}, but {whose} holds {wanted}")


def as_ranges(spans: Sequence[Sequence[float]], unit: str) -> str:
    """Name rising bands or windows, with neighbours as one range."""
    ranges = [list(spans[0])]
    for low, high in spans[1:]:
        if low == ranges[-1][1]:
            ranges[-1][1] = high
        else:
            ranges.append([low, high])
    return f"{listed(f'{low:g} to {high:g}' for low, high in ranges)} {unit}"
