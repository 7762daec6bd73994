"""The check of whether a score may rest on the eyes or the muscles, in words."""

import math
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from jaxsel.base.checks import listed
from jaxsel.report.gains import evidence
from jaxsel.report.results import ResultTables
from jaxsel.report.scalp import standard_places
from jaxsel.results.only_artifacts import ONLY_ARTIFACTS, are_only_artifacts
from jaxsel.selection.artifacts import ALONE, EYES, MUSCLES, WITHOUT, is_near_eyes
from jaxsel.stats import chance_level
from jaxsel.stats.base import ALPHA

_ACTIVITY = {EYES: "frontal", MUSCLES: "fast frontotemporal"}
_NOTABLE_SHARE = 0.2  # This share of suspects is notable if it is twice what chance would keep.
_LARGE_SHARE = 0.5  # This one is notable in any case.
_SMALL_LOSS = 0.02  # This loss of accuracy counts if it is measurable.
_LARGE_LOSS = 0.05  # This one counts in any case.
_MOST_NAMES = 4
_NO_EYES = "No channel lies near the eyes, so their part in the score cannot be checked."
NO_CHOICE = "Nothing: the classes differ only near the eyes or the temples, as the warning says."
_AVOIDED = "The search saw no eyes and muscles, but the held-out score is of the signals as worn."
_MEANING = (
    "The first is a lower bound on what the brain gives, and the second is what the eyes and the "
    "muscles may give."
)


class Suspicion(NamedTuple):
    """What the check found, and whether the choice leans on the eyes or the muscles."""

    is_leaning: bool
    text: str


class _CheckScores(NamedTuple):
    """What the scores without the suspect signals, and from them alone, show."""

    has_lost: bool  # accuracy, without the suspects
    suspects_beat_guessing: bool
    suspects_give_half: bool  # of the whole lead over guessing
    text: str


def is_of_eeg(results: ResultTables) -> bool:
    """Return whether the features come from recordings, or are named after electrodes."""
    if results.settings.get("recipe") or results.settings.get("positions"):
        return True
    selected = results.table("selected")
    columns = selected.drop_duplicates("feature")
    is_placed = columns.channel.str.casefold().isin(standard_places())
    # Among columns such as a0 to a9, two are named like the electrodes at the ears by chance.
    return bool((is_placed & (columns.channel != columns.feature)).any() or is_placed.mean() > 0.5)


def _avoids(results: ResultTables, method: str) -> bool:
    """Whether a method chose something, and saw no artifacts while it did."""
    has_chosen = method in results.selecting_methods or method in results.bank_methods
    if not has_chosen or not results.settings.get("avoids_artifacts"):
        return False
    selected = results.selection_of(method)
    return "artifact" in selected and not selected.artifact.isin(_ACTIVITY).all()


@lru_cache(8)
def finds_only_artifacts(results: ResultTables, method: str) -> bool:
    """Whether a method was to avoid artifacts, and the classes differ in nothing else."""
    if results.are_unrelated or "confusion" not in results.tables or not _avoids(results, method):
        return False
    confusion = results.tables["confusion"]
    return are_only_artifacts(results.runs_of(method), confusion[confusion.method == method])


@lru_cache(8)
def suspicion(results: ResultTables, method: str) -> Suspicion | None:
    """Check whether a method's choice leans on the eyes or the muscles.

    Return None if the features are not of EEG, or the folder does not say which are suspect.
    """
    if "artifact" not in results.tables.get("selected", ()):
        return None
    if results.are_unrelated:
        return _of_data_sets(results, method)
    selected = results.selection_of(method)
    is_suspect = selected.artifact.isin(_ACTIVITY)
    lacks_eyes = is_of_eeg(results) and not any(map(is_near_eyes, selected.channel.unique()))
    if not is_suspect.any():
        return Suspicion(False, _NO_EYES) if lacks_eyes else None
    is_notable, kept = (
        _kept(selected, is_suspect) if method in results.selecting_methods else (False, "")
    )
    scores = _scores(results, method)
    is_leaning = (scores.has_lost and scores.suspects_beat_guessing) or (
        is_notable and scores.suspects_give_half
    )
    is_all = finds_only_artifacts(results, method)
    said = [
        ONLY_ARTIFACTS if is_all else "",
        _AVOIDED if _avoids(results, method) and not is_all else "",
        kept if is_leaning else "",
        scores.text,
        _NO_EYES if lacks_eyes else "",
    ]
    text = " ".join(filter(None, said))
    return Suspicion(bool(is_leaning or is_all), text) if text else None


def _of_data_sets(results: ResultTables, method: str) -> Suspicion | None:
    """Check each data set alone. Those that lean on such signals are named, or else the first."""
    found = {
        name: one
        for name, own in results.per_subject.items()
        if method in own.methods and (one := suspicion(own, method))
    }
    leaning = [name for name, one in found.items() if one.is_leaning]
    names = leaning or list(found)
    said = [f"In {name}: {found[name].text}" for name in names[:_MOST_NAMES]]
    if leaning[_MOST_NAMES:]:
        said.append(f"This also concerns {listed(leaning[_MOST_NAMES:])}.")
    return Suspicion(bool(leaning), " ".join(said)) if said else None


def artifact_warnings(results: ResultTables) -> list[str]:
    """Warn of the first method that leans on the eyes or the muscles, if any does."""
    if results.command == "electrodes" or "results" not in results.tables:
        return []
    for method in [*results.selecting_methods, *results.methods]:
        if (found := suspicion(results, method)) and found.is_leaning:
            what = "the score as worn" if _avoids(results, method) else "the choice"
            whose = f" of {method}" if len(results.methods) > 1 else ""
            return [f"Warning: {what}{whose} may not rest on the brain alone. {found.text}"]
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
    least_notable = min(max(_NOTABLE_SHARE, 2 * is_suspect.mean()), _LARGE_SHARE)
    return max(shares.values()) >= least_notable, (
        f"The searches kept {activity} activity, such as {listed(names)}, which may come from the "
        f"{' or the '.join(kinds)}. It makes up {parts}."
    )


def _scores(results: ResultTables, method: str) -> _CheckScores:
    if results.is_balanced:
        whole = "balanced_accuracy"
        measure = "balanced accuracy"
    else:
        whole = "held_out"
        measure = "score"
    without = WITHOUT[results.is_balanced]
    alone = ALONE[results.is_balanced]
    runs = results.runs_of(method)
    runs = runs.assign(**{name: math.nan for name in (without, alone) if name not in runs})
    # Some folders, or some of their rows, tell only what dropping the suspects cost.
    is_measured = runs[alone].notna().any()
    runs = runs.dropna(subset=[alone]) if is_measured else runs
    row = results.gain(runs, without, whole)
    has_lost = row.gain <= -(_SMALL_LOSS if row.gain_p < ALPHA else _LARGE_LOSS)
    scale = results.scale
    difference = scale.with_unit(scale.signed(row.gain))
    change = f"{scale.score(row.held_out)}, a change of {difference}{evidence(row, scale)}"
    if not is_measured:
        said = f"Without the suspect features the held-out {measure} is {change}."
        return _CheckScores(has_lost, True, True, "" if math.isnan(row.gain) else said)
    means = runs.groupby("subject")[[whole, alone]].mean().mean()
    guess, level = 0.0, _SMALL_LOSS  # of a target's R²
    if not results.has_target:
        guess = _guessing(results, method)
        level = chance_level(int(runs.groupby("seed").n_test.sum().max()), guess)
    lead = means[alone] - guess if means[alone] > level else 0
    regressed = "cannot be computed" if math.isnan(row.gain) else f"is {change}"
    return _CheckScores(
        has_lost,
        suspects_beat_guessing=lead > 0,
        suspects_give_half=lead > max(means[whole] - guess, 0) / 2,
        text="With the signals near the eyes and the temples regressed out, the held-out "
        f"{measure} {regressed}. From those signals alone it is {scale.score(means[alone])}. "
        + _MEANING,
    )


def _guessing(results: ResultTables, method: str) -> float:
    """Return what always naming the largest class would score."""
    if "confusion" not in results.tables:
        return 0.5
    table = results.tables["confusion"]
    counts = table[table.method == method].groupby(["subject", "true"]).trials.sum()
    shares = counts.groupby("subject").agg(lambda own: own.max() / own.sum())
    return float((1 / counts.groupby("subject").size() if results.is_balanced else shares).mean())
