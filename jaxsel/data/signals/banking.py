"""A recipe's `[bank]`: which cells a rate and an epoch allow, and the trials' coefficients."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, Self

import numpy as np
import scipy.fft
from jaxtyping import Float
from pydantic import Field, field_validator, model_validator

from jaxsel.base.checks import InputError
from jaxsel.data.bank import (
    EVOKED,
    KINDS,
    RHYTHMS,
    SSVEP,
    Bank,
    Cells,
    Coefficients,
    Grid,
    Span,
    as_ranges,
)
from jaxsel.data.features.base import Band, Signals, logarithm
from jaxsel.data.features.named import NamedFeatures, named_features
from jaxsel.data.recipes.section import Section, as_list
from jaxsel.data.signals.recording import check_size

_RHYTHM_EDGES = [7, 9, 11, 13, 15, 18, 21, 25, 30, 36]
_SSVEP_RANGE = 5.5, 44.5
# Windows grow with the time since the event, as responses slow down. These are shares of that time.
_WINDOW_EDGES = 0.1, 0.25, 0.425, 0.65
_SHORTEST_WINDOW = 0.3  # seconds
_LONGEST_BEFORE_EVENT = 1.0  # seconds
_MOST_WINDOWS = 32
# A potential is followed in up to so many steps, and in up to so many a second.
_MOST_STEPS = 48
_STEPS_PER_SECOND = 64
_STEPS_PER_WINDOW = 6
# Fewer coefficients would tell nothing of a band's power.
_FEWEST_COEFFICIENTS = 2


class Epoch(NamedTuple):
    """The span, rate and pass band of an epoch, from which a bank's cells follow."""

    span: Span
    rate: float
    passed: Span = 0, math.inf  # by the recipe's filter


class Banking(Section):
    """A recipe's `[bank]` table.

    `bands` and `windows` are the edges of the rhythms' cells, and `ssvep` is a range in Hz.
    """

    kinds: list[Literal["rhythms", "ssvep", "evoked"]] = Field(default=["rhythms"], min_length=1)
    bands: list[float] | None = Field(default=None, min_length=2)
    windows: list[float] | None = Field(default=None, min_length=2, max_length=_MOST_WINDOWS + 1)
    ssvep: tuple[float, float] | None = None

    _kinds_as_list = field_validator("kinds", mode="before")(as_list)

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        for key, kind in (("bands", RHYTHMS), ("windows", RHYTHMS), ("ssvep", SSVEP)):
            if (edges := getattr(self, key)) is None:
                continue
            if kind not in self.kinds:
                raise InputError(f"{key} has no effect unless kinds holds {kind!r}")
            if np.diff(edges).min() <= 0 or (key != "windows" and edges[0] <= 0):
                above = "" if key == "windows" else " from above 0 Hz"
                raise InputError(f"{key} must rise{above}, got {list(edges)}")
        return self

    def cells(self, epoch: Epoch, has_cap_reference: bool) -> tuple[Cells, list[str]]:
        """Return the cells that this epoch allows, and a note on the bands that it does not."""
        grids = []
        notes = []
        for kind in (kind for kind in KINDS if kind in self.kinds):
            if kind == EVOKED:
                grids.append(_potentials(epoch))
                continue
            windows = self._windows(kind, epoch.span)
            span = windows[0][0], windows[-1][1]
            causes = {band: _why_not(band, span, epoch) for band in self._bands(kind, span, epoch)}
            said = "; ".join(
                f"{as_ranges([band for band in causes if causes[band] == cause], 'Hz')}, as {cause}"
                for cause in dict.fromkeys(filter(None, causes.values()))
            )
            if not (bands := tuple(band for band, cause in causes.items() if not cause)):
                raise InputError(f"the bank can have no band of {kind}: it lacks {said}")
            notes += [f"The bank's {kind} do without {said}"] if said else []
            counts = tuple(len(_bins(band, span)) for band in bands)
            grids.append(Grid(kind, bands, windows, counts))
            if _has_empty_cell(grids[-1]):
                raise InputError("a window of the bank is too short for its bands; lengthen it")
        return Cells(tuple(grids), has_cap_reference), notes

    def _bands(self, kind: str, span: Span, epoch: Epoch) -> list[Span]:
        if kind == RHYTHMS:
            return list(pairwise(map(float, self.bands or _RHYTHM_EDGES)))
        low, high = self.ssvep or _SSVEP_RANGE
        width = 1 if span[1] - span[0] >= 1 else 2
        count = max(round((min(high, low + epoch.rate) - low) / width), 1)
        return list(pairwise((low + width * np.arange(count + 1.0)).tolist()))

    def _windows(self, kind: str, span: Span) -> tuple[Span, ...]:
        start, stop = span
        onset, _ = _after_event(span)
        if kind == SSVEP:
            return _rounded([onset, stop])
        if self.windows:
            if self.windows[0] < start - 1e-6 or self.windows[-1] > stop + 1e-6:
                raise InputError(f"bank.windows leave the epoch of {start:g} to {stop:g} s")
            return _rounded(self.windows)
        edges = [onset]
        for edge in onset + (stop - onset) * np.array(_WINDOW_EDGES):
            edges += [edge] if min(edge - edges[-1], stop - edge) >= _SHORTEST_WINDOW else []
        n_before = math.ceil((onset - start) / _LONGEST_BEFORE_EVENT)
        n_before = min(n_before, len(_WINDOW_EDGES)) if onset - start > _LONGEST_BEFORE_EVENT else 0
        return _rounded([*np.linspace(start, onset, n_before + 1)[:-1], *edges, stop])


def coefficients(
    signals: Signals, rate: float, span: Span, cells: Cells, has_baseline: bool
) -> Coefficients:
    """Return the bank of epochs with this span. With `has_baseline` they have lost their offset."""
    check_size(signals.shape[0] * signals.shape[1] * cells.n_coefficients)
    parts = []
    for grid in cells.grids:
        first, last = (round((time - span[0]) * rate) for time in grid.span)
        before, during = signals[..., :first], signals[..., first:last]
        if grid.kind == EVOKED:
            level = (before if first else during).mean(axis=-1, keepdims=True)
            parts.append(_step_means(during if has_baseline else during - level, grid.counts[0]))
            continue
        # A band's share of the cosine transform, turned back, is that band at its lowest rate.
        spectrum = scipy.fft.dct(during, norm="ortho") / math.sqrt(during.shape[-1])
        for band in grid.bands:
            bins = _bins(band, grid.span)
            if bins.stop > spectrum.shape[-1]:
                raise InputError(
                    f"its rate of {rate:g} Hz is too low for {as_ranges([band], 'Hz')}"
                )
            parts.append(scipy.fft.idct(spectrum[..., bins.start : bins.stop], norm="ortho"))
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def bank_features(bank: Bank, channels: Sequence[str]) -> NamedFeatures:
    """Return each band's log power and each window's mean potential, for the other classifiers."""
    values = bank.values
    cells = bank.cells
    columns = []
    bands = []
    for grid, part in zip(cells.grids, cells.columns, strict=True):
        own = values[..., part].astype(float)
        if grid.kind == EVOKED:
            shares = grid.in_windows()
            columns.append(own @ (shares / shares.sum(axis=1, keepdims=True)).T)
            bands += [Band(f"mean_{n + 1}", *grid.bands[0]) for n in range(len(shares))]
        else:
            powers = np.add.reduceat(own**2, np.cumsum([0, *grid.counts[:-1]]), axis=-1)
            columns.append(logarithm(powers, is_wanted=True))
            bands += [Band(f"{low:g}-{high:g}Hz", low, high) for low, high in grid.bands]
    # Two kinds may hold the same band.
    places = list({band.name: place for place, band in enumerate(bands)}.values())
    X = np.concatenate(columns, axis=-1)[..., places].reshape(len(values), -1)
    return named_features(X, [(channel, bands[place]) for channel in channels for place in places])


def _after_event(span: Span) -> Span:
    """Return the part of an epoch that follows its event, or all of it if next to none does."""
    start, stop = span
    return (0, stop) if start < 0 < 2 / _STEPS_PER_SECOND <= stop else span


def _potentials(epoch: Epoch) -> Grid:
    start, stop = _after_event(epoch.span)
    count = min(_MOST_STEPS, int((stop - start) * min(_STEPS_PER_SECOND, epoch.rate) + 1e-6))
    if count < _FEWEST_COEFFICIENTS:
        raise InputError(f"an epoch of {stop - start:g} s is too short for evoked potentials")
    windows = _rounded(np.linspace(start, stop, math.ceil(count / _STEPS_PER_WINDOW) + 1))
    return Grid(EVOKED, ((0.0, round(count / (stop - start) / 2, 1)),), windows, (count,))


def _step_means(signals: Signals, count: int) -> Float[np.ndarray, "trials channels steps"]:
    """Average over steps of equal length. A sample on an edge is shared, so any rate will do."""
    edges = np.linspace(0, signals.shape[-1], count + 1)
    shares = np.diff(np.clip(edges - np.arange(signals.shape[-1])[:, None], 0, 1), axis=1)
    return signals @ (shares / shares.sum(axis=0))


def _bins(band: Span, span: Span) -> range:
    """Return the terms of a cosine transform that lie in a band. They depend on no rate."""
    return range(*(math.ceil(2 * hertz * (span[1] - span[0]) - 1e-6) for hertz in band))


def _why_not(band: Span, span: Span, epoch: Epoch) -> str:
    if band[1] >= epoch.rate / 2:
        return f"the rate of {epoch.rate:g} Hz is too low"
    if band[1] <= epoch.passed[0] or band[0] >= epoch.passed[1]:
        return "preprocessing.band_pass leaves nothing there"
    if 2 * (band[1] - band[0]) * (span[1] - span[0]) < _FEWEST_COEFFICIENTS - 1e-6:
        return f"an epoch of {span[1] - span[0]:g} s is too short"
    return ""


def _has_empty_cell(grid: Grid) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(np.isnan(grid.tiles()).any())


def _rounded(edges: Sequence[float] | np.ndarray) -> tuple[Span, ...]:
    return tuple(pairwise(round(float(edge), 3) + 0.0 for edge in edges))
