"""Find the trials that must stay in one fold, because they are alike for other reasons than their
class."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int, Shaped

from jaxsel.data.signals.row_order import is_order_of_recording

Numbers: TypeAlias = Int[np.ndarray, " trials"]
# A trial's first sample and the one after its last, on an axis that all trials share.
Spans: TypeAlias = Int[np.ndarray, "trials 2"]

KEPT_TOGETHER = "Trials that overlap, or come from one source trial or block, stay in one fold"
# Stores hold this text as a caveat.
NO_HONEST_SPLIT = (
    "The classes were recorded in blocks, and one class has only a single block, so no honest "
    "split exists: the score may come from drift between the blocks, not from the classes. "
    "Record each class in several blocks."
)
# A chain of overlapping trials that holds more than this share is cut into pieces of that share.
_LONGEST_CHAIN = 0.25
_PIECE = 0.1
# A class with fewer trials is rare: the usual five folds cannot all test it.
FEW_TRIALS = 5


class Blocks(NamedTuple):
    numbers: Numbers | None = None
    spans: Spans | None = None  # only if trials of different blocks overlap
    caveats: Sequence[str] = ()
    notes: Sequence[str] = ()


def find_blocks(
    labels: Numbers,
    runs: Shaped[np.ndarray, " trials"],
    sources: Sequence[Shaped[np.ndarray, " trials"]] = (),
    spans: Spans | None = None,
    times: Float[np.ndarray, " trials"] | None = None,
    X: Float[np.ndarray, "trials features"] | None = None,
) -> Blocks:
    """Join the trials that overlap or share one of `sources`, a streak of one class, or a run that
    is tied to its classes. A streak counts if `times` give the order of recording, or else if
    the rows of X show that they are in that order."""
    if len(np.unique(labels)) < 2:
        return Blocks()
    blocks = np.arange(len(labels))
    is_honest = True
    if spans is not None:
        blocks = _pieces(spans, labels, only_between_classes=True)
        if not can_split(blocks, labels) and np.bincount(labels)[labels].min() > 1:
            blocks = _pieces(spans, labels, only_between_classes=False)
            is_honest = False

    def join(groups: np.ndarray) -> None:
        nonlocal blocks, is_honest
        together = joined(blocks, groups)
        if len(np.unique(groups)) > 1 and together.max() < blocks.max():
            if can_split(together, labels):
                blocks = together
            else:
                is_honest = False

    for each in sources:
        join(each)
    order = np.lexsort((np.arange(len(labels)) if times is None else times, numbered(runs)))
    if _has_long_streaks(labels[order], runs[order]):
        streaks = class_streaks(labels[order], runs[order])[np.argsort(order)]
        if times is not None or (X is not None and _are_recorded(X, labels, runs, streaks, blocks)):
            join(streaks)
    if is_tied(runs, labels):
        join(runs)

    caveats = [] if is_honest else [NO_HONEST_SPLIT]
    if spans is None or joined(blocks, _chains(spans)).max() == blocks.max():
        return Blocks(blocks if blocks.max() + 1 < len(blocks) else None, None, caveats)
    return Blocks(blocks, np.unique(spans, return_inverse=True)[1].reshape(-1, 2), caveats)


def source_groups(
    values: np.ndarray, runs: np.ndarray, labels: Numbers, names_trials: bool
) -> Numbers:
    """Group the rows by an identifier, if rows with one value stand together or have one class.

    A window's number within its trial does neither. Trials may be numbered anew in each class.
    """
    groups = numbered(runs, values)
    if len(np.unique(values)) < 2:
        return np.arange(len(values))
    if _streaks(groups)[-1] == groups.max() or has_one_class_each(groups, labels):
        return groups
    return numbered(groups, labels) if names_trials else np.arange(len(values))


def kept_together(blocks: Numbers) -> str:
    return f"{KEPT_TOGETHER}: there are {len(np.unique(blocks))} such blocks"


def numbered(*columns: Shaped[np.ndarray, " trials"]) -> Numbers:
    """Number each combination of values, in the order in which they first occur."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        numbers = pd.factorize(numbers * (len(numbers) + 1) + pd.factorize(column)[0])[0]
    return numbers


def joined(first: np.ndarray, second: np.ndarray) -> Numbers:
    """Return the smallest groups that keep the groups of both groupings whole."""
    n = len(first)
    first, second = numbered(first), numbered(second)
    links = scipy.sparse.coo_array((np.ones(n), (first, n + second)), shape=(2 * n, 2 * n))
    return numbered(scipy.sparse.csgraph.connected_components(links, directed=False)[1][first])


def fewest_blocks(blocks: Numbers, labels: Numbers) -> int:
    """Return the fewest blocks of any class. A rare class does not count beside two that are not
    rare, so that it neither limits their folds nor lets their blocks be cut."""
    pairs = np.unique(np.c_[labels, blocks], axis=0)
    counts = np.unique(pairs[:, 0], return_counts=True)[1]
    is_common = np.unique(labels, return_counts=True)[1] >= FEW_TRIALS
    return int((counts[is_common] if is_common.sum() >= 2 else counts).min())


def can_split(blocks: Numbers, labels: Numbers) -> bool:
    return fewest_blocks(blocks, labels) > 1


def has_one_class_each(groups: np.ndarray, labels: Numbers) -> bool:
    return bool(numbered(groups, labels).max() == numbered(groups).max())


def is_tied(groups: np.ndarray, labels: Numbers) -> bool:
    """Whether some classes never share a group with the others, so that the group tells them."""
    return bool(joined(groups, labels).any())


def rows_apart(
    spans: Spans | None, test: Int[np.ndarray, " test"], n_trials: int
) -> Int[np.ndarray, " train"]:
    """Return the rows that are not test trials and overlap none."""
    others = np.delete(np.arange(n_trials), test)
    if spans is None:
        return others
    n_begun = np.searchsorted(np.sort(spans[test, 0]), spans[others, 1], "left")
    n_ended = np.searchsorted(np.sort(spans[test, 1]), spans[others, 0], "right")
    return others[n_begun == n_ended]


def _chains(spans: Spans) -> Numbers:
    order = np.argsort(spans[:, 0], kind="stable")
    is_new = spans[order[1:], 0] >= np.maximum.accumulate(spans[order[:-1], 1])
    return np.r_[0, np.cumsum(is_new)][np.argsort(order)]


def _pieces(spans: Spans, labels: Numbers, only_between_classes: bool) -> Numbers:
    """Group overlapping trials, and cut long chains of them into pieces.

    A fast stream of stimuli is one chain, which leaves nothing to test unless it is cut.
    """
    chains = _chains(spans)
    order = np.argsort(spans[:, 0], kind="stable")
    n = len(labels)
    size = max(_PIECE * n, 1)
    if only_between_classes:
        streaks = _streaks(numbered(chains, labels)[order])
        places = np.searchsorted(streaks, streaks)[np.argsort(order)]
        is_long = np.bincount(chains)[chains] > _LONGEST_CHAIN * n
        pieces = numbered(chains, places // size * is_long)
        return pieces if can_split(pieces, labels) else numbered(chains, places * is_long)
    places = pd.Series(labels[order]).groupby(labels[order]).cumcount().to_numpy()
    return numbered(chains, labels, 5 * places[np.argsort(order)] // np.bincount(labels)[labels])


def class_streaks(labels: Numbers, runs: np.ndarray) -> Numbers:
    """Number the series of consecutive trials that have one class and one run."""
    return _streaks(numbered(runs, labels))


def _streaks(values: Numbers) -> Numbers:
    return np.r_[0, np.cumsum(values[1:] != values[:-1])]


def _has_long_streaks(labels: Numbers, runs: np.ndarray) -> bool:
    """Whether the class changes far less often than it would in a random order of each run."""
    counts = pd.crosstab(runs, labels).to_numpy()
    sizes = counts.sum(axis=1)
    expected = np.sum(sizes - np.sum(counts**2, axis=1) / sizes)
    is_pair = runs[1:] == runs[:-1]
    n_changes = np.sum(is_pair & (labels[1:] != labels[:-1]))
    chance = scipy.stats.binom.cdf(n_changes, is_pair.sum(), expected / max(is_pair.sum(), 1))
    return bool(n_changes < 0.7 * expected and chance < 1e-4)


def _are_recorded(
    X: Float[np.ndarray, "trials features"],
    labels: Numbers,
    runs: np.ndarray,
    streaks: Numbers,
    blocks: Numbers,
) -> bool:
    """Whether the streaks are blocks of a recording. Rows that are joined already count as one."""
    sources = numbered(streaks, blocks)
    firsts = np.unique(sources, return_index=True)[1]
    order = streaks[firsts].argsort(kind="stable")
    means = pd.DataFrame(X).groupby(sources).mean().to_numpy()[order]
    rows = firsts[order]
    return is_order_of_recording(means, numbered(labels)[rows], numbered(runs)[rows], streaks[rows])
