"""Compare methods two at a time."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, unknown
from jaxsel.stats.base import Undefined, checked_scores, rounded
from jaxsel.stats.means import one_sample_t

_COLUMNS = (
    *("first", "second", "n", "difference", "low", "high", "t", "p", "p_holm", "cohen_d"),
    *("wilcoxon_p", "wilcoxon_p_holm", "rank_biserial"),
)
_MOST_ENUMERATED = 13


def holm(pvalues: ArrayLike) -> Float[np.ndarray, " tests"]:
    """Return the p-values with Holm's correction for their number.

    Args:
        pvalues: The p-value of each test. NaN stands for a test that was not made, and stays.

    Examples:
        >>> import jaxsel
        >>> jaxsel.stats.holm([0.01, 0.04, 0.03]).round(2).tolist()
        [0.03, 0.06, 0.06]
    """
    # With pandas 2.2, `np.array` may not copy a column.
    adjusted = np.array(pvalues, float, ndmin=1).copy()
    if adjusted.ndim != 1 or np.any((adjusted < 0) | (adjusted > 1)):
        raise InputError("pvalues must be a list of numbers from 0 to 1")
    order = np.argsort(adjusted)[: np.sum(~np.isnan(adjusted))]
    scaled = adjusted[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted


def paired_tests(frame: Any, control: Hashable | None = None) -> pd.DataFrame:
    """Compare methods by paired t and Wilcoxon tests, with Holm's correction over the pairs.

    Args:
        frame: A row per subject and a column per method. A pair uses the rows that have both.
        control: Compare each other method with this one only.

    Returns:
        A row per pair: `first`, `second`, `n`; the mean `difference` of first less second, from
        `low` to `high`; `t`, `p`, `p_holm` and `cohen_d`; `wilcoxon_p`, `wilcoxon_p_holm` and
        `rank_biserial`. What the data leave undefined is NaN.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> scores = pd.DataFrame(
        ...     {"a": [0.8, 0.7, 0.9, 0.6], "b": [0.7, 0.6, 0.8, 0.65], "c": [0.6, 0.5, 0.7, 0.55]}
        ... )
        >>> tests = jaxsel.stats.paired_tests(scores, control="a")
        >>> tests[["first", "second", "difference", "p_holm"]].round(4)
          first second  difference  p_holm
        0     a      b      0.0625  0.1942
        1     a      c      0.1625  0.0453
    """
    scores = checked_scores(frame)
    pairs = pairs_of(scores.columns.tolist(), control)
    if len(scores) < 2:
        raise Undefined(f"a paired test needs at least 2 subjects, and has {len(scores)}")
    scale = float(np.nanmax(np.abs(scores.to_numpy()), initial=0))
    rows = []
    for first, second in pairs:
        differences = rounded((scores[first] - scores[second]).dropna().to_numpy(), scale)
        row = {"first": first, "second": second, "n": len(differences)}
        rows.append(row | (_paired(differences) if len(differences) else {}))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.assign(p_holm=holm(table.p), wilcoxon_p_holm=holm(table.wilcoxon_p))


def wins(frame: Any, margin: float = 0.005) -> pd.DataFrame:
    """Count the `wins`, `ties` and `losses` of each method, the `first`, against each `second`.

    Args:
        frame: A row per subject or data set, and a column per method. Higher is better.
        margin: Scores that differ by no more than this tie.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> scores = pd.DataFrame(
        ...     {"a": [0.8, 0.7, 0.9, 0.6], "b": [0.7, 0.6, 0.8, 0.65], "c": [0.6, 0.5, 0.7, 0.55]}
        ... )
        >>> jaxsel.stats.wins(scores[["a", "b"]])
          first second  wins  ties  losses
        0     a      b     3     0       1
        1     b      a     1     0       3
    """
    scores = checked_scores(frame)
    pairs_of(scores.columns.tolist(), None)
    rows = []
    for first, second in permutations(scores.columns, 2):
        gaps = (scores[first] - scores[second]).dropna().round(9).to_numpy()
        counts = gaps > margin, np.abs(gaps) <= margin, gaps < -margin
        rows.append((first, second, *map(np.count_nonzero, counts)))
    return pd.DataFrame(rows, columns=["first", "second", "wins", "ties", "losses"])


def pairs_of(methods: Sequence[Any], control: Hashable | None) -> list[tuple[Any, Any]]:
    """Return all pairs of methods, or only those of the control with each other one."""
    if len(methods) < 2:
        raise Undefined(f"a comparison needs at least 2 methods, and has {len(methods)}")
    if control is None:
        return list(combinations(methods, 2))
    if control not in methods:
        raise InputError(unknown("method", control, map(str, methods)))
    return [(control, other) for other in methods if other != control]


def _paired(differences: Float[np.ndarray, " subjects"]) -> dict[str, float]:
    row = {"difference": float(differences.mean())}
    with suppress(Undefined):
        test = one_sample_t(differences)
        row |= {"low": test.low, "high": test.high, "t": test.statistic, "p": test.pvalue}
        row["cohen_d"] = test.effect_size
    unequal = differences[differences != 0]
    if len(unequal):
        ranks = scipy.stats.rankdata(np.abs(unequal))
        row["rank_biserial"] = float(np.sign(unequal) @ ranks / ranks.sum())
        row["wilcoxon_p"] = _wilcoxon_p(np.sign(unequal) * ranks)
    return row


def _wilcoxon_p(signed_ranks: Float[np.ndarray, " subjects"]) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test.

    For few subjects it tries every choice of signs. SciPy does that too where ranks tie, but takes
    a second.
    """
    if len(signed_ranks) > _MOST_ENUMERATED:
        return float(scipy.stats.wilcoxon(signed_ranks).pvalue)
    sums = np.zeros(1)
    for rank in signed_ranks:
        sums = np.r_[sums - rank, sums + rank]
    return float(np.mean(np.abs(sums) >= abs(signed_ranks.sum())))
