"""Find a column that is no EEG and gives the label away, such as the rating behind it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from jaxsel.base.checks import listed
from jaxsel.data.signals.blocks import Numbers, has_one_class_each
from jaxsel.data.signals.channels import is_electrode, words_in
from jaxsel.data.tables.columns import channel_and_band

# How often any column of noise may separate the classes so well.
_BY_CHANCE = 1e-4
# A column that is named unlike the others may miss this share of each class.
_SLACK = 0.025
# A strong feature often separates few trials without a fault. That is unlikely only if at least so
# many trials of normal classes would overlap.
_LEAST_OVERLAP = 4.5
_EEG_WORDS = {"delta", "theta", "alpha", "mu", "beta", "gamma", "eeg", "ch", "channel", "hz", "csp"}


def giveaways(
    X: Float[np.ndarray, "trials features"],
    labels: Numbers,
    names: Sequence[str],
    vouched: Collection[str] = (),
) -> list[int]:
    """Return the indices of the columns that give the labels away. If all do, return none."""
    is_open = np.array([name not in vouched and not _is_named_like_eeg(name) for name in names])
    if not is_open.any() or len(np.unique(labels)) < 2 or np.isnan(X).all(axis=0).any():
        return []
    is_odd = is_open & _is_named_unlike_most(names)
    found = [
        column
        for column in np.flatnonzero(is_open & _has_cut(X, labels, 0)).tolist()
        if is_odd[column] or _was_cut(X[:, column], labels)
    ]
    for column in np.flatnonzero(is_odd).tolist():
        values = X[:, column]
        if _has_cut(values[:, None], labels, _SLACK).item() or _is_a_code(values, labels):
            found.append(column)
    return sorted(set(found)) if len(set(found)) < len(names) else []


def halves(target: Float[np.ndarray, " trials"]) -> Numbers:
    """Part a continuous target at its median. A column that repeats it gives those away too."""
    return (target > np.median(target)).astype(int)


def left_out_note(names: Iterable[str], way_to_keep: str) -> str:
    return (
        f"Left out {listed(map(repr, names))}: the labels follow from such a column alone, so it "
        f"may be no EEG. If it is a real feature, {way_to_keep}."
    )


def _is_named_like_eeg(name: str) -> bool:
    has_word = not _EEG_WORDS.isdisjoint(words_in(name))
    return has_word or channel_and_band(name) is not None


def _is_named_unlike_most(names: Sequence[str]) -> Bool[np.ndarray, " features"]:
    """Whether each name belongs to no family of names.

    Features come in families, as `f12` or `C3_mu` do. A rating or an age stands alone.
    """
    forms = [
        "" if _is_named_like_eeg(name) or is_electrode(name) else re.sub(r"\d+", "0", name)
        for name in names
    ]
    counts = Counter(forms)
    is_alone = np.array([bool(form) and counts[form] == 1 for form in forms])
    return is_alone & (2 * is_alone.sum() < len(names))


def _has_cut(
    X: Float[np.ndarray, "trials features"], labels: Numbers, slack: float
) -> Bool[np.ndarray, " features"]:
    """Whether a threshold on each column parts some classes from the others, beyond chance."""
    classes, sizes = np.unique(labels, return_counts=True)
    n_missed = (slack * sizes).astype(int)
    lows, highs = np.empty((2, len(classes), X.shape[1]))
    for index, (label, n_off) in enumerate(zip(classes, n_missed, strict=True)):
        values = X[labels == label]
        if n_off:
            values = np.sort(values, axis=0)[n_off:-n_off]
        lows[index], highs[index] = np.fmin.reduce(values), np.fmax.reduce(values)
    order = lows.argsort(axis=0)
    reach = np.maximum.accumulate(np.take_along_axis(highs, order, 0))[:-1]
    is_cut = reach < np.take_along_axis(lows, order, 0)[1:]
    n_below = sizes[order].cumsum(axis=0)[:-1]
    n_ways = scipy.special.comb(len(labels), n_below) / scipy.special.comb(
        len(labels), min(n_missed.sum(), 10)
    )
    return np.any(is_cut & (n_ways > len(classes) * X.shape[1] / _BY_CHANCE), axis=0)


def _was_cut(values: Float[np.ndarray, " trials"], labels: Numbers) -> bool:
    """Whether the classes meet at their border. Two classes that a strong feature separates thin
    out there, but a threshold runs through the thick of the values."""
    is_known = np.isfinite(values)
    order = values[is_known].argsort(kind="stable")
    ordered = values[is_known][order]
    classes = labels[is_known][order]
    if len(distinct := np.unique(ordered)) <= len(ordered) / 3:
        return len(distinct) > 2 and not np.any(distinct % 1)
    lasts = [np.flatnonzero(classes == label)[-1] for label in np.unique(classes)]
    borders = [
        last for last in lasts if np.isin(classes[last + 1 :], classes[: last + 1]).sum() == 0
    ]
    usual = 5 * np.ptp(ordered) / len(ordered)
    return any(
        ordered[last + 3] - ordered[last - 2] < 2 * usual
        and _expected_overlap(ordered[: last + 1], ordered[last + 1 :]) > _LEAST_OVERLAP
        for last in borders
        if 2 <= last < len(ordered) - 3
    )


def _expected_overlap(below: Float[np.ndarray, " n"], above: Float[np.ndarray, " m"]) -> float:
    """Return how many of these values would cross the border, if each side were normal."""
    distance = (above.mean() - below.mean()) / (below.std(ddof=1) + above.std(ddof=1))
    return float((len(below) + len(above)) * scipy.special.ndtr(-distance))


def _is_a_code(values: Float[np.ndarray, " trials"], labels: Numbers) -> bool:
    """Whether a column repeats a few values, each of one class, as a stimulus's code or an age
    does."""
    n_repeats = len(values) - len(np.unique(values))
    return n_repeats >= max(len(values) / 2, 20) and has_one_class_each(
        np.nan_to_num(values), labels
    )
