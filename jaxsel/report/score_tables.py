"""The tables of a selection's report. Headings carry the units."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.base.checks import listed
from jaxsel.report.results import ResultTables
from jaxsel.report.shares import is_exact, shares
from jaxsel.stats import (
    Undefined,
    by_subject,
    chance_level,
    compare,
    friedman,
    holm,
    permutation_pvalue,
)
from jaxsel.stats.balance import balanced_chance_level

# With more, each is compared with the first only: the pairs grow with the square.
MOST_PAIRED = 12
_MOST_NAMES, _MOST_UNITS = 40, 200


def intervals(lows: Iterable[float], highs: Iterable[float], scale: float = 100) -> list[Any]:
    digits = 1 if scale == 100 else 2
    return [
        None if np.isnan(low) else f"[{scale * low:z.{digits}f}, {scale * high:z.{digits}f}]"
        for low, high in zip(lows, highs, strict=True)
    ]


def methods(results: ResultTables) -> pd.DataFrame:
    summary = results.summary
    seconds = _subject_means(results, ["seconds"]).seconds.groupby("method").mean()
    table = {
        f"{results.noun.capitalize()}s": results.n_people or summary.n_subjects,
        "Held out (%)": 100 * summary.held_out,
        "95% interval": intervals(summary.held_out_low, summary.held_out_high),
        "All features (%)": 100 * summary.baseline,
        "Gain (points)": 100 * summary.gain,
        "Gain, 95% interval": intervals(summary.gain_low, summary.gain_high),
        "p, Holm": summary.gain_p,
        **mean_size(results),
        "Time per run (s)": seconds,
    }
    return pd.DataFrame(table, summary.index).reset_index(names="Method")


def mean_size(results: ResultTables) -> dict[str, pd.Series]:
    """Return a heading, and each method's mean size. Unrelated tables differ in their widths, so
    there it is the share of the features."""
    if not results.are_unrelated:
        return {"Features kept": by_subject(results.runs, "n_selected").mean()}
    runs = results.runs.assign(share=100 * results.runs.n_selected / results.runs.n_features)
    return {"Features kept (%)": by_subject(runs, "share").mean()}


def optimism(results: ResultTables) -> pd.DataFrame:
    summary = results.summary
    table = {
        "Search score (%)": 100 * summary.search_score,
        "Held out (%)": 100 * summary.held_out,
        "Optimism (points)": 100 * summary.optimism,
        "95% interval": intervals(summary.optimism_low, summary.optimism_high),
    }
    return pd.DataFrame(table).reset_index(names="Method")


def subjects(results: ResultTables) -> pd.DataFrame:
    scores = {"held_out": "Held out", "baseline": "All features", "search_score": "Search score"}
    others = {
        "n_selected": "Features kept",
        "n_evaluations": "Evaluations",
        "seconds": "Time per run (s)",
    }
    means = _subject_means(results, [*scores, *others])
    table = {f"{heading} (%)": 100 * means[name] for name, heading in scores.items()}
    table["Chance level (%)"] = 100 * chance_levels(results).reindex(means.index, level="subject")
    table |= {heading: means[name] for name, heading in others.items()}
    return pd.DataFrame(table, means.index).reset_index(names=[_heading(results), "Method"])


def metrics(results: ResultTables) -> pd.DataFrame:
    """Precision and recall count all held-out trials together; the others are means of subjects.
    Unrelated data sets get a row each, and `classes` has their precision and recall."""
    wanted = {"train_accuracy": "Training (%)", "balanced_accuracy": "Balanced accuracy (%)"}
    wanted |= {"kappa": "Kappa", "rmse": "RMSE"}
    runs = results.runs
    if results.is_balanced:
        wanted = {"plain": "Plain accuracy (%)"} | wanted
        runs = runs.assign(
            plain=results.tables["results"].held_out, balanced_accuracy=runs.held_out
        )
    means = runs.groupby(["subject", "method"], sort=False)[[n for n in wanted if n in runs]].mean()
    table = means if results.are_unrelated else means.groupby("method", sort=False).mean()
    table = table.dropna(axis=1, how="all").rename(columns=wanted)
    table[table.columns[table.columns.str.endswith("(%)")]] *= 100
    if results.are_unrelated:
        return table.reset_index(names=[_heading(results), "Method"])
    counts = results.table("confusion", "confusion.csv is missing")
    right = counts[counts["true"] == counts.predicted].pivot_table(
        "trials", "method", "true", "sum"
    )
    for name, side in (("Precision", "predicted"), ("Recall", "true")):
        rates = 100 * right / counts.pivot_table("trials", "method", side, "sum")
        table = table.join(rates.rename(columns=lambda each, name=name: f"{name}, {each} (%)"))
    return table.reset_index(names="Method")


def classes(results: ResultTables) -> pd.DataFrame:
    """Return the precision and recall of each data set's own classes, on its held-out trials."""
    counts = results.table("confusion", "confusion.csv is missing")
    keys = ["subject", "method", "class"]
    true, predicted, right = (
        rows.rename(columns={side: "class"}).groupby(keys, sort=False).trials.sum()
        for rows, side in (
            (counts, "true"),
            (counts, "predicted"),
            (counts[counts["true"] == counts.predicted], "true"),
        )
    )
    table = {"Precision (%)": 100 * right / predicted, "Recall (%)": 100 * right / true}
    return pd.DataFrame(table, true.index).reset_index(names=[_heading(results), "Method", "Class"])


def pairs(results: ResultTables) -> pd.DataFrame:
    control = results.methods[0] if len(results.methods) > MOST_PAIRED else None
    return pair_table(compare(results.runs, control), 100, "Difference (points)")


def pair_table(tests: pd.DataFrame, scale: float, heading: str) -> pd.DataFrame:
    table = tests[["first", "second", "n"]].rename(columns={"first": "Method", "second": "Against"})
    table[heading] = scale * tests.difference
    table["95% interval"] = intervals(tests.low, tests.high, scale)
    names = {"t": "t", "p_holm": "p, Holm", "cohen_d": "Cohen's d"}
    names |= {"wilcoxon_p_holm": "p, Wilcoxon, Holm", "rank_biserial": "Rank-biserial r"}
    return table.join(tests.filter(names).rename(columns=names))


def ranks(results: ResultTables) -> pd.DataFrame:
    test = friedman(by_subject(results.runs))
    ordered = test.ranks.sort_values(kind="stable")
    against = test.nemenyi[ordered.index[0]].drop(ordered.index[0])
    table = pd.DataFrame(
        {"Mean rank": ordered, "p, Nemenyi, against the first": against}, ordered.index
    )
    return table.reset_index(names="Method")


def permutations(results: ResultTables) -> pd.DataFrame:
    rows = []
    for (method, subject), own in _shuffles(results).groupby(["method", "subject"], sort=False):
        scores = own.set_index("shuffle").held_out
        if 0 in scores and len(scores) > 1:
            observed, shuffled = scores[0], scores.drop(0)
            pvalue = permutation_pvalue(observed, shuffled)
            rows.append(
                (subject, method, 100 * observed, 100 * shuffled.mean(), len(shuffled), pvalue)
            )
    headings = "Method", "Held out, first seed (%)", "Shuffled (%)", "Shuffles", "p"
    table = pd.DataFrame(rows, columns=[_heading(results), *headings])
    return table.assign(**{"p, Holm": holm(table.p)})


def shuffled_means(
    results: ResultTables,
) -> dict[str, tuple[float, Float[np.ndarray, " shuffles"]]]:
    """By method: the subjects' mean with the real labels, and with each shuffle that all have."""
    found = {}
    for method, own in _shuffles(results).groupby("method", sort=False):
        scores = own.pivot_table("held_out", "shuffle", "subject")
        means = scores.dropna().mean(axis=1)
        if 0 in means and len(means) > 1:
            found[method] = float(means[0]), means.drop(0).to_numpy()
    if not found:
        raise Undefined("no shuffle has finished for every subject yet")
    return found


def _shuffles(results: ResultTables) -> pd.DataFrame:
    return results.table("permutations", "no labels were shuffled; --permutations 99 does that")


def stability(results: ResultTables) -> pd.DataFrame:
    table = results.table("stability", "stability.csv is missing").dropna(subset="stability")
    if table.empty:
        raise Undefined("stability needs at least 3 searches per subject that leave a feature out")
    columns = {
        _heading(results): table.subject,
        "Method": table.method,
        "Stability": table.stability,
    }
    return pd.DataFrame(columns | {"95% interval": intervals(table.low, table.high, 1)})


def kept(results: ResultTables) -> pd.DataFrame:
    """What the search on all of each subject's trials chose."""
    rows = []
    for method in results.selecting_methods:
        unit, selected = results.unit_of(method), results.selection_of(method)
        for subject, own in final_choices(selected).groupby("subject", sort=False):
            names = own[unit].unique()
            rows.append((subject, method, len(names), listed(names, _MOST_NAMES)))
    if not rows:
        raise Undefined("no search on all trials has left out a feature")
    table = pd.DataFrame(rows, columns=[_heading(results), "Method", "Count", "Keep"])
    if "worn" in results.tables:
        worn = results.tables["worn"].set_index(["subject", "method"]).n_worn.astype(int)
        table = table.join(worn.rename("Electrodes to wear"), [_heading(results), "Method"])
    return table


def final_choices(selected: pd.DataFrame) -> pd.DataFrame:
    """The rows to keep, first those that most folds also kept."""
    chosen = selected[selected.selected == 1]
    ranked = chosen.sort_values(["frequency", "weight"], ascending=False, kind="stable")
    return ranked.iloc[
        np.argsort(pd.Categorical(ranked.subject, chosen.subject.unique()).codes, kind="stable")
    ]


def frequencies(results: ResultTables, by: str = "feature") -> pd.DataFrame:
    """Of the most often kept by the first method that selects. Unrelated data sets each have their
    own rows."""
    results.selection_of(None)
    parts = results.each if results.are_unrelated else {"": results}
    tables = {}
    for subject, own in parts.items():
        selected = own.table("selected", "selected.csv is missing")
        if by == "feature" or selected[by].nunique() not in (1, selected.feature.nunique()):
            each = {
                name: shares(selected[selected.method == name], by)
                for name in results.selecting_methods
            }
            table = 100 * pd.DataFrame(each)
            ordered = table.sort_values(table.columns[0], ascending=False, kind="stable")
            tables[subject] = ordered[:_MOST_UNITS]
    if not tables:
        raise Undefined(f"the features have no {by}s to be grouped by")
    ending = " (%)" if is_exact(results.tables["selected"], by) else ", at least (%)"
    table = pd.concat(tables, names=[_heading(results), by.capitalize()]).add_suffix(ending)
    return (table if results.are_unrelated else table.droplevel(0)).reset_index()


def failures(results: ResultTables) -> pd.DataFrame:
    table = results.table("failures", "no run failed")
    names = ["subject", "optimizer", "classifier", "cause"]
    table = table[names].drop_duplicates().rename(columns={"subject": results.noun})
    return table.rename(columns=str.capitalize)


def chance_levels(results: ResultTables) -> pd.Series:
    """By subject, for the trials that one seed tests."""
    n_trials = (
        results.runs.groupby(["subject", "method", "seed"]).n_test.sum().groupby("subject").max()
    )
    n_trials = n_trials.clip(
        upper=n_trials.index.map(lambda name: results.n_independent.get(name, np.inf))
    )
    if "n_labelled" in results.runs:  # Without an honest split, a class may be one observation.
        n_trials = n_trials.mask(results.runs.groupby("subject").n_labelled.max() == 0, 2)
    by_class = (
        results.table("confusion", "confusion.csv is missing")
        .groupby(["subject", "true"])
        .trials.sum()
    )
    if results.is_balanced:
        shares = by_class / by_class.groupby("subject").transform("sum")
        tested = n_trials[n_trials.index.isin(shares.index.get_level_values("subject"))]
        return pd.Series(
            {name: balanced_chance_level(n * shares[name].to_numpy()) for name, n in tested.items()}
        )
    largest = by_class.groupby("subject").max() / by_class.groupby("subject").sum()
    return pd.Series(
        {
            name: chance_level(int(n), largest[name])
            for name, n in n_trials.items()
            if name in largest
        }
    )


def _heading(results: ResultTables) -> str:
    return results.noun.capitalize()


def _subject_means(results: ResultTables, columns: list[str]) -> pd.DataFrame:
    return results.runs.groupby(["subject", "method"], sort=False)[columns].mean()
