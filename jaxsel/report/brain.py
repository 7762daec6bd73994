"""Whether a choice may rest on the eyes or the muscles."""

import math
from typing import NamedTuple

import pandas as pd

from jaxsel.base.checks import listed
from jaxsel.report.balance import has_unequal_classes
from jaxsel.report.gains import evidence, points
from jaxsel.report.results import Results
from jaxsel.selection.artifacts import EYES, MUSCLES, WITHOUT
from jaxsel.stats.base import ALPHA

_ACTIVITY = {EYES: "slow frontal", MUSCLES: "fast frontotemporal"}
# A choice leans on suspect features if it keeps this share of them, and twice as many as chance
# would; or if they are most of it; or if it loses a point measurably, or five points at all.
_NOTABLE_SHARE, _MOST = 0.2, 0.5
_SMALL_LOSS, _LARGE_LOSS = 0.01, 0.05
_MOST_NAMES = 4


class Suspicion(NamedTuple):
    is_leaning: bool
    text: str


def suspicion(results: Results, method: str) -> Suspicion | None:
    """None if the searches kept no suspect feature, or the folder does not say."""
    if method not in results.selecting_methods:
        return None
    selected = results.selection_of(method)
    is_suspect = selected.get("artifact", pd.Series("", selected.index)).isin(_ACTIVITY)
    kept = selected[is_suspect & ((selected.frequency > 0) | (selected.selected == 1))]
    if kept.empty:
        return None
    shares = {"the folds kept": kept.frequency.sum() / selected.frequency.sum()}
    if (is_final := selected.selected == 1).any():
        shares["the search on all trials kept"] = is_suspect[is_final].mean()
    kinds = [kind for kind in _ACTIVITY if kind in set(kept.artifact)]
    # Those of the final choice come first.
    counts = kept.frequency + (kept.selected == 1)
    names = counts.groupby(kept.feature).sum().nlargest(_MOST_NAMES).index
    has_lost, without = _without_them(results, method)
    notable = min(max(_NOTABLE_SHARE, 2 * is_suspect.mean()), _MOST)
    is_leaning = has_lost or max(shares.values()) >= notable
    parts = " and ".join(f"{share:.0%} of what {whose}" for whose, share in shares.items())
    activity = " or ".join(_ACTIVITY[kind] for kind in kinds)
    text = (
        f"The searches kept {activity} activity, such as {listed(names)}, which may come from the "
        f"{' or the '.join(kinds)}. It makes up {parts}. {without}"
    )
    return Suspicion(bool(is_leaning), text.strip())


def artifact_warnings(results: Results) -> list[str]:
    """Of the first method that leans on such features."""
    for method in results.selecting_methods:
        if (found := suspicion(results, method)) and found.is_leaning:
            whose = f" of {method}" * (len(results.methods) > 1)
            return [f"Warning: the choice{whose} may not rest on the brain alone. {found.text}"]
    return []


def _without_them(results: Results, method: str) -> tuple[bool, str]:
    """Whether that loses accuracy, and the sentence."""
    is_balanced = has_unequal_classes(results, method)
    without, column = WITHOUT[is_balanced], "balanced_accuracy" if is_balanced else "held_out"
    if without not in results.runs:
        return False, ""
    row = results.gain(method, without, column)
    if math.isnan(row.gain):
        return False, "No other features could take its place."
    is_measurable = row.gain_p < ALPHA
    return row.gain <= -(_SMALL_LOSS if is_measurable else _LARGE_LOSS), (
        f"Without it the held-out {'balanced accuracy' if is_balanced else 'score'} is "
        f"{row.held_out:.1%}, a change of {points(row.gain)} points{evidence(row)}."
    )
