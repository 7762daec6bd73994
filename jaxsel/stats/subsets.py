"""How often features are kept, and how much repeated searches agree."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.special
from numpy.typing import ArrayLike

from jaxsel.base.checks import look_up
from jaxsel.stats.base import ALPHA, Undefined, check_columns
from jaxsel.stats.runs import method_names


class Stability(NamedTuple):
    value: float  # 1 for equal subsets, and about 0 for random ones
    low: float
    high: float


def stability(supports: ArrayLike) -> Stability:
    """The index of Nogueira, Sechidis and Brown (2018), with their asymptotic interval.

    `supports` is a mask with features along its last axis, such as `evaluate(...).supports`. The
    interval takes subsets as independent. Folds share trials, so theirs agree more than those of
    new recordings would.
    """
    given = np.asarray(supports)
    if given.ndim < 2 or not given.shape[-1] or not np.isin(given, (0, 1)).all():
        raise ValueError("supports must be a mask of subsets x features")
    masks = given.reshape(-1, given.shape[-1]).astype(float)
    n, d = masks.shape
    if n < 3:
        raise Undefined(f"stability needs at least 3 subsets, and has {n}")
    frequency, shares, share = masks.mean(axis=0), masks.mean(axis=1), masks.mean()
    if share in (0, 1):
        raise Undefined("stability is undefined where every subset keeps everything, or nothing")
    at_random = share * (1 - share)
    value = 1 - masks.var(axis=0, ddof=1).mean() / at_random
    by_size = value / 2 * (2 * shares * share - shares - share + 1) - shares * share
    influence = (masks @ frequency / d + by_size) / at_random
    reach = scipy.special.ndtri(1 - ALPHA / 2) * 2 * np.sqrt(influence.var() / n)
    return Stability(float(value), float(value - reach), min(float(value + reach), 1.0))


def selection_frequency(selected: pd.DataFrame, by: str = "feature") -> pd.DataFrame:
    """The share of searches that kept a feature, as a mean over subjects and over the features of
    each `feature`, `channel` or `band`. There is a column per method.

    `selected` is the table of `selected.csv`.
    """
    look_up("unit", by, dict.fromkeys(("feature", "channel", "band")))
    check_columns(selected, (by, "frequency"))
    methods = method_names(selected)
    means = selected.groupby([by, methods], sort=False).frequency.mean().unstack()
    return means.reindex(index=selected[by].unique(), columns=methods.unique())
