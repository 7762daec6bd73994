"""The tables and figures that set optimizers against each other."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from jaxsel import stats
from jaxsel.evaluation.pool import POOL
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import MOST_PAIRED, mean_size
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
from jaxsel.stats import Undefined, by_subject

_TIME_POINTS, _MOST_PANELS = 50, 6


def standings(results: ResultTables) -> pd.DataFrame:
    """Each method's mean rank, its wins against all others, and its scores. The best is first."""
    scores, counts = (
        by_subject(results.runs),
        _wins(results).groupby("first").sum(numeric_only=True),
    )
    table = {"Mean rank": scores.dropna().round(9).rank(axis=1, ascending=False).mean()}
    table |= {name.capitalize(): counts[name] for name in counts}
    table["Held out (%)"] = 100 * scores.mean()
    table["Search score (%)"] = 100 * by_subject(results.runs, "search_score").mean()
    table |= mean_size(results)
    if "hypervolume" in results.runs and results.runs.hypervolume.notna().any():
        table["Hypervolume"] = by_subject(results.runs, "hypervolume").mean()
    frame = pd.DataFrame(table, scores.columns).sort_values("Mean rank", kind="stable")
    return frame.reset_index(names="Method")


def wins(results: ResultTables) -> pd.DataFrame:
    table = _wins(results)
    if len(results.methods) > MOST_PAIRED:
        table = table[table["first"] == results.methods[0]]
    return table.set_axis(["Method", "Against", "Wins", "Ties", "Losses"], axis=1)


def hypervolumes(results: ResultTables) -> pd.DataFrame:
    if "hypervolume" not in results.runs or results.runs.dropna(subset="hypervolume").empty:
        raise Undefined("no method here searches")
    by_run = results.runs.dropna(subset="hypervolume").groupby(["subject", "method"], sort=False)
    table = by_run.hypervolume.agg(["mean", "std"]).reset_index()
    headings = results.noun.capitalize(), "Method", "Hypervolume", "Standard deviation"
    return table.set_axis(headings, axis=1)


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
    history, paces = results.table("history", "no method here searches"), _paces(results.runs)
    x, y = "Seconds for one run", "Lowest cost so far (optimistic)"
    if results.are_unrelated:
        figure, panels = titled_panels(results.subjects, results.noun)
        for name, axes in panels.items():
            _draw_by_seconds(axes, history[history.subject == name], paces, results.methods)
        label_panels(figure, x, y)
    else:
        figure, (axes,) = new_figure(4.2)
        _draw_by_seconds(axes, history, paces, results.methods)
        axes.set(xlabel=x, ylabel=y)
    add_legend(figure, len(results.methods))
    return figure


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
        first, last = (max(seconds[end] for seconds, _ in courses) for end in (0, -1))
        steps = np.geomspace(max(first, 1e-6), max(last, 1e-6), _TIME_POINTS)
        costs = np.mean([np.interp(steps, *course) for course in courses], axis=0)
        axes.plot(steps, costs, **look_of(index), ms=4, markevery=[-1], label=plain(method))
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    if np.ptp(np.log10(axes.get_xlim())) < 2:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_locator(NullLocator())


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
    curve = results.table("curve", "no method here compares sizes")
    subjects = curve.subject.unique()
    is_pooled = results.is_cohort or (len(subjects) > _MOST_PANELS and not results.are_unrelated)
    names = [f"All {results.noun}s"] if is_pooled else list(subjects)
    figure, panels = titled_panels(names, results.noun, 3 if len(names) <= _MOST_PANELS else 1.9)
    for name, axes in panels.items():
        rows = curve if is_pooled else curve[curve.subject == name]
        for index, method in enumerate(results.methods[:MOST_LINES]):
            own, colour = rows[rows.method == method], look_of(index)["color"]
            if own.empty:
                continue
            points = own if not is_pooled else own.groupby("size", as_index=False).held_out.mean()
            axes.scatter(points["size"], 1 - points.held_out, 10, colour, alpha=0.35, linewidths=0)
            held_out, searched = (_attained(own, name) for name in ("held_out", "search_score"))
            axes.plot(1 - held_out, color=colour, drawstyle="steps-post", label=plain(method))
            axes.plot(1 - searched, ":", color=colour, drawstyle="steps-post")
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_locator(NullLocator())
        in_percent(axes.yaxis)
    axes.plot([], [], "-", color="0.4", label="Held out")
    axes.plot([], [], ":", color="0.4", label="On the inner folds (optimistic)")
    label_panels(figure, "Size of the subset", "Error")
    add_legend(figure, len(results.methods))
    return figure


def _attained(curve: pd.DataFrame, score: str) -> pd.Series:
    """By size: the mean score of each run's largest point that is no larger."""
    by_run = curve.pivot_table(score, "size", ["subject", "seed", "fold"]).ffill()
    return by_run.dropna().mean(axis=1)


def _paces(runs: pd.DataFrame) -> pd.Series:
    """By method and subject: the seconds for an evaluation in the quickest run."""
    places = ["seed", "fold"]
    if "subject_fold" in runs:  # A cohort's tests share the time of their run.
        runs, places = runs.assign(subject=POOL), ["seed", "subject_fold"]
    by_run = runs.groupby(["method", "subject", *places])
    paces = by_run.seconds.sum() / by_run.n_evaluations.max()
    return paces.groupby(["method", "subject"]).min()


def _wins(results: ResultTables) -> pd.DataFrame:
    return stats.wins(by_subject(results.runs))
