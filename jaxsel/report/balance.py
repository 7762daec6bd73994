"""Sentences on the balanced accuracy, for classes of unequal size."""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxsel.report.formatting import p_is
from jaxsel.report.gains import FEWEST_SUBJECTS
from jaxsel.report.results import ResultTables
from jaxsel.stats import Undefined, one_sample_t
from jaxsel.stats.balance import are_unequal, balanced_pvalue, recalls
from jaxsel.stats.base import ALPHA


def balanced_sentences(results: ResultTables, method: str) -> list[str]:
    """Test the balanced accuracy against guessing, unless the classes are about equal."""
    if not _has_unequal_classes(results, method):
        return []
    confusions = _confusions(results, method)
    by_class = pd.DataFrame(
        [pd.Series(recalls(each.to_numpy()), each.index) for each in confusions.values()]
    )
    scores = by_class.mean(axis=1)
    chance = 1 / by_class.count(axis=1)
    finding = f"Balanced accuracy is {scores.mean():.1%}, where guessing gives {chance.mean():.1%}"
    with suppress(Undefined):
        pvalue = _pvalue(results, confusions, (scores - chance).to_numpy())
        finding += f"; that is {against_guessing(pvalue)}"
    if results.are_unrelated:  # Each has its own rarest class.
        return [f"{finding}.", f"These are means over the {results.noun}s."]
    n_tested = pd.concat(confusions.values()).groupby(level=0).sum().sum(axis=1)
    rarest = n_tested[n_tested > 0].idxmin()
    of_rarest = f"Of the rarest class, {rarest}, {by_class[rarest].mean():.0%} are found"
    area = results.runs_of(method).get("roc_auc", pd.Series()).mean()
    if not np.isnan(area):
        of_rarest += f", and the area under the ROC curve is {area:.2f}"
    return [f"{finding}.", f"{of_rarest}."]


def against_guessing(pvalue: float) -> str:
    """Say whether a score is clearly above guessing, in the words that follow "is"."""
    how = "not clearly" if pvalue >= ALPHA else "clearly"
    return f"{how} above guessing ({p_is(pvalue)})"


def headline_notes(results: ResultTables) -> list[str]:
    """Say that the scores are balanced, if they are."""
    said = (
        "The classes are weighted equally, so the scores are balanced accuracies: the mean share "
        "of each class that is found. In results.csv, held_out is the plain accuracy."
    )
    return [said] if results.is_balanced else []


def _has_unequal_classes(results: ResultTables, method: str) -> bool:
    if "confusion" not in results.tables:
        return False
    counts = _counts_of(results, method).groupby(["subject", "true"]).trials.sum()
    return any(are_unequal(own.to_numpy()) for _, own in counts.groupby("subject"))


def _counts_of(results: ResultTables, method: str) -> pd.DataFrame:
    """Return a method's rows of `confusion`, for the subjects that `results.csv` has."""
    table = results.tables["confusion"]
    return table[(table.method == method) & table.subject.isin(results.runs_of(method).subject)]


def _confusions(results: ResultTables, method: str) -> dict[str, pd.DataFrame]:
    """Return each subject's confusion matrix, in which a trial counts once for all seeds."""
    n_seeds = results.runs_of(method).groupby("subject").seed.nunique()
    found = {}
    for name, own in _counts_of(results, method).groupby("subject"):
        counts = own.pivot_table("trials", "true", "predicted", "sum")
        found[name] = counts.reindex(columns=counts.index).fillna(0) / n_seeds[name]
    return found


def _pvalue(results: ResultTables, confusions: dict[str, pd.DataFrame], leads: np.ndarray) -> float:
    """Return the one-sided p value of the subjects' leads over guessing.

    Subjects are the units, or if they are few their trials or blocks.
    """
    if len(confusions) >= FEWEST_SUBJECTS:
        test = one_sample_t(leads)
        return test.pvalue / 2 if leads.mean() > 0 else 1 - test.pvalue / 2
    independent = []
    for name, table in confusions.items():
        counts = table.to_numpy()
        share = min(results.n_independent.get(name, np.inf) / counts.sum(), 1)
        independent.append(np.round(share * counts).astype(int))
    return balanced_pvalue(*independent)
