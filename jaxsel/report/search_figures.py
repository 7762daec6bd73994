"""Figures of how the searches went: their costs, their sizes and what they learned."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from jaxsel.evaluation.pool import POOL
from jaxsel.report.results import ResultTables
from jaxsel.report.style import (
    MOST_LINES,
    add_legend,
    in_percent,
    label_panels,
    look_of,
    new_figure,
    on_scale,
    plain,
    titled_panels,
)
from jaxsel.results.histories import mean_history
from jaxsel.stats import by_subject

_MOST_TICKS = 16
_MOST_SMALL_TICKS = 4
# The axis is logarithmic where the methods' evaluations differ by more than this factor.
_WIDEST_LINEAR = 20
_TIME_POINTS = 50
_MOST_FRONT_PANELS = 6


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
    history = results.table("history")
    if results.command == "electrodes":
        figure, (axes,) = new_figure(4.2)
        count = draw_montage_convergence(axes, results)
        axes.set_title(f"{count} electrodes", size=10)
        add_legend(figure)
        return figure
    if results.are_unrelated:
        cost = "Lowest search cost so far (optimistic)"
    else:
        cost = "Lowest cost so far: 1 - criterion (optimistic)"
    draw = partial(_draw_courses, methods=results.methods)
    return _history_figure(results, history, draw, "Evaluations", cost)


def _history_figure(
    results: ResultTables,
    history: pd.DataFrame,
    draw: Callable[[Axes, pd.DataFrame], None],
    xlabel: str,
    ylabel: str,
) -> Figure:
    """Draw the history in one panel, or that of each unrelated data set in its own."""
    if results.are_unrelated:
        figure, panels = titled_panels(results.subjects, results.noun)
        for name, axes in panels.items():
            draw(axes, history[history.subject == name])
        label_panels(figure, xlabel, ylabel)
    else:
        figure, (axes,) = new_figure(4.2)
        draw(axes, history)
        axes.set(xlabel=xlabel, ylabel=ylabel)
    add_legend(figure, len(results.methods))
    return figure


def _draw_courses(axes: Axes, history: pd.DataFrame, methods: list[str]) -> None:
    for index, method in enumerate(methods[:MOST_LINES]):
        own = history[history.method == method]
        if len(own):
            course = own if own.subject.nunique() == 1 else _mean_course(own, "subject")
            _draw_course(axes, course, index, method)
    ends = history.groupby("method").evaluations.max()
    axes.set_xscale("log" if ends.max() > _WIDEST_LINEAR * ends.min() else "linear")


def anytime(results: ResultTables) -> Figure:
    """Draw the mean lowest cost against seconds, at the pace of each subject's quickest run.

    Unrelated data sets get a panel each.

    Args:
        results: What `jaxsel.report.load` returned.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.anytime(jaxsel.report.load("out"))
        >>> figure.axes[0].get_xlabel()
        'Seconds for one run'
    """
    history = results.table("history")
    draw = partial(_draw_by_seconds, paces=_paces(results.runs), methods=results.methods)
    return _history_figure(
        results, history, draw, "Seconds for one run", "Lowest cost so far (optimistic)"
    )


def _draw_by_seconds(
    axes: Axes, history: pd.DataFrame, paces: pd.Series, methods: list[str]
) -> None:
    for index, method in enumerate(methods[:MOST_LINES]):
        courses = [
            (
                own.evaluations.to_numpy() * paces[method].get(subject, paces[method].mean()),
                own.best_cost.to_numpy(),
            )
            for subject, own in history[history.method == method].groupby("subject")
        ]
        if not courses:
            continue
        first = max(seconds[0] for seconds, _ in courses)
        last = max(seconds[-1] for seconds, _ in courses)
        steps = np.geomspace(max(first, 1e-6), max(last, 1e-6), _TIME_POINTS)
        costs = np.mean([np.interp(steps, *course) for course in courses], axis=0)
        axes.plot(steps, costs, **look_of(index), ms=4, markevery=[-1], label=plain(method))
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    if np.ptp(np.log10(axes.get_xlim())) < 2:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_locator(NullLocator())


def _paces(runs: pd.DataFrame) -> pd.Series:
    """Return the seconds for an evaluation in the quickest run, by method and subject."""
    places = ["seed", "fold"]
    if "subject_fold" in runs:  # A cohort's tests share the time of their run.
        runs = runs.assign(subject=POOL)
        places = ["seed", "subject_fold"]
    by_run = runs.groupby(["method", "subject", *places])
    paces = by_run.seconds.sum() / by_run.n_evaluations.max()
    return paces.groupby(["method", "subject"]).min()


def draw_montage_convergence(axes: Axes, results: ResultTables) -> int:
    """Draw the optimizers' costs for one count of electrodes, and return that count.

    It is the count at which the search has most to choose from, with the first features.
    """
    history = results.table("history")
    n_channels = len(results.settings.get("channels", ()))
    count = min(history["count"].unique(), key=lambda each: abs(each - n_channels / 2))
    own = history[(history["count"] == count) & (history.features == history.features.iloc[0])]
    for index, (name, runs) in enumerate(own.groupby("optimizer", sort=False)):
        _draw_course(axes, _mean_course(runs, "seed"), index, name)
    axes.set(xlabel="Evaluations", ylabel="Lowest cost so far")
    return int(count)


def _mean_course(history: pd.DataFrame, unit: str) -> pd.DataFrame:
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
            _draw_sizes(axes, results.per_subject[name], results.methods, is_small=True)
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
    curves, fronts = (
        results.table(name) if name in results.tables else results.runs[:0]
        for name in ("curve", "front")
    )
    if "criterion" in fronts:  # The axis is one of accuracies.
        criterion = "balanced-accuracy" if results.is_balanced else "accuracy"
        criterion = "r2" if results.has_target else criterion
        fronts = fronts[fronts.criterion.isin([criterion, ""])]
    for index, method in enumerate(methods[:MOST_LINES]):
        runs = results.runs_of(method)
        if runs.empty:
            continue
        look = look_of(index)
        curve = curves[curves.method == method]
        if len(curve):
            _draw_curve(axes, curve, look["color"])
        else:
            _draw_chosen_sizes(axes, runs, fronts[fronts.method == method], look["color"])
        label = "Held out, at the size that was chosen" if len(methods) == 1 else plain(method)
        means = runs.groupby("subject")[["n_units", "held_out"]].mean().mean()
        axes.plot(
            *means, **look, ms=7 if is_small else 10, mec="white", ls="", label=label, zorder=4
        )
    baselines = by_subject(results.runs, "baseline").mean()[:MOST_LINES]
    for level in baselines.round(4).dropna().unique():
        axes.axhline(level, color="black", linestyle="--", linewidth=1)
    if len(curves):
        axes.plot([], [], ".-", color="0.4", label="Held out at each size, ± standard error")
        _tick_sizes(axes, curves["size"], _MOST_SMALL_TICKS if is_small else _MOST_TICKS)
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto" if is_small else 10, integer=True))
    if any(line.get_linestyle() == ":" for line in axes.lines):
        axes.plot([], [], ":", color="0.4", label="Best search score (optimistic)")
    axes.plot([], [], "k--", linewidth=1, label="With everything")
    on_scale(results.scale, axes.yaxis)


def _tick_sizes(axes: Axes, sizes: pd.Series, most_ticks: int) -> None:
    ticks = np.unique(sizes).astype(int)
    shown = ticks[:: math.ceil(len(ticks) / most_ticks)]
    axes.set_xscale("log")
    axes.set_xticks(shown, map(str, shown))
    axes.xaxis.set_minor_locator(NullLocator())


def _draw_chosen_sizes(axes: Axes, runs: pd.DataFrame, front: pd.DataFrame, colour: str) -> None:
    """Draw a point for each subject, or each fold of one, and the best search score by size."""
    units = "subject" if runs.subject.nunique() > 1 else ["seed", "fold"]
    points = runs.groupby(units)[["n_units", "held_out"]].mean()
    axes.scatter(points.n_units, points.held_out, 12, colour, alpha=0.3, linewidths=0)
    if len(front):
        # A size that few subjects met would show those subjects, not the size.
        met = front.groupby("size").score.agg(["mean", "count"])
        axes.plot(met["mean"][met["count"] >= met["count"].max() / 2], ".:", ms=2, color=colour)


def _draw_curve(axes: Axes, curve: pd.DataFrame, colour: str) -> None:
    # Subjects are independent. One subject's folds are not, so their spread is only a guide.
    units = curve.pivot_table(
        "held_out", "size", "subject" if curve.subject.nunique() > 1 else "fold"
    )
    axes.errorbar(
        units.index, units.mean(axis=1), units.sem(axis=1).fillna(0), None, ".-", color=colour
    )
    axes.plot(curve.groupby("size").search_score.mean(), ":", color=colour)


def fronts(results: ResultTables) -> Figure:
    """Draw error against size: each point of each run's front, and the mean over the runs.

    Args:
        results: What `jaxsel.report.load` returned, for a run with `sizes` or `nsga2`.

    Examples:
        >>> import jaxsel
        >>> study = {"data": "four.h5", "optimizers": "k-best", "classifiers": "ridge"}
        >>> sweep = jaxsel.run_sweep(study | {"sizes": [1, 2]}, "sizes", progress=False)
        >>> figure = jaxsel.report.figures.fronts(jaxsel.report.load("sizes"))
        >>> [axes.get_title() for axes in figure.axes]
        ['A', 'B', 'C', 'D']
    """
    curve = results.table("curve")
    subjects = curve.subject.unique()
    are_many = len(subjects) > _MOST_FRONT_PANELS
    is_pooled = results.is_cohort or (are_many and not results.are_unrelated)
    names = [f"All {results.noun}s"] if is_pooled else list(subjects)
    height = 3 if len(names) <= _MOST_FRONT_PANELS else 1.9
    figure, panels = titled_panels(names, results.noun, height)
    for name, axes in panels.items():
        rows = curve if is_pooled else curve[curve.subject == name]
        _draw_fronts(axes, rows, results.methods, is_pooled)
    axes.plot([], [], "-", color="0.4", label="Held out")
    axes.plot([], [], ":", color="0.4", label="On the inner folds (optimistic)")
    label_panels(figure, "Size of the subset", "Error")
    add_legend(figure, len(results.methods))
    return figure


def _draw_fronts(axes: Axes, curve: pd.DataFrame, methods: list[str], is_pooled: bool) -> None:
    for index, method in enumerate(methods[:MOST_LINES]):
        own = curve[curve.method == method]
        if own.empty:
            continue
        colour = look_of(index)["color"]
        points = own.groupby("size", as_index=False).held_out.mean() if is_pooled else own
        axes.scatter(points["size"], 1 - points.held_out, 10, colour, alpha=0.35, linewidths=0)
        held_out, searched = (_attained(own, name) for name in ("held_out", "search_score"))
        axes.plot(1 - held_out, color=colour, drawstyle="steps-post", label=plain(method))
        axes.plot(1 - searched, ":", color=colour, drawstyle="steps-post")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_locator(NullLocator())
    in_percent(axes.yaxis)


def _attained(curve: pd.DataFrame, score: str) -> pd.Series:
    """Return, for each size, the mean score of each run's largest point that is no larger."""
    by_run = curve.pivot_table(score, "size", ["subject", "seed", "fold"]).ffill()
    return by_run.dropna().mean(axis=1)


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
    table = results.table("adaptation")
    key = results.method_column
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
