"""Notice a target that drifts, whose trials would be predicted by their neighbours in time."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxsel.data.signals.blocks import Spans, numbered
from jaxsel.selection.trials import Trials

# Independent trials correlate with their successors by less than so many standard errors.
_STANDARD_ERRORS = 3
# Few trials cannot show that much, and so this correlation is always enough.
_ENOUGH = 0.4
# The gap ends where the target has lost half of its correlation, or at this share of the trials.
_WIDEST_GAP = 0.03
_MOST_COLUMNS = 200


def with_drift(trials: Trials, runs: np.ndarray | None = None) -> Trials:
    """Mark trials whose target drifts or whose samples overlap, so that their folds are contiguous.
    Their spans then reach over the gap. The rows of each run must be in the order of recording."""
    if trials.target is None:
        return trials
    n_trials = len(trials.target)
    numbers = np.zeros(n_trials, int) if runs is None else numbered(runs)
    order = np.argsort(numbers, kind="stable")
    firsts = order[_is_first_of_its_value(trials)[order]]
    gap = _gap(trials.take(firsts), numbers[firsts])
    if gap and len(firsts) < n_trials:  # The blocks drift, but a gap counts trials.
        gap = _gap(trials.take(order), numbers[order])
    if not (gap := max(gap, _n_overlapped(trials.spans))):
        return trials
    places = np.argsort(order) + (gap + 1) * numbers
    return trials._replace(spans=np.c_[places, places + gap + 1], drifts=True)


def gap_of(trials: Trials) -> int:
    """Return how many trials lie between those that a fold tests and those that it trains on."""
    return int(np.ptp(trials.spans[0])) - 1 if trials.drifts and trials.spans is not None else 0


def _is_first_of_its_value(trials: Trials) -> Bool[np.ndarray, " trials"]:
    """Count a block with one value, such as a person's age, once. Folds keep it whole anyway."""
    if trials.blocks is None:
        return np.ones(len(trials.labels), bool)
    return ~pd.DataFrame({"block": trials.blocks, "value": trials.target}).duplicated().to_numpy()


def _gap(trials: Trials, runs: Int[np.ndarray, " trials"]) -> int:
    assert trials.target is not None
    ranks = pd.Series(trials.target).rank().to_numpy()[:, None]
    limit = min(_STANDARD_ERRORS / np.sqrt(len(runs)), _ENOUGH)
    first = _correlation(ranks, runs, 1)
    if first <= limit or (_is_sorted(trials.target) and _left_over(trials, runs) <= limit):
        return 0
    widest = max(int(_WIDEST_GAP * len(runs)), 1)
    lags = np.unique(np.geomspace(1, widest, 24).round().astype(int)).tolist()
    return next((lag for lag in lags if _correlation(ranks, runs, lag + 1) < first / 2), widest)


def _correlation(
    values: Float[np.ndarray, "trials columns"], runs: Int[np.ndarray, " trials"], lag: int
) -> float:
    """Return the columns' mean correlation with their own values `lag` trials later."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    is_pair = runs[lag:] == runs[:-lag]
    variances = np.mean(centred**2, axis=0)
    if not is_pair.any() or not variances.any():
        return 0
    products = np.mean((centred[lag:] * centred[:-lag])[is_pair], axis=0)
    return float(np.mean(products[variances > 0] / variances[variances > 0]))


def _is_sorted(target: Float[np.ndarray, " trials"]) -> bool:
    steps = np.diff(target)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _left_over(trials: Trials, runs: Int[np.ndarray, " trials"]) -> float:
    """Return how alike neighbouring rows are, beyond what their targets explain. In a table that
    was only sorted by its target, they are not."""
    assert trials.target is not None
    table = trials.as_table()
    ranks = pd.DataFrame(table[:, :: -(-table.shape[1] // _MOST_COLUMNS)]).rank().fillna(0)
    places = pd.Series(trials.target).rank(pct=True).to_numpy()
    curves = np.polynomial.legendre.legvander(2 * places - 1, 3)
    return _correlation(ranks.to_numpy() - curves @ np.linalg.lstsq(curves, ranks)[0], runs, 1)


def _n_overlapped(spans: Spans | None) -> int:
    """Return the most later trials that share samples with any one."""
    if spans is None:
        return 0
    starts, ends = spans[np.argsort(spans[:, 0], kind="stable")].T
    return int(np.max(starts.searchsorted(ends) - np.arange(len(starts)))) - 1
