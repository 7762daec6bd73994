"""Tell which signals the eyes or the muscles may drive."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np

from jaxsel.data.bank import Bank
from jaxsel.data.signals.channels import is_by_the_eyes, is_electrode, words_in
from jaxsel.data.subject import Subject
from jaxsel.data.tables.columns import channel_and_band
from jaxsel.representations import TABLE, Representation
from jaxsel.representations.base import FrequencySpans
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import Trials
from jaxsel.transforms.artifact_regression import Suspects

EYES, MUSCLES = "eyes", "muscles"
# The columns of results.csv for the plain and the balanced accuracy, with the suspects regressed
# out and from them alone.
WITHOUT = "without_artifacts", "balanced_without_artifacts"
ALONE = "artifacts_alone", "balanced_artifacts_alone"
# Blinks and gaze reach a band that starts at or below the first, and muscles one whose middle is
# above the second.
_SLOW_HZ, _FAST_HZ = 8, 20
# These match a name's words, in which Fp1 is "fp 1".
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


def find_suspects(
    subject: Subject, recipe: Mapping[str, Any], representation: Representation = TABLE
) -> tuple[tuple[str, ...], Suspects | None]:
    """Return what each of a subject's features may be, and the suspects if there are any."""
    spans = FrequencySpans(subject.channels, subject.bands, subject.band_edges.tolist())
    return _suspects_among(spans, recipe, representation)


def suspects_by_name(settings: Settings, X: Any, trials: Trials) -> Suspects | None:
    """Find the suspects among a user's arrays. Their channels are told by a bank's own names, by a
    DataFrame's columns, or by `feature_groups`."""
    groups = np.ravel(np.array(settings.feature_groups, object))
    channels = X.channels if isinstance(X, Bank) else ()
    choices = [
        [(channel, "") for channel in channels],
        [channel_and_band(name) or (name, name) for name in trials.feature_names or ()],
        [(label, "") for label in groups if isinstance(label, str)],
    ]
    for pairs in (pairs for pairs in choices if len(pairs) == trials.X.shape[1]):
        names, bands = zip(*pairs, strict=True)
        spans = FrequencySpans(names, bands, [(math.nan, math.nan)] * len(pairs))
        if (suspects := _suspects_among(spans, {}, trials.representation)[1]) is not None:
            return suspects
    return None


def _are_electrodes(channels: Iterable[str]) -> bool:
    """Whether most names are those of electrodes, and do not only count, as f1, f2 and f3 do."""
    distinct = set(channels)
    placed = [name for name in distinct if is_electrode(name) or _OF_EYES.search(name.casefold())]
    only_count = len({words_in(name)[0] for name in placed}) == 1 and all(
        re.fullmatch(r"[a-z]\d+", name, re.IGNORECASE) for name in placed
    )
    return 2 * len(placed) > len(distinct) and not only_count


def _suspects_among(
    of_features: FrequencySpans, recipe: Mapping[str, Any], representation: Representation
) -> tuple[tuple[str, ...], Suspects | None]:
    n_features = len(of_features.channels)
    if not recipe and not _are_electrodes(of_features.channels):
        return ("",) * n_features, None
    channels, bands, edges = representation.frequency_spans(of_features)
    found = artifacts_of(channels, bands, edges, recipe)
    artifacts = tuple(
        min(filter(None, found[n::n_features]), default="") for n in range(n_features)
    )
    if not any(found):
        return artifacts, None
    by_band: dict[str, tuple[list[int], list[int]]] = {}
    for feature, band in enumerate(bands if representation.has_plain_columns else ()):
        by_band.setdefault(band, ([], []))[not found[feature]].append(feature)
    pairs = [pair for pair in by_band.values() if all(pair)] or [([n_features], [n_features])]
    regressors, targets = (
        np.array([*zip_longest(*lists, fillvalue=n_features)]).T
        for lists in zip(*pairs, strict=True)
    )
    return artifacts, Suspects(
        np.array(found) != "", regressors, targets, np.flatnonzero(artifacts)
    )


def is_near_eyes(channel: str) -> bool:
    return _artifact(channel, True, False) == EYES


def artifacts_of(
    channels: Sequence[str],
    bands: Sequence[str],
    edges: Iterable[Sequence[float]],
    recipe: Mapping[str, Any],
) -> tuple[str, ...]:
    """Return `EYES`, `MUSCLES` or nothing for each signal. Without edges, its band's name tells."""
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
    is_frontal = is_by_the_eyes(channel)
    # Each saccade also gives a spike, so the eyes reach the faster bands too.
    if _OF_EYES.search(words) or (is_frontal and (is_slow or not is_fast)):
        return EYES
    is_near_muscles = _TEMPORAL.search(words) or is_frontal
    return MUSCLES if _OF_MUSCLES.search(words) or (is_fast and is_near_muscles) else ""


@lru_cache(4096)
def _edges_by_name(band: str) -> tuple[float, float]:
    if found := _IN_HERTZ.search(band.casefold()):
        return float(found[1]), float(found[2] or found[1])
    words = " ".join(words_in(band))
    named = (edges for form, edges in _USUAL_BANDS.items() if re.search(rf"\b({form})\b", words))
    return next(named, (math.nan, math.nan))
