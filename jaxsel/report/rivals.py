"""Tables, sentences and a figure that compare the methods with each other."""

import math

import pandas as pd
from matplotlib.figure import Figure

from jaxsel import stats
from jaxsel.report.formatting import intervals, p_is
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import mean_size
from jaxsel.report.style import BLUE, name_rows, new_figure
from jaxsel.stats import Undefined, by_subject, compare, friedman

# With more methods, each is compared with the first only: the pairs grow with the square.
MOST_PAIRED = 12
_MOST_RANKED = 60


def standings(results: ResultTables) -> pd.DataFrame:
    """Return each method's mean rank, its wins against all others and its scores, best first."""
    scores = by_subject(results.runs)
    counts = stats.wins(scores).groupby("first").sum(numeric_only=True)
    table = {"Mean rank": scores.dropna().round(9).rank(axis=1, ascending=False).mean()}
    table |= {name.capitalize(): counts[name] for name in counts}
    for name, column in (("Held out", "held_out"), ("Search score", "search_score")):
        means = by_subject(results.runs, column).mean()
        table[results.scale.heading(name)] = results.scale.factor * means
    table |= mean_size(results)
    if "hypervolume" in results.runs and results.runs.hypervolume.notna().any():
        table["Hypervolume"] = by_subject(results.runs, "hypervolume").mean()
    frame = pd.DataFrame(table, scores.columns).sort_values("Mean rank", kind="stable")
    return frame.reset_index(names="Method")


def wins(results: ResultTables) -> pd.DataFrame:
    table = stats.wins(by_subject(results.runs))
    if len(results.methods) > MOST_PAIRED:
        table = table[table["first"] == results.methods[0]]
    return table.set_axis(["Method", "Against", "Wins", "Ties", "Losses"], axis=1)


def hypervolumes(results: ResultTables) -> pd.DataFrame:
    if "hypervolume" not in results.runs or results.runs.dropna(subset="hypervolume").empty:
        raise Undefined("no method here searches")
    by_run = results.runs.dropna(subset="hypervolume").groupby(["subject", "method"], sort=False)
    table = by_run.hypervolume.agg(["mean", "std"]).reset_index()
    headings = results.heading, "Method", "Hypervolume", "Standard deviation"
    return table.set_axis(headings, axis=1)


def pairs(results: ResultTables) -> pd.DataFrame:
    control = results.methods[0] if len(results.methods) > MOST_PAIRED else None
    heading = results.scale.heading("Difference", is_difference=True)
    return pair_table(compare(results.runs, control), results.scale.factor, heading)


def pair_table(tests: pd.DataFrame, scale: float, heading: str) -> pd.DataFrame:
    table = tests[["first", "second", "n"]].rename(columns={"first": "Method", "second": "Against"})
    table[heading] = scale * tests.difference
    table["95% interval"] = intervals(tests.low, tests.high, scale)
    names = {"t": "t", "p_holm": "p, Holm", "cohen_d": "Cohen's d"}
    names |= {"wilcoxon_p_holm": "p, Wilcoxon, Holm", "rank_biserial": "Rank-biserial r"}
    return table.join(tests.filter(names).rename(columns=names))


def friedman_sentences(results: ResultTables) -> str:
    """Report Friedman's test of the held-out scores, and its F form."""
    scores = by_subject(results.runs)
    test = friedman(scores)
    said = [f"Friedman's χ²({test.df}) = {test.statistic:.2f}, {p_is(test.pvalue)}."]
    if math.isinf(test.iman_davenport):
        said.append(f"The order is the same every time ({p_is(test.iman_davenport_pvalue)}).")
    else:
        said.append(
            f"Iman and Davenport's F({test.df}, {test.df * (test.n - 1)}) = "
            f"{test.iman_davenport:.2f}, {p_is(test.iman_davenport_pvalue)}."
        )
    if test.n < len(scores):
        said.append(f"{len(scores) - test.n} {results.noun}s lack a method, and are left out.")
    return " ".join(said)


def rank_table(results: ResultTables) -> pd.DataFrame:
    test = friedman(by_subject(results.runs))
    ordered = test.ranks.sort_values(kind="stable")
    against = test.nemenyi[ordered.index[0]].drop(ordered.index[0])
    table = pd.DataFrame(
        {"Mean rank": ordered, "p, Nemenyi, against the first": against}, ordered.index
    )
    return table.reset_index(names="Method")


def ranks(results: ResultTables) -> Figure:
    """Draw mean ranks. Two methods differ by Nemenyi's test where their bars do not overlap.

    Args:
        results: What `jaxsel.report.load` returned, with three methods and two subjects or more.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.ranks(jaxsel.report.load("out"))
        >>> figure.axes[0].get_xlabel()
        'Mean rank over 4 subjects (1 is best); a bar is the critical difference, 1.66'
    """
    test = friedman(by_subject(results.runs))
    shown = test.ranks.sort_values()[:_MOST_RANKED]
    half_width = test.critical_difference / 2
    figure, (axes,) = new_figure(1.2 + 0.32 * len(shown))
    axes.errorbar(shown, range(len(shown)), xerr=half_width, fmt="o", color=BLUE, capsize=3)
    axes.axvline(shown.iloc[0] + half_width, color="0.5", linestyle=":")
    name_rows(axes, shown.index.tolist())
    axes.set_xlabel(
        f"Mean rank over {test.n} {results.noun}s (1 is best); a bar is the critical difference, "
        f"{test.critical_difference:.2f}"
    )
    return figure
