"""The tables of a selection's scores. Their headings carry the units."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.report.formatting import intervals
from jaxsel.report.results import ResultTables
from jaxsel.stats import (
    Undefined,
    by_subject,
    chance_level,
    holm,
    permutation_pvalue,
)
from jaxsel.stats.balance import balanced_chance_level


def methods(results: ResultTables) -> pd.DataFrame:
    summary = results.summary
    seconds = _subject_means(results, ["seconds"]).seconds.groupby("method").mean()
    table = {
        f"{results.heading}s": results.n_people or summary.n_subjects,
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
    """Return each method's mean size, under its heading.

    Unrelated tables differ in their widths, so there the size is the share of the features.
    """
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
    return pd.DataFrame(table, means.index).reset_index(names=[results.heading, "Method"])


def metrics(results: ResultTables) -> pd.DataFrame:
    """Return each method's further scores, with its precision and recall for each class.

    Those two count all held-out trials together, and the others are means of subjects. Unrelated
    data sets get a row each, and `classes` has their precision and recall.
    """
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
        return table.reset_index(names=[results.heading, "Method"])
    counts = results.table("confusion")
    right = counts[counts["true"] == counts.predicted].pivot_table(
        "trials", "method", "true", "sum"
    )
    for name, side in (("Precision", "predicted"), ("Recall", "true")):
        rates = 100 * right / counts.pivot_table("trials", "method", side, "sum")
        table = table.join(rates.rename(columns=lambda each, name=name: f"{name}, {each} (%)"))
    return table.reset_index(names="Method")


def classes(results: ResultTables) -> pd.DataFrame:
    """Return the precision and recall of each data set's own classes, on its held-out trials."""
    counts = results.table("confusion")
    keys = ["subject", "method", "class"]

    def trials_by(rows: pd.DataFrame, side: str) -> pd.Series:
        return rows.rename(columns={side: "class"}).groupby(keys, sort=False).trials.sum()

    true = trials_by(counts, "true")
    predicted = trials_by(counts, "predicted")
    right = trials_by(counts[counts["true"] == counts.predicted], "true")
    table = {"Precision (%)": 100 * right / predicted, "Recall (%)": 100 * right / true}
    return pd.DataFrame(table, true.index).reset_index(names=[results.heading, "Method", "Class"])


def permutations(results: ResultTables) -> pd.DataFrame:
    rows = []
    for (method, subject), own in results.table("permutations").groupby(
        ["method", "subject"], sort=False
    ):
        scores = own.set_index("shuffle").held_out
        if 0 in scores and len(scores) > 1:
            observed = scores[0]
            shuffled = scores.drop(0)
            pvalue = permutation_pvalue(observed, shuffled)
            means = results.scale.factor * np.array([observed, shuffled.mean()])
            rows.append((subject, method, *means, len(shuffled), pvalue))
    scores_are = map(results.scale.heading, ("Held out, first seed", "Shuffled"))
    headings = "Method", *scores_are, "Shuffles", "p"
    table = pd.DataFrame(rows, columns=[results.heading, *headings])
    return table.assign(**{"p, Holm": holm(table.p)})


def shuffled_means(
    results: ResultTables,
) -> dict[str, tuple[float, Float[np.ndarray, " shuffles"]]]:
    """Return each method's mean score with the real labels, and with each shuffle.

    Only shuffles that all subjects have finished count.
    """
    found = {}
    for method, own in results.table("permutations").groupby("method", sort=False):
        scores = own.pivot_table("held_out", "shuffle", "subject")
        means = scores.dropna().mean(axis=1)
        if 0 in means and len(means) > 1:
            found[method] = float(means[0]), means.drop(0).to_numpy()
    if not found:
        raise Undefined("no shuffle has finished for every subject yet")
    return found


def failures(results: ResultTables) -> pd.DataFrame:
    table = results.table("failures")
    names = ["subject", "optimizer", "classifier", "cause"]
    table = table[names].drop_duplicates().rename(columns={"subject": results.noun})
    return table.rename(columns=str.capitalize)


def chance_levels(results: ResultTables) -> pd.Series:
    """Return each subject's chance level, for the trials that one seed tests."""
    by_class = results.table("confusion").groupby(["subject", "true"]).trials.sum()
    levels = {}
    for subject, n_trials in _independent_trials(results).items():
        if subject not in by_class:
            continue
        shares = (by_class[subject] / by_class[subject].sum()).to_numpy()
        if results.is_balanced:
            levels[subject] = balanced_chance_level(n_trials * shares)
        else:
            levels[subject] = chance_level(int(n_trials), shares.max())
    return pd.Series(levels)


def _independent_trials(results: ResultTables) -> pd.Series:
    """Return how many independent trials, or blocks of them, one seed tests of each subject."""
    runs = results.runs
    n_trials = runs.groupby(["subject", "method", "seed"]).n_test.sum().groupby("subject").max()
    n_blocks = n_trials.index.map(lambda name: results.n_independent.get(name, np.inf))
    n_trials = n_trials.clip(upper=n_blocks)
    if "n_labelled" in runs:  # Without an honest split, a class may be one observation.
        n_trials = n_trials.mask(runs.groupby("subject").n_labelled.max() == 0, 2)
    return n_trials


def _subject_means(results: ResultTables, columns: list[str]) -> pd.DataFrame:
    return results.runs.groupby(["subject", "method"], sort=False)[columns].mean()
