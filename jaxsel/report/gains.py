"""The gain of one score over another, with its interval and its test."""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxsel.report.formatting import Scale, p_is
from jaxsel.stats import Undefined, holm, summarize
from jaxsel.stats.means import of_accuracies, t_pvalue, t_reach
from jaxsel.stats.runs import is_of_a_target, n_tested, possible

# A t test over fewer subjects has next to no power, and cannot be checked for its assumptions.
FEWEST_SUBJECTS = 5


def are_few(n_subjects: int) -> bool:
    return 1 < int(n_subjects) < FEWEST_SUBJECTS


def estimates(runs: pd.DataFrame) -> pd.DataFrame:
    """Summarize the runs like `summarize`, but test a few subjects on their own folds or trials.

    The result then holds for those people, and says nothing of others.
    """
    table = summarize(runs)
    if not any(map(are_few, table.n_subjects)):
        return table
    for method, own in runs.groupby("method", sort=False):
        if are_few(table.n_subjects[method]):
            low, high, _ = _within_subjects(own.assign(baseline=0.0))
            if not np.isnan(low):
                table.loc[method, ["held_out_low", "held_out_high"]] = possible(low, high, own)
            table.loc[method, ["gain_low", "gain_high", "gain_p"]] = _within_subjects(own)
        else:
            table.loc[method, "gain_p"] = summarize(own).gain_p.item()
    return table.assign(gain_p=holm(table.gain_p))


def evidence(row: pd.Series, scale: Scale, correction: str = "") -> str:
    """Return the interval and p value of a row of `estimates` in brackets, if it was tested."""
    if np.isnan(row.gain_p):
        return ""
    test = f"{p_is(row.gain_p)}{correction}"
    if np.isnan(row.gain_low):
        return f" ({test})"
    return f" (95% interval {scale.signed(row.gain_low)} to {scale.signed(row.gain_high)}; {test})"


def _within_subjects(runs: pd.DataFrame) -> tuple[float, float, float]:
    """Return the interval and p value of the subjects' mean gain.

    The degrees of freedom are Satterthwaite's approximation.
    """
    each = [_own_gain(own) for _, own in runs.dropna(subset="baseline").groupby("subject")]
    means, variances, dfs = np.reshape(each, (-1, 3)).T
    if not variances.any():
        return np.nan, np.nan, np.nan
    df = variances.sum() ** 2 / np.sum(variances**2 / dfs)
    mean = means.mean()
    error = np.sqrt(variances.sum()) / len(means)
    reach = error * t_reach(df)
    return mean - reach, mean + reach, t_pvalue(mean / error, df)


def _own_gain(runs: pd.DataFrame) -> tuple[float, float, int]:
    """Return one subject's mean gain, its variance and its degrees of freedom."""
    scores = runs.groupby("split")[["held_out", "baseline"]].mean()
    gains = (scores.held_out - scores.baseline).round(11)
    with suppress(Undefined):
        test = of_accuracies(gains, runs.n_test.sum() / runs.n_train.sum(), n_tested(runs))
        error = (test.high - test.mean) / t_reach(test.df)
        return test.mean, error**2, test.df
    if is_of_a_target(runs):
        return gains.mean(), 0, 1
    # With one split, or no spread, the trials count. Leaving out their pairing is cautious.
    n_trials = int(runs.groupby("seed").n_test.sum().max())
    shares = scores.mean()
    return gains.mean(), (shares * (1 - shares)).sum() / n_trials, max(n_trials - 1, 1)
