"""Whether a score may rest on the eyes or the muscles."""

import math
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from jaxsel.base.checks import listed
from jaxsel.report.gains import evidence, points
from jaxsel.report.results import ResultTables
from jaxsel.report.scalp import standard_places
from jaxsel.selection.artifacts import ALONE, EYES, MUSCLES, WITHOUT, is_near_eyes
from jaxsel.stats import chance_level
from jaxsel.stats.base import ALPHA

_ACTIVITY = {EYES: "frontal", MUSCLES: "fast frontotemporal"}
# A share of suspect features is notable from the first of these on, if it is twice what chance
# would keep, and from the second in any case.
_NOTABLE_SHARE, _MOST = 0.2, 0.5
# A loss counts from the first of these on if it is measurable, and from the second in any case.
_SMALL_LOSS, _LARGE_LOSS = 0.02, 0.05
_MOST_NAMES = 4
_NO_EYES = "No channel lies near the eyes, so their part in the score cannot be checked."
_MEANING = (
    "The first is a lower bound on what the brain gives, and the second is what the eyes and the "
    "muscles may give."
)


class Suspicion(NamedTuple):
    is_leaning: bool
    text: str


class _Scores(NamedTuple):
    has_lost: bool
    # Whether the suspects alone beat guessing, and by half as much as the whole does.
    tell_some: bool
    tell_much: bool
    text: str


def is_of_eeg(results: ResultTables) -> bool:
    """Return whether the features come from recordings, or are named after electrodes."""
    if results.settings.get("recipe") or results.settings.get("positions"):
        return True
    selected = results.table("selected", "selected.csv is missing")
    columns = selected.drop_duplicates("feature")
    is_placed = columns.channel.str.casefold().isin(standard_places())
    # Among columns such as a0 to a9, two are named like the electrodes at the ears by chance.
    return bool((is_placed & (columns.channel != columns.feature)).any() or is_placed.mean() > 0.5)


@lru_cache(8)
def suspicion(results: ResultTables, method: str) -> Suspicion | None:
    """None if the features are not of EEG, or the folder does not say which are suspect."""
    if "artifact" not in results.tables.get("selected", ()):
        return None
    if results.are_unrelated:
        return _of_data_sets(results, method)
    selected = results.selection_of(method)
    is_suspect, channels = selected.artifact.isin(_ACTIVITY), selected.channel.unique()
    unchecked = [_NO_EYES] if is_of_eeg(results) and not any(map(is_near_eyes, channels)) else []
    if not is_suspect.any():
        return Suspicion(False, unchecked[0]) if unchecked else None
    is_notable, kept = (
        _kept(selected, is_suspect) if method in results.selecting_methods else (False, "")
    )
    scores = _scores(results, method)
    is_leaning = (scores.has_lost and scores.tell_some) or (is_notable and scores.tell_much)
    text = " ".join(filter(None, [kept if is_leaning else "", scores.text, *unchecked]))
    return Suspicion(bool(is_leaning), text) if text else None


def _of_data_sets(results: ResultTables, method: str) -> Suspicion | None:
    """Check each data set alone. Those that lean on such signals are named, or else the first."""
    found = {
        name: one
        for name, own in results.each.items()
        if method in own.methods and (one := suspicion(own, method))
    }
    leaning = [name for name, one in found.items() if one.is_leaning]
    names = leaning or list(found)
    said = [f"In {name}: {found[name].text}" for name in names[:_MOST_NAMES]]
    if leaning[_MOST_NAMES:]:
        said.append(f"This also concerns {listed(leaning[_MOST_NAMES:])}.")
    return Suspicion(bool(leaning), " ".join(said)) if said else None


def artifact_warnings(results: ResultTables) -> list[str]:
    """Of the first method that leans on such signals."""
    has_selections = results.command != "electrodes" and "results" in results.tables
    for method in [*results.selecting_methods, *results.methods] if has_selections else ():
        if (found := suspicion(results, method)) and found.is_leaning:
            whose = f" of {method}" * (len(results.methods) > 1)
            return [f"Warning: the choice{whose} may not rest on the brain alone. {found.text}"]
    return []


def artifact_notes(results: ResultTables) -> list[str]:
    """Return the warning, or else what the check found for the leading method."""
    found = suspicion(results, results.leading_method)
    return artifact_warnings(results) or ([found.text] if found else [])


def _kept(selected: pd.DataFrame, is_suspect: pd.Series) -> tuple[bool, str]:
    """Say whether the searches kept a notable share of suspects, and which."""
    kept = selected[is_suspect & ((selected.frequency > 0) | (selected.selected == 1))]
    if kept.empty:
        return False, ""
    shares = {"the folds kept": kept.frequency.sum() / selected.frequency.sum()}
    if (is_final := selected.selected == 1).any():
        shares["the search on all trials kept"] = is_suspect[is_final].mean()
    kinds = [kind for kind in _ACTIVITY if kind in set(kept.artifact)]
    # Those of the final choice come first.
    counts = kept.frequency + (kept.selected == 1)
    names = counts.groupby(kept.feature).sum().nlargest(_MOST_NAMES).index
    parts = " and ".join(f"{share:.0%} of what {whose}" for whose, share in shares.items())
    activity = " or ".join(_ACTIVITY[kind] for kind in kinds)
    return max(shares.values()) >= min(max(_NOTABLE_SHARE, 2 * is_suspect.mean()), _MOST), (
        f"The searches kept {activity} activity, such as {listed(names)}, which may come from the "
        f"{' or the '.join(kinds)}. It makes up {parts}."
    )


def _scores(results: ResultTables, method: str) -> _Scores:
    is_balanced = results.is_balanced
    whole, what = (
        ("balanced_accuracy", "balanced accuracy") if is_balanced else ("held_out", "score")
    )
    without, alone = WITHOUT[is_balanced], ALONE[is_balanced]
    runs = results.runs[results.runs.method == method]
    runs = runs.assign(**{name: math.nan for name in (without, alone) if name not in runs})
    # Some folders, or some of their rows, tell only what dropping the suspects cost.
    is_measured = runs[alone].notna().any()
    runs = runs.dropna(subset=[alone]) if is_measured else runs
    row = results.gain_in(runs, without, whole)
    has_lost = row.gain <= -(_SMALL_LOSS if row.gain_p < ALPHA else _LARGE_LOSS)
    change = f"{row.held_out:.1%}, a change of {points(row.gain)} points{evidence(row)}"
    if not is_measured:
        said = f"Without the suspect features the held-out {what} is {change}."
        return _Scores(has_lost, True, True, "" if math.isnan(row.gain) else said)
    means = runs.groupby("subject")[[whole, alone]].mean().mean()
    guess = _guessing(results, method, is_balanced)
    level = chance_level(int(runs.groupby("seed").n_test.sum().max()), guess)
    lead = means[alone] - guess if means[alone] > level else 0
    first = "cannot be computed" if math.isnan(row.gain) else f"is {change}"
    return _Scores(
        has_lost,
        lead > 0,
        lead > max(means[whole] - guess, 0) / 2,
        f"With the signals near the eyes and the temples regressed out, the held-out {what} "
        f"{first}. From those signals alone it is {means[alone]:.1%}. {_MEANING}",
    )


def _guessing(results: ResultTables, method: str, is_balanced: bool) -> float:
    """Return what always naming the largest class would score."""
    if "confusion" not in results.tables:
        return 0.5
    table = results.tables["confusion"]
    counts = table[table.method == method].groupby(["subject", "true"]).trials.sum()
    shares = counts.groupby("subject").agg(lambda own: own.max() / own.sum())
    return float((1 / counts.groupby("subject").size() if is_balanced else shares).mean())
