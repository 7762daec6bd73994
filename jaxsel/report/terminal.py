"""Tables of results for the terminal. Names from users' files go in as `Text`, never as markup."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from jaxsel.checks import listed
from jaxsel.electrodes.selection import Montages
from jaxsel.stats import permutation_pvalue
from jaxsel.sweep.montages import best_runs
from jaxsel.sweep.results import SubjectResult
from jaxsel.sweep.tables import feature_table

_NAMES_SHOWN = 8
_SCORES = ["held_out", "baseline", "search_score"]
_HEADINGS = "Held-out\nscore", "All-features\nbaseline", "Search score\n(optimistic)"


def score_table(results: Sequence[SubjectResult], by: str) -> Group:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Subject", overflow="fold")
    for heading in _HEADINGS:
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column(f"{by.capitalize()}s kept", overflow="fold")
    scores = np.array([each.rows[_SCORES].mean() for each in results])
    for result, row in zip(results, scores, strict=True):
        table.add_row(Text(result.part.subject), *_percentages(row), Text(_kept(result, by)))
    if len(results) > 1:
        table.add_section()
        table.add_row("Mean", *_percentages(scores.mean(axis=0)))
    notes = [
        "Expect the held-out score on new trials: no search or scaler saw its trials.",
        f"{by.capitalize()}s are listed by how many folds also kept them.",
    ]
    n_unconverged = sum(
        each.rows.n_unconverged.sum() + (each.final or {}).get("n_unconverged", 0)
        for each in results
    )
    notes += [note for each in results for note in _permutation_notes(each)]
    return Group(table, *map(Text, notes + _convergence_notes(n_unconverged)))


def _permutation_notes(result: SubjectResult) -> list[str]:
    if "permutations" not in result.summaries:
        return []
    observed, *shuffled = result.summaries["permutations"].held_out
    return [
        f"{result.part.subject}: {len(shuffled)} shuffles of the labels scored "
        f"{np.mean(shuffled):.1%} on average; p = {permutation_pvalue(observed, shuffled):.3g}."
    ]


def sweep_table(results: pd.DataFrame) -> Group:
    """Each subject counts once, however many folds it has."""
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
    return Group(table, *map(Text, _convergence_notes(results.n_unconverged.sum())))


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


def planted_table(results: Sequence[SubjectResult], planted: Collection[str]) -> Group:
    """Say whether the features known to be informative were found."""
    tables = [feature_table(result).set_index("feature") for result in results]
    table = Table("Planted feature", box=box.SIMPLE_HEAD, pad_edge=False)
    for result in results:
        table.add_column(Text(result.part.subject))
    for name in planted:
        cells = [
            f"{'found' if each.selected[name] else 'missed'}, {each.frequency[name]:.0%} of folds"
            for each in tables
        ]
        table.add_row(name, *cells)
    others = [each.drop(list(planted)).frequency.mean() for each in tables]
    table.add_row("Any other, on average", *(f"{share:.0%} of folds" for share in others))
    n_found = sum(int(each.selected[list(planted)].sum()) for each in tables)
    notes = (
        f"Found {n_found} of {len(planted) * len(tables)} planted features, using all trials.",
        "The percentages count the separate searches of the outer folds.",
    )
    return Group(table, *map(Text, notes))


def _percentages(scores: Sequence[float]) -> list[str]:
    return [f"{score:.1%}" for score in scores]


def _kept(result: SubjectResult, by: str) -> str:
    features = feature_table(result)
    final = result.final or {}
    if final["n_components"]:
        return f"all, as {final['n_components']} components"
    ranked = features[features.selected].sort_values(["frequency", "weight"], ascending=False)
    kept = ranked[by].unique()
    tuned = "".join(f"; {name} = {value:.3g}" for name, value in final["params"].items())
    return f"{len(kept)} of {features[by].nunique()}: {listed(kept, _NAMES_SHOWN)}{tuned}"
