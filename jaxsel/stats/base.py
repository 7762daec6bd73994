"""The significance level, the checks of input and the rounding that all tests share.

What a usual `select` needs comes from `scipy.special`, since `scipy.stats` is slow to import.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, listed

ALPHA = 0.05
_DIGITS = 11


class Undefined(InputError):
    """The data are sound, but too few or too alike for this statistic.

    It is a `ValueError`. In a returned table, such a cell is NaN.

    Examples:
        >>> import jaxsel
        >>> try:
        ...     jaxsel.stats.one_sample_t([0.7])
        ... except jaxsel.stats.Undefined as error:
        ...     print(error)
        a t test needs at least 2 values, and has 1
    """


def rounded(
    values: Float[np.ndarray, "..."], scale: float | None = None
) -> Float[np.ndarray, "..."]:
    """Round away the last digits, so that means of the same accuracies in another order tie."""
    largest = np.nanmax(np.abs(values), initial=0) if scale is None else scale
    return np.round(values, _DIGITS - int(np.ceil(np.log10(largest)))) if largest else values


def checked_values(values: ArrayLike, name: str = "values") -> Float[np.ndarray, " units"]:
    array = np.asarray(values, float)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a list of finite numbers")
    return array


def checked_scores(frame: Any) -> pd.DataFrame:
    """Check a table of scores, with a column per method and NaN for a missing cell."""
    try:
        scores = pd.DataFrame(frame).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"scores must be numbers, with a column per method: {error}") from None
    if np.isinf(scores.to_numpy()).any():
        raise InputError("scores must be finite, or NaN where they are missing")
    if scores.columns.has_duplicates:
        raise InputError(f"two columns are named {scores.columns[scores.columns.duplicated()][0]}")
    return scores


def check_columns(table: pd.DataFrame, names: Iterable[str]) -> None:
    if missing := [name for name in names if name not in table]:
        raise InputError(f"the table has no column {listed(missing)}")
