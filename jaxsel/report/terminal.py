"""Tables of results for the terminal. Names from users' files go in as `Text`, never as markup."""

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from jaxsel import stats
from jaxsel.base.checks import listed
from jaxsel.report import people
from jaxsel.report.answer import (
    interpolation_sentences,
    new_session_sentences,
    promised_trials,
    shuffle_sentences,
    what_to_keep,
)
from jaxsel.report.balance import balanced_sentences, headline_notes
from jaxsel.report.bank import weight_sentences
from jaxsel.report.brain import artifact_notes, finds_only_artifacts
from jaxsel.report.cohort import score_names, whose_score
from jaxsel.report.formatting import NO_VALUE
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import mean_size
from jaxsel.report.target import error_sentences
from jaxsel.report.verdicts import start_sentences, verdict
from jaxsel.report.withheld import withheld_sentences
from jaxsel.results.collect import SubjectResult
from jaxsel.results.headline import as_balanced
from jaxsel.results.montages import best_runs
from jaxsel.selection.artifacts import ALONE, WITHOUT

if TYPE_CHECKING:  # A report should not wait for the signal processing.
    from jaxsel.electrodes.selection import Montages

_NAMES_SHOWN = 8
_COHORT_NAMES_SHOWN = 24
_SUBJECTS_SHOWN = 12
_METHODS_SHOWN = 8
_ONLY_NEAR_EYES = "none: the classes differ only near the eyes or the temples"
_SCORES = ["held_out", "baseline", "search_score"]
_CHECKS = {
    WITHOUT[0]: "The subset, with eyes and muscles regressed out",
    ALONE[0]: "Eyes and muscles alone",
}


def score_table(results: Sequence[SubjectResult], by: str, whole: ResultTables) -> Group:
    """Return a table with a row for each subject, or with the spread of many, and its notes."""
    if "results" not in whole.tables:
        return Group(*map(Text, withheld_sentences(whole)))
    results = [result for result in results if "results" in result.tables]
    method = whole.leading_method
    scores = np.array([_means(result, whole) for result in results])
    if len(results) <= _SUBJECTS_SHOWN:
        table = _new_table("Subject", _headings(whole))
        table.add_column(f"{by.capitalize()}s kept", overflow="fold")
        for result, row in zip(results, scores, strict=True):
            own = whole.per_subject.get(result.part.subject, whole)
            kept = _ONLY_NEAR_EYES if finds_only_artifacts(own, method) else _kept(result, by)
            table.add_row(Text(result.part.subject), *_written(whole, row), Text(kept))
        notes = [f"{by.capitalize()}s are listed by how many folds also kept them."]
        if not finds_only_artifacts(whole, method):
            notes += _paragraph(weight_sentences(whole, method))
        notes += [note for each in results for note in _permutation_notes(each, whole)]
    else:
        table = _new_table(f"{len(results)} subjects", _headings(whole))
        for name, share in ("Lowest", 0), ("Median", 0.5), ("Highest", 1):
            table.add_row(name, *_written(whole, np.quantile(scores, share, axis=0)))
        notes = [what_to_keep(whole, method, "in the report"), *shuffle_sentences(whole, method)]
    if len(results) > 1:
        table.add_section()
        table.add_row("Mean", *_written(whole, scores.mean(axis=0)))
    if whole.selecting_methods or method in whole.bank_methods:
        notes.append(" ".join([verdict(whole, method), *start_sentences(whole, method)]))
    promise = (
        f"Expect the held-out score on {promised_trials(whole)}: no search or scaler saw its "
        "trials."
    )
    notes += _beside_scores(whole, promise)
    return Group(table, *map(Text, notes + _convergence_notes(_n_unconverged(results))))


def _new_table(names: str, numbers: Iterable[str], collapse_padding: bool = False) -> Table:
    """Return an empty table with these headings, for a column of names and columns of numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=collapse_padding)
    table.add_column(names, overflow="fold")
    for heading in numbers:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _paragraph(sentences: Sequence[str]) -> list[str]:
    """Join sentences into one note, if there are any."""
    return [" ".join(sentences)] if sentences else []


def _headings(whole: ResultTables) -> tuple[str, str, str]:
    first = "Held-out,\nbalanced" if whole.is_balanced else "Held-out\nscore"
    first = "Held-out\nR²" if whole.has_target else first
    return first, "All-features\nbaseline", "Search score\n(optimistic)"


def _shown(result: SubjectResult, name: str, whole: ResultTables) -> pd.DataFrame:
    table = pd.DataFrame(result.tables[name]).assign(method="")
    return as_balanced(table) if whole.is_balanced else table


def _means(result: SubjectResult, whole: ResultTables) -> pd.Series:
    """Average over the folds in which each score is known."""
    return _shown(result, "results", whole)[_SCORES].mean()


def _n_unconverged(results: Sequence[SubjectResult]) -> int:
    """Count a search on all trials once, though several subjects may share it."""
    finals = {result.part.entries[-1].key: result.final for result in results}
    in_folds = sum(result.tables["results"]["n_unconverged"].sum() for result in results)
    return in_folds + sum(final.n_unconverged for final in finals.values() if final)


def cohort_table(result: SubjectResult, by: str, whole: ResultTables) -> Group:
    """Return a table of a cohort's score and its controls, in which each subject counts once."""
    rows = whole.runs
    checks = _CHECKS if ALONE[0] in rows else {}
    names = score_names(rows) | checks | {"search_score": "Search score (optimistic)"}
    means = rows.groupby("subject")[list(names)].mean()
    table = Table(f"Mean of {len(means)} subjects", box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(whole.measure.capitalize(), justify="right")
    for name, score in zip(names.values(), _written(whole, means.mean()), strict=True):
        table.add_row(name, score)
    method = whole.leading_method
    choice = [
        f"{by.capitalize()}s to keep, {_kept(result, by, _COHORT_NAMES_SHOWN)}",
        *_paragraph(weight_sentences(whole, method)),
        *start_sentences(whole, method),
    ]
    if finds_only_artifacts(whole, method):
        choice = [f"{by.capitalize()}s to keep, {_ONLY_NEAR_EYES}"]
    notes = [
        *choice,
        *_beside_scores(
            whole,
            f"Expect the held-out score of {whose_score(rows)}, on {promised_trials(whole)}: no "
            "search or cohort model saw the subjects that were scored.",
        ),
        *_permutation_notes(result, whole),
        *_convergence_notes(_n_unconverged([result])),
    ]
    return Group(table, *map(Text, notes))


def _beside_scores(results: ResultTables, promise: str = "") -> list[str]:
    """Return the notes below any table of scores. A caveat takes the place of the promise."""
    notes = headline_notes(results)
    for method in results.methods[:_METHODS_SHOWN]:
        of_scores = error_sentences if results.has_target else balanced_sentences
        for text in _paragraph(of_scores(results, method)):
            notes.append(f"{method}: {text}" if len(results.methods) > 1 else text)
    if results.caveats:
        notes += results.caveats
    elif promise:
        notes.append(promise)
    return [
        *notes,
        *new_session_sentences(results),
        *people.sentences(results, results.leading_method),
        *interpolation_sentences(results, results.leading_method),
        *artifact_notes(results),
        *withheld_sentences(results),
    ]


def _permutation_notes(result: SubjectResult, whole: ResultTables) -> list[str]:
    if "permutations" not in result.tables:
        return []
    observed, *shuffled = _shown(result, "permutations", whole).held_out
    pvalue = stats.permutation_pvalue(observed, shuffled)
    return [
        f"{result.part.subject}: {len(shuffled)} shuffles of the labels scored "
        f"{whole.scale.score(np.mean(shuffled))} on average; p = {pvalue:.3g}."
    ]


def sweep_table(whole: ResultTables) -> Group:
    """Return a table with a row for each method, in which each subject counts once."""
    if "results" not in whole.tables:
        return Group(*map(Text, withheld_sentences(whole)))
    results = whole.runs
    names = [name for name in ("optimizer", "classifier", "settings") if name in results]
    headings = f"{whole.heading}s", *_headings(whole), "Kept"
    table = _new_table("Method", headings, collapse_padding=True)
    by_subject = results.groupby(["method", *names, "subject"], sort=False)[_SCORES].mean()
    (sizes,) = mean_size(whole).values()
    for (method, *labels), rows in by_subject.groupby(["method", *names], sort=False):
        kept = f"{sizes[method]:.1f}{'%' if whole.are_unrelated else ''}"
        table.add_row(Text(", ".join(labels)), str(len(rows)), *_written(whole, rows.mean()), kept)
    notes = _beside_scores(whole) + _convergence_notes(int(results.n_unconverged.sum()))
    return Group(*_data_set_tables(whole), table, *map(Text, notes))


def _data_set_tables(whole: ResultTables) -> list[Table]:
    """Return the held-out score on each of several unrelated data sets, if it fits a terminal."""
    if not whole.are_unrelated or len(whole.methods) > _METHODS_SHOWN:
        return []
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Held-out score", overflow="fold")
    for method in whole.methods:
        table.add_column(Text(method), justify="right", overflow="fold")
    for name, row in stats.by_subject(whole.runs).iterrows():
        cells = (NO_VALUE if np.isnan(score) else whole.scale.score(score) for score in row)
        table.add_row(Text(name), *cells)
    return [table]


def _convergence_notes(n_unconverged: int) -> list[str]:
    note = (
        f"Warning: {n_unconverged} classifier fits reached the iteration limit or diverged; "
        "lower C or the learning rate, or raise max_iter."
    )
    return [note] if n_unconverged else []


def size_table(whole: ResultTables, by: str) -> Group:
    """Return a table of accuracy against the size of the subset, over all subjects and folds."""
    if "curve" not in whole.tables or (curve := whole.table("curve"))["size"].nunique() < 2:
        return Group()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (f"{by.capitalize()}s", *_headings(whole)[::2]):
        table.add_column(heading, justify="right")
    table.add_column("Folds that\nchose it", justify="right")
    for size, row in (
        curve.groupby("size")[["held_out", "search_score", "chosen"]].mean().iterrows()
    ):
        table.add_row(str(size), *_written(whole, row.iloc[:2]), f"{row.chosen:.0%}")
    note = (
        "Each fold kept the smallest subset within one standard error of its best inner score. "
        "A row picked by its held-out score would flatter that score."
    )
    return Group(table, Text(note))


def montage_table(montages: "Montages") -> Group:
    """Return a table of the best montage at each count, of those chosen without labels."""
    best = best_runs(montages.table)
    has_several = best.features.nunique() > 1
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("Count", "Cost", "Infor-\nmation", "Corre-\nlation", "Cost per\nterm"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Variance\nexplained", justify="right", no_wrap=True)
    table.add_column("Electrodes", overflow="fold")
    for _, run in best.iterrows():
        terms = (f"{run[name]:.1f}" for name in ("cost", "information", "correlation"))
        names = " ".join(run.electrodes)
        if has_several:
            names += f" (by {run.features})"
        shares = f"{run.cost_per_term:.3f}", f"{run.explained:.0%}"
        table.add_row(str(run["count"]), *terms, *shares, Text(names))
    notes = (
        "Cost = 20 x information - correlation, summed over subjects; lower is better.",
        "Compare counts by the cost per term. No labels were used, so none of this is an accuracy.",
    )
    return Group(table, *map(Text, notes))


def planted_table(result: SubjectResult, planted: Collection[str]) -> Group:
    """Say whether the features known to be informative were found."""
    features = pd.DataFrame(result.tables["selected"]).set_index("feature")
    table = Table("Planted feature", "", "Folds that kept it", box=box.SIMPLE_HEAD, pad_edge=False)
    for name, row in features.loc[list(planted)].iterrows():
        table.add_row(name, "found" if row.selected else "missed", f"{row.frequency:.0%}")
    table.add_row(
        "Any other, on average", "", f"{features.drop(list(planted)).frequency.mean():.0%}"
    )
    note = f"Found {features.selected[list(planted)].sum()} of {len(planted)} planted features."
    return Group(table, Text(note))


def _written(whole: ResultTables, scores: Iterable[float]) -> list[str]:
    return list(map(whole.scale.score, scores))


def _kept(result: SubjectResult, by: str, n_shown: int = _NAMES_SHOWN) -> str:
    features = pd.DataFrame(result.tables["selected"])
    final = result.final
    assert final is not None
    if final.n_components:
        return f"all, as {final.n_components} components"
    ranked = features[features.selected].sort_values(["frequency", "weight"], ascending=False)
    kept = ranked[by].unique()
    settings = {} if result.part.features.factors else final.settings  # A bank's get a sentence.
    tuned = "".join(f"; {name} = {value:.3g}" for name, value in settings.items())
    text = f"{len(kept)} of {features[by].nunique()}: {listed(kept, n_shown)}{tuned}"
    if (worn := result.tables.get("worn")) and worn["n_worn"][0] > worn["n_channels"][0]:
        text += f"; {worn['n_worn'][0]} electrodes must be worn"
    return text
