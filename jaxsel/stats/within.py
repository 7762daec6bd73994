"""Statistics within each subject or data set, over its runs.

These runs reuse the same rows, so what is found here holds for those rows and not for new ones.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxsel.base.checks import InputError
from jaxsel.stats.base import ALPHA, Undefined, check_columns
from jaxsel.stats.pairs import paired_tests, pairs_of
from jaxsel.stats.runs import with_method

_LOWER_IS_BETTER = "best_cost", "n_selected", "n_units", "n_evaluations", "seconds", "rmse"
_SIGN_COLUMNS = "subject", "first", "second", "n", "difference", "p", "p_holm", "sign"


def describe(results: pd.DataFrame, column: str = "held_out") -> pd.DataFrame:
    """Return the mean, standard deviation, best and worst of each method's runs on each data set.

    A run is one seed and fold. Runs share rows, so `std` is their spread and gives no standard
    error. The best run is the highest, but the lowest of `best_cost`, `n_selected`, `n_units`,
    `n_evaluations`, `seconds` and `rmse`.

    Args:
        results: The rows of `results.csv`.
        column: What to describe. Of the scores, `search_score` and `best_cost` are optimistic.

    Returns:
        A row per `subject` and `method`, with `n`, `mean`, `std`, `best` and `worst`.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> results = pd.DataFrame(
        ...     {"subject": "wine", "optimizer": "ga", "best_cost": [0.02, 0.04, 0.06]}
        ... )
        >>> jaxsel.stats.describe(results, "best_cost").loc["wine", "ga"].round(2).to_dict()
        {'n': 3.0, 'mean': 0.04, 'std': 0.02, 'best': 0.02, 'worst': 0.06}
    """
    runs = _checked(results, column)
    best, worst = ("max", "min") if direction(column) > 0 else ("min", "max")
    by_method = runs.groupby(["subject", "method"], sort=False)[column]
    return by_method.agg(n="count", mean="mean", std="std", best=best, worst=worst)


def signs(
    results: pd.DataFrame, column: str = "held_out", control: str | None = None
) -> pd.DataFrame:
    """Compare one method with each other one on each data set, by Wilcoxon's signed-rank test.

    A pair is the two methods' results on one outer split, and seeds that share a split are averaged
    first. Holm's correction runs over the comparisons of one data set. The splits reuse its rows,
    so a sign says that a difference repeats on these rows, and not that it holds for new ones.

    Args:
        results: The rows of `results.csv`. It needs `subject` and `split`.
        column: What to compare. `describe` says for which columns lower is better.
        control: The reference. By default it is the first method that has values in this column.

    Returns:
        A row per `subject` and `second` method: the control as `first`, the `n` pairs, their mean
        `difference` of first less second, `p`, `p_holm` and the `sign`. That is `+` where the
        control is significantly better, `-` where it is worse, and otherwise `=`. It is missing
        where the pairs are too few for any difference to be significant.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> scores = [0.81, 0.82, 0.83, 0.84, 0.85, 0.86] + [0.8] * 6
        >>> results = pd.DataFrame({"optimizer": ["lade"] * 6 + ["ga"] * 6, "held_out": scores})
        >>> results = results.assign(subject="wine", split=[*range(6)] * 2)
        >>> jaxsel.stats.signs(results)[["subject", "first", "second", "n", "p_holm", "sign"]]
          subject first second  n   p_holm sign
        0    wine  lade     ga  6  0.03125    +
    """
    runs = _checked(results, column, "split").dropna(subset=column)
    methods = runs.method.unique().tolist()
    pairs = pairs_of(methods, next(iter(methods), None) if control is None else control)
    means = runs.groupby(["subject", "split", "method"], sort=False)[column].mean().unstack()
    tables = [
        _signs_of(means.loc[subject, methods], pairs, direction(column)).assign(subject=subject)
        for subject in runs.subject.unique()
    ]
    return pd.concat(tables, ignore_index=True).reindex(columns=_SIGN_COLUMNS)


def direction(column: str) -> int:
    """Return 1 if higher values of this column are better, and -1 if lower ones are."""
    return -1 if column in _LOWER_IS_BETTER else 1


def fewest_pairs(n_comparisons: int) -> int:
    """Return how many pairs it takes for a sign. With n pairs, the least p-value is 2 / 2^n."""
    return int(np.log2(2 * max(n_comparisons, 1) / ALPHA)) + 1


def _signs_of(scores: pd.DataFrame, pairs: list[tuple[str, str]], better: int) -> pd.DataFrame:
    """Test one data set's scores, which have a row per split and a column per method."""
    with suppress(Undefined):
        tests = paired_tests(scores, pairs[0][0])
        p = tests.wilcoxon_p
        p_holm = tests.wilcoxon_p_holm
        # The ranks decide the side, since one outlier can give the mean the other sign.
        sides = np.where(better * tests.rank_biserial > 0, "+", "-")
        sign = pd.Series(np.where(p_holm < ALPHA, sides, "="))
        is_decided = (sign != "=") | (tests.n >= fewest_pairs(p.count()))
        return tests.assign(p=p, p_holm=p_holm, sign=sign.where(is_decided))
    gaps = [(first, second, scores[first] - scores[second]) for first, second in pairs]
    rows = [(first, second, gap.count(), gap.mean()) for first, second, gap in gaps]
    return pd.DataFrame(rows, columns=_SIGN_COLUMNS[1:5])


def _checked(results: pd.DataFrame, column: str, *others: str) -> pd.DataFrame:
    check_columns(results, ("subject", column, *others))
    if not pd.api.types.is_numeric_dtype(results[column]):
        raise InputError(f"the column {column} does not hold numbers")
    return with_method(results)
