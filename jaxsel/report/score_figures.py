"""Figures of accuracy."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import chance_levels, shuffled_means
from jaxsel.report.style import (
    BLUE,
    MOST_LINES,
    ORANGE,
    add_legend,
    label_panels,
    look_of,
    name_rows,
    new_figure,
    on_scale,
    plain,
    shades,
    text_colour_on,
    titled_panels,
)
from jaxsel.stats import Undefined, by_subject, permutation_pvalue

_MOST_ROWS = 60
_MOST_PANELS = 12
_COLUMNS = 3
_MOST_NUMBERED = 8  # With more classes, a confusion matrix shows only colours.


def scores(results: ResultTables) -> Figure:
    """Draw each method's held-out score with its interval, beside its baseline and its search
    score.

    Args:
        results: What `jaxsel.report.load` returned.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.scores(jaxsel.report.load("out"))
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['lade', 'k-best', 'none']
    """
    summary = results.summary[:_MOST_ROWS]
    subjects = by_subject(results.runs).iloc[:, :_MOST_ROWS]
    figure, (axes,) = new_figure(1.5 + 0.4 * len(summary))
    rows = np.arange(len(summary))
    if len(subjects) > 1:
        spread = np.add.outer(np.linspace(-0.3, 0.3, len(subjects)), rows)
        style: Any = {
            "color": BLUE,
            "alpha": 0.3,
            "linewidths": 0,
            "rasterized": subjects.size > 2000,
        }
        axes.scatter(subjects, spread, 12, label=f"A {results.noun}, held out", **style)
    axes.hlines(rows, summary.held_out_low, summary.held_out_high, color=BLUE, linewidth=2)
    axes.plot(summary.held_out, rows, "o", color=BLUE, ms=8, label="Held out, with 95% interval")
    axes.plot(summary.baseline, rows, "k|", ms=16, mew=2, label="All features")
    axes.plot(summary.search_score, rows, "^", color=ORANGE, label="Search score (optimistic)")
    if not results.are_unrelated:  # Each has its own classes, and so its own level.
        level = chance_levels(results).median()
        axes.axvline(level, color="0.5", linestyle=":", label=f"Chance level of one {results.noun}")
    name_rows(axes, summary.index.tolist())
    cut = f" (the first {len(rows)} methods)" if len(results.methods) > len(rows) else ""
    axes.set_xlabel(f"{results.measure.capitalize()}{cut}")
    on_scale(results.scale, axes.xaxis)
    add_legend(figure)
    return figure


def subjects(results: ResultTables) -> Figure:
    """Draw each subject's held-out score against its baseline, and against its search score.

    Args:
        results: What `jaxsel.report.load` returned, with at least two subjects.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.subjects(jaxsel.report.load("out"))
        >>> [axes.get_xlabel() for axes in figure.axes]
        ['Accuracy with all features', 'Search score (optimistic)']
    """
    held_out = by_subject(results.runs)
    if len(held_out) < 2:
        raise Undefined("there is only one subject")
    figure, panels = new_figure(4.4, ncols=2, sharex=True, sharey=True)
    others = {
        "baseline": f"{results.measure.capitalize()} with all features",
        "search_score": "Search score (optimistic)",
    }
    for axes, (column, label) in zip(panels, others.items(), strict=True):
        other = by_subject(results.runs, column)
        for index, method in enumerate(results.methods[:MOST_LINES]):
            style: Any = look_of(index) | {"alpha": 0.7, "linewidths": 0, "label": plain(method)}
            axes.scatter(other[method], held_out[method], 14 + 100 / len(other), **style)
        axes.axline((held_out.max().max(),) * 2, slope=1, color="0.5", linewidth=1)
        axes.set_xlabel(label)
        on_scale(results.scale, axes.xaxis, axes.yaxis)
    panels[0].set_ylabel(f"Held-out {results.measure}")
    add_legend(figure, len(results.methods))
    return figure


def confusions(results: ResultTables, method: str | None = None) -> Figure:
    """Draw the share of each class's held-out trials that went to each class, over all subjects.

    Unrelated data sets get a panel each, for one method.

    Args:
        results: What `jaxsel.report.load` returned.
        method: Whose confusions to show. By default every method's, or for unrelated data sets
            those of the first method that leaves out features.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.confusions(jaxsel.report.load("out"))
        >>> [axes.get_title() for axes in figure.axes]
        ['lade', 'k-best', 'none']
    """
    table = results.table("confusion")
    methods = results.methods if method is None else [results.method_named(method)]
    if results.are_unrelated:
        own = table[table.method == (method or results.leading_method)]
        figure, by_name = titled_panels(own.subject.unique().tolist(), results.noun)
        for name, axes in by_name.items():
            rows = own[own.subject == name]
            _draw_confusion(axes, rows, rows["true"].unique().tolist(), _MOST_NUMBERED // 2)
        label_panels(figure, "Predicted", f"True class, with {plain(own.method.iloc[0])}")
        return figure
    figure, panels = _panels(methods, 2.7)
    for axes, name in zip(panels, methods, strict=False):
        classes = table["true"].unique().tolist()
        _draw_confusion(axes, table[table.method == name], classes, _MOST_NUMBERED)
        axes.set(xlabel="Predicted", ylabel="True")
    return figure


def _draw_confusion(axes: Axes, rows: pd.DataFrame, classes: list[str], most_numbered: int) -> None:
    counts = rows.pivot_table("trials", "true", "predicted", "sum")
    counts = counts.reindex(index=classes, columns=classes).fillna(0).to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, shades().cmap, vmin=0, vmax=1, interpolation="none")
    if len(classes) <= most_numbered:
        for (row, column), share in np.ndenumerate(shares):
            colour = text_colour_on(share)
            axes.text(column, row, f"{share:.0%}", ha="center", va="center", color=colour, size=9)
    names = [plain(name, 12) for name in classes]
    axes.set_xticks(range(len(names)), names, size=8, rotation=90 if len(names) > 3 else 0)
    axes.set_yticks(range(len(names)), names, size=8)


def permutations(results: ResultTables) -> Figure:
    """Draw held-out accuracy with shuffled labels, as a mean over the subjects, beside the real
    one.

    Args:
        results: What `jaxsel.report.load` returned, for a run with `permutations`.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.permutations(jaxsel.report.load("out"))
        >>> figure.axes[0].get_ylabel()
        'Shuffles'
    """
    means = shuffled_means(results)
    figure, panels = _panels(list(means), 2.5)
    for axes, (observed, shuffled) in zip(panels, means.values(), strict=False):
        axes.hist(shuffled, 15, color="0.7", label="Shuffled labels")
        axes.axvline(observed, color=ORANGE, linewidth=2, label="Real labels")
        axes.set_xlabel(
            f"Held-out {results.measure}; p = {permutation_pvalue(observed, shuffled):.3g}"
        )
        axes.set_ylabel("Shuffles")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        on_scale(results.scale, axes.xaxis)
    add_legend(figure)
    return figure


def _panels(methods: list[str], height: float) -> tuple[Figure, list[Axes]]:
    """Return a figure with a titled panel for each of the first methods."""
    shown = methods[:_MOST_PANELS]
    n_rows = math.ceil(len(shown) / _COLUMNS)
    n_columns = math.ceil(len(shown) / n_rows)
    figure, panels = new_figure(height * n_rows, 1 + 2.6 * n_columns, nrows=n_rows, ncols=n_columns)
    for axes in panels[len(shown) :]:
        axes.remove()
    for axes, method in zip(panels, shown, strict=False):
        axes.set_title(plain(method, 34), size=9)
    if len(shown) < len(methods):
        figure.suptitle(f"The first {len(shown)} of {len(methods)} methods", size=10)
    return figure, panels[: len(shown)]
