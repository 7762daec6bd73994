"""Figures of how searches went."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from jaxsel.report.results import ResultTables
from jaxsel.report.style import (
    MOST_LINES,
    add_legend,
    in_percent,
    label_panels,
    look_of,
    new_figure,
    plain,
    titled_panels,
)
from jaxsel.results.histories import mean_history
from jaxsel.stats import by_subject

_MOST_TICKS, _MOST_SMALL_TICKS, _WIDEST_LINEAR = 16, 4, 20


def convergence(results: ResultTables) -> Figure:
    """Draw the mean lowest cost against evaluations, with the middle half of subjects or runs.

    Unrelated data sets get a panel each.

    Args:
        results: What `jaxsel.report.load` returned.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.convergence(jaxsel.report.load("out"))
        >>> figure.axes[0].get_ylabel()
        'Lowest cost so far: 1 - criterion (optimistic)'
    """
    history = results.table("history", "no method here searches")
    x, y = "Evaluations", "Lowest cost so far: 1 - criterion (optimistic)"
    if results.are_unrelated:
        figure, panels = titled_panels(results.subjects, results.noun)
        for name, axes in panels.items():
            _draw_courses(axes, history[history.subject == name], results.methods)
        label_panels(figure, x, "Lowest search cost so far (optimistic)")
        add_legend(figure, len(results.methods))
        return figure
    figure, (axes,) = new_figure(4.2)
    if results.command == "electrodes":
        count = draw_montage_convergence(axes, results)
        axes.set_title(f"{count} electrodes", size=10)
        add_legend(figure)
        return figure
    _draw_courses(axes, history, results.methods)
    axes.set(xlabel=x, ylabel=y)
    add_legend(figure, len(results.methods))
    return figure


def _draw_courses(axes: Axes, history: pd.DataFrame, methods: list[str]) -> None:
    for index, method in enumerate(methods[:MOST_LINES]):
        own = history[history.method == method]
        if len(own):
            _draw_course(
                axes, own if own.subject.nunique() == 1 else _joined(own, "subject"), index, method
            )
    ends = history.groupby("method").evaluations.max()
    axes.set_xscale("log" if ends.max() > _WIDEST_LINEAR * ends.min() else "linear")


def draw_montage_convergence(axes: Axes, results: ResultTables) -> int:
    """For the first features, at the count where the search has most to choose from."""
    history = results.table("history", "history.csv is missing")
    n_channels = len(results.settings.get("channels", ()))
    count = min(history["count"].unique(), key=lambda each: abs(each - n_channels / 2))
    own = history[(history["count"] == count) & (history.features == history.features.iloc[0])]
    for index, (name, runs) in enumerate(own.groupby("optimizer", sort=False)):
        _draw_course(axes, _joined(runs, "seed"), index, name)
    axes.set(xlabel="Evaluations", ylabel="Lowest cost so far")
    return int(count)


def _joined(history: pd.DataFrame, unit: str) -> pd.DataFrame:
    courses = [each.to_numpy().T for _, each in history.groupby(unit)[["evaluations", "best_cost"]]]
    return pd.DataFrame(mean_history(courses))


def _draw_course(axes: Axes, course: pd.DataFrame, index: int, name: str) -> None:
    look = look_of(index)
    axes.fill_between(
        course.evaluations, course.low, course.high, color=look["color"], alpha=0.13, lw=0
    )
    axes.plot(
        course.evaluations,
        course.best_cost,
        **look,
        ms=4,
        markevery=0.15 if len(course) > 1 else None,
        label=plain(name),
    )


def sizes(results: ResultTables) -> Figure:
    """Draw accuracy against the size of the subset.

    Unrelated data sets get a panel each.

    Args:
        results: What `jaxsel.report.load` returned.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.sizes(jaxsel.report.load("out"))
        >>> figure.axes[0].get_xlabel()
        'Features kept'
    """
    if results.are_unrelated:
        figure, panels = titled_panels(results.subjects, results.noun)
        for name, axes in panels.items():
            _draw_sizes(axes, results.each[name], results.methods, is_small=True)
        label_panels(figure, _size_label(results), results.measure.capitalize())
    else:
        figure, (axes,) = new_figure(4.6)
        draw_sizes(axes, results)
    add_legend(figure, len(results.methods))
    return figure


def draw_sizes(axes: Axes, results: ResultTables) -> None:
    _draw_sizes(axes, results, results.methods, is_small=False)
    axes.set(xlabel=_size_label(results), ylabel=results.measure.capitalize())


def _size_label(results: ResultTables) -> str:
    units = " or ".join(f"{unit}s" for unit in results.runs.by.unique())
    return plain(f"{units.capitalize()} kept")


def _draw_sizes(axes: Axes, results: ResultTables, methods: list[str], is_small: bool) -> None:
    runs, is_one = results.runs, len(methods) == 1
    tables = {
        name: results.table(name, "") for name in ("curve", "front") if name in results.tables
    }
    for index, method in enumerate(methods[:MOST_LINES]):
        colour, own = look_of(index)["color"], runs[runs.method == method]
        if own.empty:
            continue
        curve, front = (
            tables[name][tables[name].method == method] if name in tables else runs[:0]
            for name in ("curve", "front")
        )
        if "criterion" in front:  # The axis is one of accuracies.
            front = front[front.criterion.isin([results.measure.replace(" ", "-"), ""])]
        if len(curve):
            _draw_curve(axes, curve, colour)
        else:
            units = "subject" if own.subject.nunique() > 1 else ["seed", "fold"]
            points = own.groupby(units)[["n_units", "held_out"]].mean()
            axes.scatter(points.n_units, points.held_out, 12, colour, alpha=0.3, linewidths=0)
        if len(front) and not len(curve):
            # A size that few subjects met would show those subjects, not the size.
            met = front.groupby("size").score.agg(["mean", "count"])
            axes.plot(met["mean"][met["count"] >= met["count"].max() / 2], ".:", ms=2, color=colour)
        label = "Held out, at the size that was chosen" if is_one else plain(method)
        means = own.groupby("subject")[["n_units", "held_out"]].mean().mean()
        size = 7 if is_small else 10
        axes.plot(*means, **look_of(index), ms=size, mec="white", ls="", label=label, zorder=4)
    for level in by_subject(runs, "baseline").mean()[:MOST_LINES].round(4).dropna().unique():
        axes.axhline(level, color="black", linestyle="--", linewidth=1)
    if "curve" in tables:
        axes.plot([], [], ".-", color="0.4", label="Held out at each size, ± standard error")
        ticks = np.unique(tables["curve"]["size"]).astype(int)
        axes.set_xscale("log")
        shown = ticks[:: math.ceil(len(ticks) / (_MOST_SMALL_TICKS if is_small else _MOST_TICKS))]
        axes.set_xticks(shown, map(str, shown))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto" if is_small else 10, integer=True))
    if any(line.get_linestyle() == ":" for line in axes.lines):
        axes.plot([], [], ":", color="0.4", label="Best search score (optimistic)")
    axes.plot([], [], "k--", linewidth=1, label="With everything")
    in_percent(axes.yaxis)


def _draw_curve(axes: Axes, curve: pd.DataFrame, colour: str) -> None:
    # Subjects are independent. One subject's folds are not, so their spread is only a guide.
    units = curve.pivot_table(
        "held_out", "size", "subject" if curve.subject.nunique() > 1 else "fold"
    )
    axes.errorbar(
        units.index, units.mean(axis=1), units.sem(axis=1).fillna(0), None, ".-", color=colour
    )
    axes.plot(curve.groupby("size").search_score.mean(), ":", color=colour)


def adaptation(results: ResultTables) -> Figure:
    """Draw the chance of each scale factor when the searches of LA-DE or ABC-ASF ended.

    Args:
        results: What `jaxsel.report.load` returned.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.adaptation(jaxsel.report.load("out"))
        >>> figure.axes[0].get_xlabel()
        'Scale factor F'
    """
    table = results.table("adaptation", "only LA-DE and ABC-ASF learn their scale factors")
    key = "method" if "method" in table else "optimizer"
    order = results.runs[key].unique().tolist()
    figure, (axes,) = new_figure(3.6)
    for name in table[key].unique()[:MOST_LINES]:
        means = table[table[key] == name].groupby("scale").probability.mean()
        look = look_of(order.index(name) if name in order else 0)
        axes.plot(means, **look, ms=4, label=plain(name))
        axes.hlines(1 / len(means), means.index.min(), means.index.max(), "0.5", "dotted")
    axes.plot([], [], ":", color="0.5", label="At the start")
    axes.set(
        xlabel="Scale factor F", ylabel="Chance of being drawn", ylim=(0, 1.3 * axes.get_ylim()[1])
    )
    in_percent(axes.yaxis)
    add_legend(figure)
    return figure
