"""The tables that papers print for each data set, with a column for each method."""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsel import stats
from jaxsel.report.formatting import DIGITS, IS_GROUPED, MINUS, NO_VALUE
from jaxsel.report.results import ResultTables
from jaxsel.stats import Undefined
from jaxsel.stats.ranks import Friedman
from jaxsel.stats.within import direction, fewest_pairs


class Measure(NamedTuple):
    """A column of `results.csv`, with the words and the format that its tables give it."""

    column: str
    stem: str  # of its tables' files
    name: str
    heading: str  # the name, with its unit
    difference: str  # the heading of a difference between two methods
    scale: int
    digits: int


HELD_OUT = Measure(
    column="held_out",
    stem="held_out",
    name="Held out",
    heading="Held out (%)",
    difference="Held-out difference (points)",
    scale=100,
    digits=2,
)
SEARCH_COST = Measure(
    column="best_cost",
    stem="search_cost",
    name="Search cost (optimistic)",
    heading="Search cost (optimistic)",
    difference="Difference in cost",
    scale=1,
    digits=4,
)
SEARCH_SCORE = Measure(
    column="search_score",
    stem="search_score",
    name="Search score (optimistic)",
    heading="Search score (%, optimistic)",
    difference="Search score difference (points)",
    scale=100,
    digits=2,
)
MEASURES = HELD_OUT, SEARCH_COST, SEARCH_SCORE
_STATISTICS = {"mean": "Mean", "std": "SD", "best": "Best", "worst": "Worst"}
_OUTCOMES = {"+": "win", "=": "tie", "-": "loss"}
_PRINTED_SIGNS = {"+": "+", "=": "=", "-": MINUS}


def statistics(results: ResultTables, measure: Measure) -> pd.DataFrame:
    """Return four rows for each data set: the mean, standard deviation, best and worst run."""
    described = _described(results, measure)[list(_STATISTICS)].rename(columns=_STATISTICS)
    rows = pd.MultiIndex.from_product([results.subjects, described.columns])
    table = described.melt(ignore_index=False).set_index("variable", append=True).value
    table = table.unstack("method").reindex(index=rows, columns=_methods(results, measure))
    return _with_headings(table, [results.heading, measure.heading], measure.digits)


def signs(results: ResultTables, measure: Measure) -> pd.DataFrame:
    """Return each mean with its standard deviation and Wilcoxon's sign, above the totals."""
    marks = _sign_tests(results, measure).set_index(["subject", "second"]).sign.dropna()

    def cell(row: pd.Series) -> str:
        text = " ± ".join(f"{each:z.{measure.digits}f}" for each in row[["mean", "std"]].dropna())
        return f"{text} ({_PRINTED_SIGNS[marks[row.name]]})" if row.name in marks else text

    table = _by_method(results, _described(results, measure).apply(cell, axis=1))
    if len(marks):
        totals = {
            method: " / ".join(str((own == sign).sum()) for sign in _OUTCOMES)
            for method, own in marks.groupby("second")
        }
        control = reference(results, measure)
        last_row = pd.DataFrame(totals, [f"Wins / ties / losses of {control}"])
        table = pd.concat([table, last_row]).fillna({control: NO_VALUE})
    return _with_headings(table, [measure.heading])


def sign_caption(results: ResultTables, measure: Measure) -> str:
    """Say what the signs were computed from, and what they do not show."""
    text = "The mean ± standard deviation over the runs, of which there is one per seed and fold."
    if measure.column not in results.runs or (tests := _sign_tests(results, measure)).empty:
        return text
    needed = fewest_pairs(tests.second.nunique())
    if tests.sign.isna().all():
        return (
            f"{text} There are no signs: Wilcoxon's test needs {needed} distinct splits of a "
            f"{results.noun} here, and has at most {tests.n.max()}. More seeds give more splits."
        )
    text += (
        f" By Wilcoxon's signed-rank test at 5%, {reference(results, measure)} is better (+) or "
        f"worse ({MINUS}) than the column's method, or no difference was found (=). A pair is the "
        "two methods' results on one split, and Holm's correction runs over the methods of a row. "
        "The splits reuse the same data, so they are not independent samples: a sign says that a "
        "difference repeats on these data, and not that it holds for new data."
    )
    if tests.sign.isna().any():
        text += f" A cell without a sign has fewer than {needed} pairs."
    return text


def reference(results: ResultTables, measure: Measure) -> str:
    """Return the method that the others are tested against. No score picks it."""
    methods = _methods(results, measure)
    return results.leading_method if results.leading_method in methods else methods[0]


def wilcoxon(results: ResultTables, measure: Measure) -> pd.DataFrame:
    """Return the tests behind the signs."""
    tests = _sign_tests(results, measure)
    if tests.sign.isna().all():
        raise Undefined("there are too few methods or splits for Wilcoxon's signs")
    columns = {
        results.heading: tests.subject,
        "Method": tests["first"],
        "Against": tests.second,
        "Pairs": tests.n,
        measure.difference: measure.scale * tests.difference,
        "p": tests.p,
        "p, Holm": tests.p_holm,
        "Outcome": tests.sign.map(_OUTCOMES),
    }
    if measure == HELD_OUT:
        corrected = _corrected_pvalues(results)
        places = zip(tests.subject, tests.second, strict=True)
        columns["p, corrected t, Holm"] = [corrected.get(place, np.nan) for place in places]
    table = pd.DataFrame(columns)
    table.attrs[IS_GROUPED] = True
    return table


def features_kept(results: ResultTables) -> pd.DataFrame:
    """Return the mean number of features that the runs kept, beside the number offered."""
    table = stats.by_subject(results.runs, "n_selected")
    offered = results.runs.groupby("subject").n_features.max().astype(int)
    table.insert(0, "All", offered, allow_duplicates=True)
    return _with_headings(table, ["Features kept"], 1)


def seconds(results: ResultTables) -> pd.DataFrame:
    """Return the mean time of a run."""
    which = "without compiling" if results.is_timed_without_compiling else "with any compiling"
    return _with_headings(
        stats.by_subject(results.runs, "seconds"), [f"Seconds per run, {which}"], 3
    )


def courses(results: ResultTables) -> pd.DataFrame:
    """Return the numbers of the convergence curves."""
    history = results.table("history")
    headings = {
        "subject": results.heading,
        "method": "Method",
        "evaluations": "Evaluations",
        "best_cost": "Mean search cost (optimistic)",
        "low": "Lower quartile",
        "high": "Upper quartile",
    }
    return history.filter(headings).astype({"evaluations": int}).rename(columns=headings)


def friedman(results: ResultTables) -> pd.DataFrame:
    """Return Friedman's test of each measure, in which each data set counts once."""
    rows = [
        {
            "Ranked by": measure.name,
            f"{results.heading}s": test.n,
            "Methods": len(test.ranks),
            "Chi-squared": test.statistic,
            "df": test.df,
            "p": test.pvalue,
            # It is infinite where all data sets give the same order.
            "Iman-Davenport F": test.iman_davenport if np.isfinite(test.iman_davenport) else np.nan,
            "p, F": test.iman_davenport_pvalue,
            "Critical difference": test.critical_difference,
        }
        for measure, test in _rank_tests(results).items()
    ]
    return pd.DataFrame(rows)


def mean_ranks(results: ResultTables) -> pd.DataFrame:
    """Return the methods' mean ranks in Friedman's test of each measure."""
    tests = _rank_tests(results)
    table = pd.DataFrame({f"{measure.name}, mean rank": tests[measure].ranks for measure in tests})
    return _with_headings(table.reindex(results.methods), ["Method"], 2)


@lru_cache(2)
def _rank_tests(results: ResultTables) -> dict[Measure, Friedman]:
    tests = {}
    for measure in MEASURES:
        with suppress(Undefined):
            methods = _methods(results, measure)
            means = stats.by_subject(results.runs, measure.column)[methods]
            tests[measure] = stats.friedman(direction(measure.column) * means)
    if not tests:
        raise Undefined(f"Friedman's test needs 3 methods that differ on 2 {results.noun}s")
    return tests


@lru_cache(2 * len(MEASURES))
def _sign_tests(results: ResultTables, measure: Measure) -> pd.DataFrame:
    """Return `stats.signs`, which is empty here if there is no second method."""
    with suppress(Undefined):
        control = reference(results, measure)
        return stats.signs(results.runs, measure.column, control)
    return pd.DataFrame(columns=["subject", "second", "sign"])


def _corrected_pvalues(results: ResultTables) -> dict[tuple[str, str], float]:
    """Test the same pairs by the corrected resampled t test, which allows for their shared rows."""
    found: dict[tuple[str, str], float] = {}
    for subject, runs in results.runs.groupby("subject"):
        if (control := reference(results, HELD_OUT)) in set(runs.method):
            with suppress(Undefined):
                tests = stats.compare(runs, control).query("n > 1")
                found |= {(subject, row.second): row.p_holm for row in tests.itertuples()}
    return found


def _methods(results: ResultTables, measure: Measure) -> list[str]:
    """Return the methods that have this measure.

    A baseline has no cost, nor has an older folder.
    """
    if measure.column not in results.runs or results.runs[measure.column].isna().all():
        raise Undefined(f"results.csv has no {measure.column}")
    return results.runs.dropna(subset=measure.column).method.unique().tolist()


def _described(results: ResultTables, measure: Measure) -> pd.DataFrame:
    runs = results.runs[results.runs.method.isin(_methods(results, measure))]
    return measure.scale * stats.describe(runs, measure.column).query("n > 0").drop(columns="n")


def _by_method(results: ResultTables, cells: pd.Series) -> pd.DataFrame:
    table = cells.unstack("method")
    return table.reindex(results.subjects)[[name for name in results.methods if name in table]]


def _with_headings(
    table: pd.DataFrame, headings: list[str], digits: int | None = None
) -> pd.DataFrame:
    """Turn the index into columns with these headings."""
    table = table.rename_axis(index=headings, columns=None).reset_index(allow_duplicates=True)
    table.attrs = {DIGITS: digits, IS_GROUPED: len(headings) > 1}
    return table
