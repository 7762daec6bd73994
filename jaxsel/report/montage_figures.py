"""Figures of chosen electrodes, with and without labels."""

import io
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from jaxsel.electrodes.selection import Montages
from jaxsel.report.scalp import BLUE, ORANGE, SHARES, Scalp
from jaxsel.sweep.montages import best_runs, electrode_table
from jaxsel.sweep.results import SubjectResult, curve_table, feature_table

_MAP_INCHES, _SOURCE_INCHES, _TOP_INCHES = 3.1, 0.95, 4.2
_COLUMNS, _MOST_MAPS, _MOST_SOURCES = 4, 16, 16
_MOST_TICKS = 16


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def channel_figure(results: Sequence[SubjectResult], is_shared: bool) -> Figure:
    """Accuracy against the number of electrodes, then each subject's montage."""
    tables = [
        feature_table(each).groupby("channel", sort=False)[["frequency", "selected"]].max()
        for each in results
    ]
    is_one = is_shared or len(results) == 1
    shown = [] if is_one else results[:_MOST_MAPS]
    figure, (left, right), maps = _page(len(shown))
    _draw_accuracy(left, results)
    overall = pd.concat(tables).groupby(level=0, sort=False).mean()
    first = results[0].subject
    has_same_channels = overall.index.tolist() == first.channel_names
    scalp = Scalp(overall.index, first.positions if has_same_channels else None)
    is_chosen = (overall.selected.to_numpy() > 0) & is_one
    scalp.draw_selection(right, overall.frequency.to_numpy(), is_chosen, names_all=True)
    title = "The shared montage (ringed)" if is_shared else f"{first.name}: the montage (ringed)"
    more = f"; the first {len(shown)} are below" if len(shown) < len(results) else ""
    _title(right, title if is_one else f"All {len(results)} subjects{more}")
    _colour_bar(right, "Share of outer folds that kept it")
    for axes, result, table in zip(maps, shown, tables, strict=False):
        own = Scalp(table.index, result.subject.positions)
        own.draw_selection(axes, table.frequency.to_numpy(), table.selected.to_numpy())
        held_out = result.rows.held_out.mean()
        _title(
            axes,
            f"{result.subject.name[:16]}: {table.selected.sum()} kept, {held_out:.0%} held out",
        )
    return figure


def electrode_figure(montages: Montages, scalp: Scalp) -> Figure:
    """The cost against the count, then the best montage of each count. With several combinations
    of features, of the first."""
    best, electrodes, history = (
        table[table.features == montages.table.features[0]]
        for table in (best_runs(montages), electrode_table(montages), montages.history)
    )
    is_one = len(best) == 1
    figure, (left, right), maps = _page(0 if is_one else min(len(best), _MOST_MAPS))
    if is_one:
        _draw_convergence(left, history)
    else:
        _draw_costs(left, best)
    overall = electrodes.groupby("electrode", sort=False)[["frequency", "selected"]].mean()
    is_chosen = (overall.selected.to_numpy() > 0) & is_one
    scalp.draw_selection(right, overall.frequency.to_numpy(), is_chosen, names_all=True)
    _title(right, "The montage of least cost (ringed)" if is_one else "All counts together")
    _colour_bar(right, "Share of runs that kept it")
    for axes, (count, table) in zip(maps, electrodes.groupby("count"), strict=False):
        scalp.draw_selection(axes, table.frequency.to_numpy(), table.selected.to_numpy())
        _title(axes, f"{count} electrodes")
    return figure


def source_figure(montages: Montages, scalp: Scalp, subject: str) -> Figure:
    """A row for the sources of all electrodes, and one for those of each count's best montage."""
    best = best_runs(montages)
    rows = [montages.channels, *best[best.features == best.features.iloc[0]].electrodes]
    rows = rows[: _MOST_MAPS + 1]
    n_columns = min(len(montages.channels), _MOST_SOURCES)
    size = max(_SOURCE_INCHES * (n_columns + 1), 7), _SOURCE_INCHES * len(rows) + 0.7
    figure = Figure(size)
    grid = figure.add_gridspec(
        len(rows),
        n_columns,
        left=1 / size[0],
        right=0.99,
        bottom=0.01,
        top=1 - 0.6 / size[1],
        wspace=0.05,
        hspace=0.05,
    )
    for row, electrodes in enumerate(rows):
        for column, pattern in enumerate(montages.patterns(subject, electrodes)[:n_columns]):
            scalp.draw_field(figure.add_subplot(grid[row, column]), pattern, electrodes)
        place = grid[row, 0].get_position(figure)
        label = f"{'All ' * (row == 0)}{len(electrodes)}\nelectrodes"
        figure.text(0.1 / size[0], (place.y0 + place.y1) / 2, label, va="center", size=9)
    figure.suptitle(
        f"ICA sources of subject {subject}, strongest first, as they show at all channels.\n"
        "Red is positive, and each has its own scale. The electrodes that were unmixed are marked.",
        size=10,
        y=1 - 0.1 / size[1],
        parse_math=False,
    )
    return figure


def _page(n_maps: int) -> tuple[Figure, Sequence[Axes], list[Axes]]:
    """Two panels on top, and a grid of maps below."""
    n_rows = math.ceil(n_maps / _COLUMNS)
    heights = [_TOP_INCHES, *[_MAP_INCHES * n_rows] * (n_rows > 0)]
    figure = Figure((_COLUMNS * _MAP_INCHES, sum(heights)), layout="constrained")
    parts: list[SubFigure] = list(
        figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    )
    n_columns = min(n_maps, _COLUMNS)
    maps = [parts[-1].add_subplot(n_rows, n_columns, place + 1) for place in range(n_maps)]
    return figure, [parts[0].add_subplot(1, 2, place) for place in (1, 2)], maps


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, size=10, parse_math=False)


def _colour_bar(axes: Axes, label: str) -> None:
    if not axes.containers:  # Bars have an axis of their own.
        axes.figure.colorbar(SHARES, ax=axes, shrink=0.7, format=PercentFormatter(1), label=label)
    else:
        axes.set_ylabel(label)


def _draw_accuracy(axes: Axes, results: Sequence[SubjectResult]) -> None:
    curve = curve_table(results)
    if len(curve):
        by_subject = curve.pivot_table("held_out", "size", "subject")
        # Subjects are independent. One subject's folds are not, so their spread is only a guide.
        units = by_subject if len(results) > 1 else curve.pivot_table("held_out", "size", "fold")
        if len(results) > 1:
            axes.plot(by_subject, color=BLUE, alpha=0.2, linewidth=0.8)
        label = f"Held out, ± standard error over {'subjects' if len(results) > 1 else 'folds'}"
        axes.errorbar(
            units.index,
            units.mean(axis=1),
            units.sem(axis=1).fillna(0),
            None,
            "o-",
            color=BLUE,
            label=label,
        )
        searched = curve.groupby("size").search_score.mean()
        axes.plot(searched, ":", color="0.4", label="Search score (optimistic)")
        axes.set_xscale("log")
        ticks = units.index[:: math.ceil(len(units) / _MOST_TICKS)]
        axes.set_xticks(ticks, map(str, ticks))
        axes.xaxis.set_minor_locator(NullLocator())
    counts = [each.n_channels for each in results]
    held_out = np.mean([each.rows.held_out.mean() for each in results])
    label = "Held out, at the count that inner folds chose"
    axes.plot(np.mean(counts), held_out, "D", color=ORANGE, label=label, zorder=4)
    baseline = np.mean([each.rows.baseline.mean() for each in results])
    axes.axhline(baseline, color="black", linestyle="--", linewidth=1, label="All electrodes")
    axes.set(xlabel="Electrodes", ylabel="Accuracy")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.legend(fontsize=8, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)


def _draw_costs(axes: Axes, best: pd.DataFrame) -> None:
    axes.plot(best["count"], best.cost_per_term, "o-", color=BLUE)
    axes.set_xlabel("Electrodes")
    axes.set_ylabel("Cost per term (lower is better)", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    twin = axes.twinx()
    twin.plot(best["count"], best.explained, "s--", color=ORANGE)
    twin.set_ylabel("Variance of all channels explained", color=ORANGE)
    twin.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _draw_convergence(axes: Axes, history: pd.DataFrame) -> None:
    for name, runs in history.groupby("optimizer", sort=False):
        means = runs.groupby("generation")[["evaluations", "best_cost"]].mean()
        axes.plot(means.evaluations, means.best_cost, ".-", label=name)
    axes.set(xlabel="Evaluations", ylabel="Lowest cost so far, mean over seeds")
    axes.legend(fontsize=8, frameon=False)
