"""Features that the eyes or the muscles may drive, and a subset that does without them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsel.data.channels import words_in

EYES, MUSCLES = "eyes", "muscles"
# The columns of results.csv for the plain and the balanced accuracy of `replaced`.
WITHOUT = "without_artifacts", "balanced_without_artifacts"
# Blinks and gaze reach a band that starts at or below the first, and muscles one whose middle is
# above the second.
_SLOW_HZ, _FAST_HZ = 8, 20
# These match a name's words, in which Fp1 is "fp 1".
_FRONTAL = re.compile(r"\b((fp|af|n)z|(fp|af) \d+|ft? ([789]|10)|t (9|10))\b")
_TEMPORAL = re.compile(r"\b(t [34]|(t|ft|tp) ([789]|10))\b")
_OF_EYES, _OF_MUSCLES = re.compile(r"\b[hvlr]?eog[hvlr]?\b"), re.compile(r"\bemg\b")
_IN_HERTZ = re.compile(r"(?<![a-z\d.])(\d+(?:\.\d+)?)(?:(?:hz)?[ _-]+(\d+(?:\.\d+)?))?[ _]?hz")
_USUAL_BANDS = {
    r"delta|δ|scp|erp|^mean \d+$": (0, 4),
    r"theta|θ": (4, 8),
    r"alpha|α|mu|μ": (8, 13),  # noqa: RUF001
    r"high beta|beta (high|h|2)": (20, 30),
    r"low beta|beta (low|l|1)": (13, 20),
    r"beta|β": (13, 30),
    r"gamma|γ": (30, 45),  # noqa: RUF001
}


def artifacts_of(
    channels: Sequence[str],
    bands: Sequence[str],
    edges: Iterable[Sequence[float]],
    recipe: Mapping[str, Any],
) -> tuple[str, ...]:
    """For each feature `EYES`, `MUSCLES` or nothing. Where its edges are NaN, its name tells."""
    passed = recipe.get("preprocessing", {}).get("band_pass") or {"low": 0, "high": math.inf}
    found = []
    for channel, band, own in zip(channels, bands, edges, strict=True):
        low, high = _edges_by_name(band) if math.isnan(own[0]) else own
        low, high = max(low, passed["low"]), min(high, passed["high"])
        found.append(_artifact(channel, low <= _SLOW_HZ, (low + high) / 2 > _FAST_HZ))
    return tuple(found)


@lru_cache(4096)
def _artifact(channel: str, is_slow: bool, is_fast: bool) -> str:
    words = " ".join(words_in(channel))
    if _OF_EYES.search(words) or (is_slow and _FRONTAL.search(words)):
        return EYES
    is_near_muscles = _TEMPORAL.search(words) or _FRONTAL.search(words)
    return MUSCLES if _OF_MUSCLES.search(words) or (is_fast and is_near_muscles) else ""


@lru_cache(4096)
def _edges_by_name(band: str) -> tuple[float, float]:
    if found := _IN_HERTZ.search(band.casefold()):
        return float(found[1]), float(found[2] or found[1])
    words = " ".join(words_in(band))
    named = (edges for form, edges in _USUAL_BANDS.items() if re.search(rf"\b({form})\b", words))
    return next(named, (math.nan, math.nan))


def replaced(
    weights: Float[np.ndarray, " features"],
    is_suspect: Bool[np.ndarray, " features"],
    groups: Int[np.ndarray, " features"],
    order: Int[np.ndarray, " groups"],
) -> Float[np.ndarray, " features"]:
    """The subset less its suspects. For each group that is then gone, it takes the first of `order`
    that it lacks. It is empty if all features are suspect."""
    kept, left = groups[weights != 0], groups[(weights != 0) & ~is_suspect]
    spare = order[np.isin(order, groups[~is_suspect]) & ~np.isin(order, kept)]
    is_added = np.isin(groups, spare[: len(np.setdiff1d(kept, left))])
    return np.where(is_added, weights[weights != 0].mean(), weights) * ~is_suspect
