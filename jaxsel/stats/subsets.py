"""How often features are kept, and how much repeated searches agree."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.special
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, look_up
from jaxsel.stats.base import ALPHA, Undefined, check_columns
from jaxsel.stats.runs import method_names


class Stability(NamedTuple):
    """How much subsets agree.

    Attributes:
        value: 1 for equal subsets, and about 0 for random ones.
        low: The lower end of its interval.
        high: The upper end.
    """

    value: float
    low: float
    high: float


def stability(supports: ArrayLike) -> Stability:
    """Measure how much subsets agree, by the index of Nogueira, Sechidis and Brown (2018).

    Their asymptotic interval takes subsets as independent. Folds share trials, so theirs agree more
    than those of new recordings would.

    Args:
        supports: At least three masks with features along the last axis, such as
            `evaluate(...).supports`.

    Examples:
        >>> import jaxsel
        >>> subsets = [[1, 1, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0]]
        >>> round(jaxsel.stats.stability(subsets).value, 3)
        0.333
    """
    given = np.asarray(supports)
    if given.ndim < 2 or not given.shape[-1] or not np.isin(given, (0, 1)).all():
        raise InputError("supports must be a mask of subsets x features")
    masks = given.reshape(-1, given.shape[-1]).astype(float)
    n, d = masks.shape
    if n < 3:
        raise Undefined(f"stability needs at least 3 subsets, and has {n}")
    frequency = masks.mean(axis=0)  # of each feature
    shares = masks.mean(axis=1)  # that each subset keeps
    share = masks.mean()
    if share in (0, 1):
        raise Undefined("stability is undefined where every subset keeps everything, or nothing")
    at_random = share * (1 - share)
    value = 1 - masks.var(axis=0, ddof=1).mean() / at_random
    by_size = value / 2 * (2 * shares * share - shares - share + 1) - shares * share
    influence = (masks @ frequency / d + by_size) / at_random
    margin = scipy.special.ndtri(1 - ALPHA / 2) * 2 * np.sqrt(influence.var() / n)
    return Stability(float(value), float(value - margin), min(float(value + margin), 1.0))


def selection_frequency(selected: pd.DataFrame, by: str = "feature") -> pd.DataFrame:
    """Return the share of searches that kept each feature, with a column per method.

    The shares are means over the subjects. Of unrelated data sets, give the rows of one at a time:
    columns that share a name there are not the same feature.

    Args:
        selected: The rows of `selected.csv`.
        by: `"feature"`, or `"channel"` or `"band"` for the mean over the features of each.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> selected = pd.DataFrame(
        ...     {"optimizer": "lade", "channel": ["C3", "C3", "Cz"], "frequency": [1, 0.5, 0.2]}
        ... )
        >>> jaxsel.stats.selection_frequency(selected, by="channel")["lade"].to_dict()
        {'C3': 0.75, 'Cz': 0.2}
    """
    look_up("unit", by, dict.fromkeys(("feature", "channel", "band")))
    check_columns(selected, (by, "frequency"))
    methods = method_names(selected)
    means = selected.groupby([by, methods], sort=False).frequency.mean().unstack()
    return means.reindex(index=selected[by].unique(), columns=methods.unique())
