"""Figures of what was kept."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsel.report.results import ResultTables
from jaxsel.report.scalp import Scalp
from jaxsel.report.shares import share_label, shares
from jaxsel.report.style import (
    BLUE,
    ORANGE,
    PERCENT,
    in_percent,
    label_panels,
    name_rows,
    new_figure,
    plain,
    shades,
    titled_panels,
)
from jaxsel.stats import Undefined

_MOST_BARS, _MOST_PANEL_BARS, _MOST_CHANNELS, _MOST_BANDS = 30, 8, 70, 24
_SHARE = "Share of searches that kept it"


def frequency_map(results: ResultTables, method: str | None = None) -> Figure:
    """Draw selection frequency by channel and band. Features that form no such grid get bars.

    Unrelated data sets get a panel each, with the features that were kept most often.

    Args:
        results: What `jaxsel.report.load` returned.
        method: Whose searches to show. By default the first method that leaves out features.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.frequency_map(jaxsel.report.load("out"))
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['mu', 'beta']
    """
    selected = results.selection_of(method)
    if results.are_unrelated:
        return _bars_by_data_set(results, selected)
    grid = selected.groupby(["band", "channel"]).frequency.mean().unstack()
    grid = grid.reindex(index=selected.band.unique(), columns=selected.channel.unique())
    if min(grid.shape) < 2 or grid.isna().to_numpy().mean() > 0.5:
        return _bars(shares(selected, "feature"), _title(results, selected))
    figure, (axes,) = new_figure(1.7 + min(0.28 * len(grid), 4.5), 9 if grid.shape[1] > 20 else 7)
    scale = shades(_highest(grid.max().max()))
    axes.imshow(scale.to_rgba(grid.to_numpy()), aspect="auto", origin="lower", interpolation="none")
    for axis, names, most in (
        (axes.xaxis, grid.columns, _MOST_CHANNELS),
        (axes.yaxis, grid.index, _MOST_BANDS),
    ):
        places = range(0, len(names), math.ceil(len(names) / most))
        size = 6 if len(places) > _MOST_BARS else 9
        axis.set_ticks(places, [plain(names[place], 32) for place in places], size=size)
    axes.tick_params(axis="x", rotation=90 * (grid.shape[1] > 8))
    axes.set(xlabel="Channel", ylabel="Band")
    axes.set_title(_title(results, selected), size=10)
    figure.colorbar(scale, ax=axes, format=PERCENT, label="Searches that kept it")
    return figure


def scalp_map(results: ResultTables, method: str | None = None) -> Figure:
    """Draw how often the searches kept each channel. A final choice for all subjects is ringed.

    Args:
        results: What `jaxsel.report.load` returned.
        method: Whose searches to show. By default the first method that leaves out features.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.scalp_map(jaxsel.report.load("out"))
        >>> sorted(text.get_text() for text in figure.axes[0].texts)
        ['C3', 'C4', 'Cz', 'Pz']
    """
    results.check_related()
    selected = results.selection_of(method)
    channels = selected.channel.unique()
    if not Scalp(channels, results.positions_of(channels)).is_placed.any():
        raise Undefined("no channel has a known position on the scalp")
    figure, (axes,) = new_figure(5.2, 4.8)
    draw_scalp(axes, results, selected)
    return figure


def draw_scalp(axes: Axes, results: ResultTables, selected: pd.DataFrame) -> None:
    frequency = shares(selected, "channel")
    scalp = Scalp(frequency.index, results.positions_of(frequency.index))
    is_kept = frequency.index.isin(selected.channel[selected.selected == 1])
    is_marked = selected.subject.nunique() == 1 or bool(results.settings.get("subject_folds"))
    highest = _highest(frequency.max())
    scalp.draw_selection(axes, frequency.to_numpy(), is_kept & is_marked, True, highest)
    axes.set_title(_title(results, selected), size=10)
    bar = axes.figure.colorbar(
        shades(highest), ax=axes, location="bottom", shrink=0.7, pad=0.01, format=PERCENT
    )
    bar.set_label(share_label(selected, "channel"), size=9)


def _bars(frequency: pd.Series, title: str) -> Figure:
    shown = frequency.sort_values(ascending=False, kind="stable")[:_MOST_BARS]
    figure, (axes,) = new_figure(1.4 + 0.2 * len(shown), 7)
    axes.barh(range(len(shown)), shown, color=BLUE)
    axes.axvline(frequency.mean(), color=ORANGE, linestyle="--")
    name_rows(axes, shown.index.tolist())
    axes.set_xlabel(f"{_SHARE}; the line is the mean of all {len(frequency):,}")
    axes.set_title(title, size=10)
    in_percent(axes.xaxis)
    return figure


def _bars_by_data_set(results: ResultTables, selected: pd.DataFrame) -> Figure:
    figure, panels = titled_panels(selected.subject.unique().tolist(), results.noun)
    for name, axes in panels.items():
        frequency = shares(selected[selected.subject == name], "feature")
        shown = frequency.sort_values(ascending=False, kind="stable")[:_MOST_PANEL_BARS]
        axes.barh(range(len(shown)), shown, color=BLUE)
        axes.axvline(frequency.mean(), color=ORANGE, linestyle="--")
        axes.set_yticks(range(len(shown)), [plain(each, 14) for each in shown.index], size=7)
        axes.set(xlim=(0, 1), xticks=(0, 0.5, 1), ylim=(len(shown) - 0.4, -0.6))
        in_percent(axes.xaxis)
    method = plain(selected.method.iloc[0])
    label_panels(figure, _SHARE, f"Kept most often by {method}; the line is the mean of all")
    return figure


def _title(results: ResultTables, selected: pd.DataFrame) -> str:
    return plain(selected.method.iloc[0]) * (len(results.methods) > 1)


def _highest(share: float) -> float:
    """Small subsets would leave a scale up to 100% all but white."""
    return max(float(np.ceil(10 * share)) / 10, 0.1)
