"""Figures of chosen electrodes, with and without labels."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxsel.report.kept import share_label, shares_by_subject
from jaxsel.report.montage_tables import cheapest_run
from jaxsel.report.results import ResultTables
from jaxsel.report.scalp import Scalp
from jaxsel.report.search_figures import draw_montage_convergence, draw_sizes
from jaxsel.report.style import BLUE, ORANGE, new_figure, shades
from jaxsel.results.montages import best_runs

_MAP_INCHES = 3.1
_SOURCE_INCHES = 0.95
_TOP_INCHES = 4.2
_COLUMNS = 4
_MOST_MAPS = 16
_MOST_SOURCES = 16


def electrodes(results: ResultTables) -> Figure:
    """Draw what each number of electrodes gives, and the montages on the scalp.

    Args:
        results: What `jaxsel.report.load` returned.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.electrodes(jaxsel.report.load("out"))
        >>> [axes.get_xlabel() for axes in figure.axes if axes.get_xlabel()]
        ['Features kept']
    """
    return _without_labels(results) if results.command == "electrodes" else _with_labels(results)


def montage(results: ResultTables) -> Figure:
    """Draw the montage that the answer names, of those chosen without labels."""
    run = cheapest_run(results)
    selected = results.table("selected")
    own = selected[(selected.features == run.features) & (selected["count"] == run["count"])]
    figure, (axes,) = new_figure(4.4, 5.4)
    _scalp(results, own.electrode.tolist()).draw_selection(
        axes, own.frequency.to_numpy(), own.selected.to_numpy() == 1, names_all=True
    )
    _colour_bar(axes, "Share of runs that kept it")
    return figure


def _with_labels(results: ResultTables) -> Figure:
    """Draw accuracy against size and the kept channels, above a map for each subject."""
    results.check_related()
    selected = results.selection_of(None if results.selecting_methods else results.methods[0])
    by_subject = selected.groupby(["subject", "channel"], sort=False)[["selected"]].max()
    by_subject["frequency"] = shares_by_subject(selected, "channel")
    subjects = selected.subject.unique()
    is_one = results.has_one_choice(selected)
    shown = [] if is_one else subjects[:_MOST_MAPS]
    figure, (left, right), maps = _panels_and_maps(len(shown))
    draw_sizes(left, results)
    left.legend(fontsize=8, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    overall = by_subject.groupby("channel", sort=False).mean()
    is_chosen = (overall.selected.to_numpy() > 0) & is_one
    _scalp(results, overall.index).draw_selection(
        right, overall.frequency.to_numpy(), is_chosen, names_all=True
    )
    if results.settings.get("subject_folds"):
        _title(right, "The shared montage (ringed)")
    elif is_one:
        _title(right, f"{subjects[0]}: the montage (ringed)")
    else:
        more = f"; the first {len(shown)} are below" if len(shown) < len(subjects) else ""
        _title(right, f"All {len(subjects)} subjects{more}")
    _colour_bar(right, share_label(selected, "channel"))
    runs = results.runs_of(selected.method.iloc[0])
    for axes, name in zip(maps, shown, strict=True):
        own = by_subject.loc[name]
        held_out = runs.held_out[runs.subject == name].mean()
        is_kept = own.selected.to_numpy() == 1
        _scalp(results, own.index).draw_selection(axes, own.frequency.to_numpy(), is_kept)
        _title(axes, f"{name[:16]}: {is_kept.sum()} kept, {held_out:.0%} held out")
    return figure


def _without_labels(results: ResultTables) -> Figure:
    """Draw the costs and the kept electrodes, above a map for each count.

    Of several combinations of features, only the first is drawn.
    """
    best, selected = (
        table[table.features == results.runs.features.iloc[0]]
        for table in (best_runs(results.runs), results.table("selected"))
    )
    is_one = len(best) == 1
    figure, (left, right), maps = _panels_and_maps(0 if is_one else min(len(best), _MOST_MAPS))
    if is_one:
        draw_montage_convergence(left, results)
        left.legend(fontsize=8, frameon=False)
    else:
        _draw_costs(left, best)
    overall = selected.groupby("electrode", sort=False)[["frequency", "selected"]].mean()
    is_chosen = (overall.selected.to_numpy() > 0) & is_one
    scalp = _scalp(results, overall.index)
    scalp.draw_selection(right, overall.frequency.to_numpy(), is_chosen, names_all=True)
    _title(right, "The montage of least cost (ringed)" if is_one else "All counts together")
    _colour_bar(right, "Share of runs that kept it")
    for axes, (count, table) in zip(maps, selected.groupby("count"), strict=False):
        scalp.draw_selection(axes, table.frequency.to_numpy(), table.selected.to_numpy() == 1)
        _title(axes, f"{count:.0f} electrodes")
    return figure


def sources(results: ResultTables) -> Figure:
    """Draw a row for the sources of all electrodes, and one for those of each count's best montage.

    Args:
        results: What `jaxsel.report.load` returned, for a run of `jaxsel electrodes`.

    Examples:
        >>> import jaxsel
        >>> import subprocess, sys
        >>> import mne
        >>> import numpy as np
        >>> signals = 1e-5 * np.random.default_rng(0).laplace(size=(4, 1280))
        >>> info = mne.create_info(["C3", "Cz", "C4", "Pz"], 128, "eeg")
        >>> _ = mne.io.RawArray(signals, info, verbose=False).save("anna_raw.fif", verbose=False)
        >>> command = "jaxsel electrodes anna_raw.fif --count 3 --features psd -o unlabelled"
        >>> _ = subprocess.check_output([sys.executable, "-m", *command.split()], timeout=300)
        >>> figure = jaxsel.report.figures.sources(jaxsel.report.load("unlabelled"))
        >>> len(figure.axes)  # four sources of all electrodes, and three of the montage
        7
    """
    table = results.table("sources")
    rows = [own for _, own in table.groupby("row")]
    scalp = _scalp(results, table.electrode.unique())
    n_columns = min(len(scalp.channels), _MOST_SOURCES)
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
    for row, own in enumerate(rows):
        unmixed = own.electrode[own.unmixed == 1].unique()
        patterns = own.pivot_table("value", "source", "electrode")[scalp.channels].to_numpy()
        for column, pattern in enumerate(patterns[:n_columns]):
            scalp.draw_field(figure.add_subplot(grid[row, column]), pattern, unmixed)
        place = grid[row, 0].get_position(figure)
        label = f"All {len(unmixed)}\nelectrodes" if row == 0 else f"{len(unmixed)}\nelectrodes"
        figure.text(0.1 / size[0], (place.y0 + place.y1) / 2, label, va="center", size=9)
    figure.suptitle(
        f"ICA sources of subject {results.settings.get('drawn')}, strongest first, as they show at "
        "all channels.\n"
        "Red is positive, and each has its own scale. The electrodes that were unmixed are marked.",
        size=10,
        y=1 - 0.1 / size[1],
        parse_math=False,
    )
    return figure


def _scalp(results: ResultTables, channels: Sequence[str]) -> Scalp:
    return Scalp(channels, results.positions_of(channels))


def _panels_and_maps(n_maps: int) -> tuple[Figure, Sequence[Axes], list[Axes]]:
    """Return a figure, its two panels on top, and the grid of maps below them."""
    n_rows = math.ceil(n_maps / _COLUMNS)
    heights = [_TOP_INCHES, _MAP_INCHES * n_rows] if n_rows else [_TOP_INCHES]
    figure = Figure((_COLUMNS * _MAP_INCHES, sum(heights)), layout="constrained")
    subfigures: list[SubFigure] = list(
        figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    )
    n_columns = min(n_maps, _COLUMNS)
    maps = [subfigures[-1].add_subplot(n_rows, n_columns, place + 1) for place in range(n_maps)]
    return figure, [subfigures[0].add_subplot(1, 2, place) for place in (1, 2)], maps


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, size=10, parse_math=False)


def _colour_bar(axes: Axes, label: str) -> None:
    if not axes.containers:  # Bars have an axis of their own.
        axes.figure.colorbar(shades(), ax=axes, shrink=0.7, format=PercentFormatter(1), label=label)
    else:
        axes.set_ylabel(label)


def _draw_costs(axes: Axes, best: pd.DataFrame) -> None:
    axes.plot(best["count"], best.cost_per_term, "o-", color=BLUE)
    axes.set_xlabel("Electrodes")
    axes.set_ylabel("Cost per term (lower is better)", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    twin = axes.twinx()
    twin.plot(best["count"], best.explained, "s--", color=ORANGE)
    twin.set_ylabel("Variance of all channels explained", color=ORANGE)
    twin.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
