"""Tables of results for the terminal. Names from users' files go in as `Text`, never as markup."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from jaxsel.base.checks import listed
from jaxsel.electrodes.selection import Montages
from jaxsel.report.answer import shuffle_sentences, what_to_keep
from jaxsel.report.balance import balanced_sentences
from jaxsel.report.brain import artifact_warnings
from jaxsel.report.cohort import SCORES
from jaxsel.report.results import Results
from jaxsel.report.verdicts import verdict
from jaxsel.results.collect import SubjectResult
from jaxsel.results.montages import best_runs
from jaxsel.results.tables import feature_table
from jaxsel.stats import permutation_pvalue

_NAMES_SHOWN, _COHORT_NAMES_SHOWN, _SUBJECTS_SHOWN = 8, 24, 12
_SCORES = ["held_out", "baseline", "search_score"]
_HEADINGS = "Held-out\nscore", "All-features\nbaseline", "Search score\n(optimistic)"


def score_table(results: Sequence[SubjectResult], by: str, whole: Results) -> Group:
    """A row for each subject, or for many their spread."""
    is_each, method = len(results) <= _SUBJECTS_SHOWN, whole.leading_method
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Subject" if is_each else f"{len(results)} subjects", overflow="fold")
    for heading in _HEADINGS:
        table.add_column(heading, justify="right", no_wrap=True)
    scores = np.array([each.rows[_SCORES].mean() for each in results])
    if is_each:
        table.add_column(f"{by.capitalize()}s kept", overflow="fold")
        for result, row in zip(results, scores, strict=True):
            table.add_row(Text(result.part.subject), *_percentages(row), Text(_kept(result, by)))
        notes = [f"{by.capitalize()}s are listed by how many folds also kept them."]
        notes += [note for each in results for note in _permutation_notes(each)]
    else:
        for name, share in ("Lowest", 0), ("Median", 0.5), ("Highest", 1):
            table.add_row(name, *_percentages(np.quantile(scores, share, axis=0)))
        notes = [what_to_keep(whole, method, "in the report"), *shuffle_sentences(whole, method)]
    if len(results) > 1:
        table.add_section()
        table.add_row("Mean", *_percentages(scores.mean(axis=0)))
    promise = "Expect the held-out score on new trials: no search or scaler saw its trials."
    notes += [verdict(whole, method)] if whole.selecting_methods else []
    notes += _beside_scores(whole, promise)
    n_unconverged = sum(
        each.rows.n_unconverged.sum() + (each.final or {}).get("n_unconverged", 0)
        for each in results
    )
    return Group(table, *map(Text, notes + _convergence_notes(n_unconverged)))


def cohort_table(result: SubjectResult, by: str, whole: Results) -> Group:
    """Each subject counts once."""
    rows, final = result.rows, result.final or {}
    names = SCORES | {"search_score": "Search score (optimistic)"}
    means = rows.groupby("subject")[list(names)].mean()
    table = Table(f"Mean of {len(means)} subjects", box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Accuracy", justify="right")
    for name, score in zip(names.values(), _percentages(means.mean()), strict=True):
        table.add_row(name, score)
    notes = [
        f"{by.capitalize()}s to keep, {_kept(result, by, _COHORT_NAMES_SHOWN)}",
        *_beside_scores(
            whole,
            f"Expect the held-out score of a new person who gives {rows.n_train.mean():.0f} "
            "labelled trials: no search or cohort model saw the subjects that were scored.",
        ),
        *_permutation_notes(result),
        *_convergence_notes(rows.n_unconverged.sum() + final["n_unconverged"]),
    ]
    return Group(table, *map(Text, notes))


def _beside_scores(results: Results, promise: str = "") -> list[str]:
    """The promise is made only if nothing speaks against it."""
    balanced = [
        f"{method}: " * (len(results.methods) > 1) + sentences
        for method in results.methods[:_NAMES_SHOWN]
        if (sentences := balanced_sentences(results, method))
    ]
    said = [*results.caveats, *balanced] or [promise] * bool(promise)
    return said + artifact_warnings(results)


def _permutation_notes(result: SubjectResult) -> list[str]:
    if "permutations" not in result.summaries:
        return []
    observed, *shuffled = result.summaries["permutations"].held_out
    return [
        f"{result.part.subject}: {len(shuffled)} shuffles of the labels scored "
        f"{np.mean(shuffled):.1%} on average; p = {permutation_pvalue(observed, shuffled):.3g}."
    ]


def sweep_table(whole: Results) -> Group:
    """Each subject counts once, however many folds it has."""
    results = whole.runs
    names = [name for name in ("optimizer", "classifier", "settings") if name in results]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Method", overflow="fold")
    for heading in ("Subjects", *_HEADINGS, "Kept"):
        table.add_column(heading, justify="right", no_wrap=True)
    by_subject = results.groupby([*names, "subject"], sort=False)[[*_SCORES, "n_selected"]].mean()
    for labels, rows in by_subject.groupby(names, sort=False):
        scores = _percentages(rows[_SCORES].mean())
        table.add_row(
            Text(", ".join(labels)), str(len(rows)), *scores, f"{rows.n_selected.mean():.1f}"
        )
    notes = _beside_scores(whole) + _convergence_notes(int(results.n_unconverged.sum()))
    return Group(table, *map(Text, notes))


def _convergence_notes(n_unconverged: int) -> list[str]:
    note = (
        f"Warning: {n_unconverged} classifier fits reached the iteration limit or diverged; "
        "lower C or the learning rate, or raise max_iter."
    )
    return [note] * bool(n_unconverged)


def size_table(results: Sequence[SubjectResult], by: str) -> Group:
    """Accuracy against the size of the subset, over all subjects and folds."""
    curve = pd.concat([each.curve for each in results])
    if curve["size"].nunique() < 2:
        return Group()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (f"{by.capitalize()}s", "Held-out\nscore", "Search score\n(optimistic)"):
        table.add_column(heading, justify="right")
    table.add_column("Folds that\nchose it", justify="right")
    for size, row in (
        curve.groupby("size")[["held_out", "search_score", "chosen"]].mean().iterrows()
    ):
        table.add_row(str(size), *_percentages(row.iloc[:2]), f"{row.chosen:.0%}")
    note = (
        "Each fold kept the smallest subset within one standard error of its best inner score. "
        "A row picked by its held-out score would flatter that score."
    )
    return Group(table, Text(note))


def montage_table(montages: Montages) -> Group:
    best = best_runs(montages.table)
    has_several = best.features.nunique() > 1
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("Count", "Cost", "Infor-\nmation", "Corre-\nlation", "Cost per\nterm"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Variance\nexplained", justify="right", no_wrap=True)
    table.add_column("Electrodes", overflow="fold")
    for _, run in best.iterrows():
        terms = (f"{run[name]:.1f}" for name in ("cost", "information", "correlation"))
        names = " ".join(run.electrodes) + f" (by {run.features})" * has_several
        shares = f"{run.cost_per_term:.3f}", f"{run.explained:.0%}"
        table.add_row(str(run["count"]), *terms, *shares, Text(names))
    notes = (
        "Cost = 20 x information - correlation, summed over subjects; lower is better.",
        "Compare counts by the cost per term. No labels were used, so none of this is an accuracy.",
    )
    return Group(table, *map(Text, notes))


def planted_table(result: SubjectResult, planted: Collection[str]) -> Group:
    """Say whether the features known to be informative were found."""
    features = feature_table(result).set_index("feature")
    table = Table("Planted feature", "", "Folds that kept it", box=box.SIMPLE_HEAD, pad_edge=False)
    for name, row in features.loc[list(planted)].iterrows():
        table.add_row(name, "found" if row.selected else "missed", f"{row.frequency:.0%}")
    table.add_row(
        "Any other, on average", "", f"{features.drop(list(planted)).frequency.mean():.0%}"
    )
    note = f"Found {features.selected[list(planted)].sum()} of {len(planted)} planted features."
    return Group(table, Text(note))


def _percentages(scores: Iterable[float]) -> list[str]:
    return [f"{score:.1%}" for score in scores]


def _kept(result: SubjectResult, by: str, n_shown: int = _NAMES_SHOWN) -> str:
    features = feature_table(result)
    final = result.final or {}
    if final["n_components"]:
        return f"all, as {final['n_components']} components"
    ranked = features[features.selected].sort_values(["frequency", "weight"], ascending=False)
    kept = ranked[by].unique()
    tuned = "".join(f"; {name} = {value:.3g}" for name, value in final["params"].items())
    text = f"{len(kept)} of {features[by].nunique()}: {listed(kept, n_shown)}{tuned}"
    for worn in result.summaries.get("worn", pd.DataFrame()).itertuples():
        text += f"; {worn.n_worn} electrodes must be worn" * (worn.n_worn > worn.n_channels)
    return text
