"""What to say where the classes are of unequal size."""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxsel.report.formatting import p_is
from jaxsel.report.gains import FEWEST_SUBJECTS
from jaxsel.report.results import ResultTables
from jaxsel.stats import Undefined, one_sample_t
from jaxsel.stats.balance import are_unequal, balanced_pvalue, recalls
from jaxsel.stats.base import ALPHA


def balanced_sentences(results: ResultTables, method: str) -> str:
    """Test the balanced accuracy against guessing. Empty if the classes are about equal."""
    if not has_unequal_classes(results, method):
        return ""
    confusions = _confusions(results, method)
    found = pd.DataFrame(
        [pd.Series(recalls(each.to_numpy()), each.index) for each in confusions.values()]
    )
    scores, chance = found.mean(axis=1), 1 / found.count(axis=1)
    text = f"Balanced accuracy is {scores.mean():.1%}, where guessing gives {chance.mean():.1%}"
    with suppress(Undefined):
        pvalue = _pvalue(results, confusions, (scores - chance).to_numpy())
        text += f"; that is {'not ' * (pvalue >= ALPHA)}clearly above guessing ({p_is(pvalue)})"
    if results.are_unrelated:  # Each has its own rarest class.
        return f"{text}. These are means over the {results.noun}s."
    n_tested = pd.concat(confusions.values()).groupby(level=0).sum().sum(axis=1)
    rarest = n_tested[n_tested > 0].idxmin()
    text += f". Of the rarest class, {rarest}, {found[rarest].mean():.0%} are found"
    area = results.runs[results.runs.method == method].get("roc_auc", pd.Series()).mean()
    return text + f", and the area under the ROC curve is {area:.2f}" * (not np.isnan(area)) + "."


def headline_notes(results: ResultTables) -> list[str]:
    """Say that the scores are balanced, if they are."""
    said = (
        "The classes are weighted equally, so the scores are balanced accuracies: the mean share "
        "of each class that is found. In results.csv, held_out is the plain accuracy."
    )
    return [said] if results.is_balanced else []


def has_unequal_classes(results: ResultTables, method: str) -> bool:
    if "confusion" not in results.tables:
        return False
    counts = _counts_of(results, method).groupby(["subject", "true"]).trials.sum()
    return any(are_unequal(own.to_numpy()) for _, own in counts.groupby("subject"))


def _counts_of(results: ResultTables, method: str) -> pd.DataFrame:
    """Its rows of `confusion`, for the subjects that `results.csv` has."""
    table, runs = results.tables["confusion"], results.runs
    return table[(table.method == method) & table.subject.isin(runs.subject[runs.method == method])]


def _confusions(results: ResultTables, method: str) -> dict[str, pd.DataFrame]:
    """By subject, with each trial counted once however many seeds tested it."""
    n_seeds = results.runs[results.runs.method == method].groupby("subject").seed.nunique()
    found = {}
    for name, own in _counts_of(results, method).groupby("subject"):
        counts = own.pivot_table("trials", "true", "predicted", "sum")
        found[name] = counts.reindex(columns=counts.index).fillna(0) / n_seeds[name]
    return found


def _pvalue(results: ResultTables, confusions: dict[str, pd.DataFrame], leads: np.ndarray) -> float:
    """One-sided. Subjects are the units, or if they are few their trials or blocks."""
    if len(confusions) >= FEWEST_SUBJECTS:
        test = one_sample_t(leads)
        return test.pvalue / 2 if leads.mean() > 0 else 1 - test.pvalue / 2
    independent = []
    for name, table in confusions.items():
        counts = table.to_numpy()
        share = min(results.n_independent.get(name, np.inf) / counts.sum(), 1)
        independent.append(np.round(share * counts).astype(int))
    return balanced_pvalue(*independent)
