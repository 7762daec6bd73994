"""Statistics of a table with a row per run, such as `results.csv`.

Subjects are the independent units, so seeds and folds are averaged first. One subject's units are
its distinct splits, with the corrected resampled t test, or else the trials of its one test set.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxsel.stats.base import ALPHA, Undefined, check_columns, rounded
from jaxsel.stats.means import TTest, of_accuracies
from jaxsel.stats.pairs import holm, paired_tests, pairs_of

METHOD_COLUMNS = "optimizer", "classifier", "settings"
OVER_SUBJECTS = "subjects"
OVER_SPLITS = "splits"
OVER_TRIALS = "trials"
_SPLIT = ["split", "n_train", "n_test"]
_SUMMARY = (
    *("n_subjects", "unit", "held_out", "held_out_low", "held_out_high", "baseline"),
    *("gain", "gain_low", "gain_high", "gain_p", "search_score"),
    *("optimism", "optimism_low", "optimism_high"),
)


def method_names(table: pd.DataFrame) -> pd.Series:
    """Name each row's method by its optimizer, and by its classifier and settings if those vary."""
    present = [name for name in METHOD_COLUMNS if name in table]
    parts = [table[name].astype(str) for name in present if table[name].nunique() > 1]
    if "optimizer" in table and table.optimizer.nunique() == 1:
        parts.insert(0, table.optimizer.astype(str))
    if not parts:
        return pd.Series("selection", table.index, name="method")
    return (parts[0].str.cat(parts[1:], sep=", ") if parts[1:] else parts[0]).rename("method")


def with_method(results: pd.DataFrame) -> pd.DataFrame:
    """Add the column `method`, unless the table has it."""
    return results if "method" in results else results.assign(method=method_names(results))


def by_subject(results: pd.DataFrame, column: str = "held_out") -> pd.DataFrame:
    """Return the mean over seeds and folds, with a row per subject and a column per method.

    Args:
        results: The rows of `results.csv`.
        column: The score to average.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> results = pd.DataFrame(
        ...     {
        ...         "subject": ["A", "B", "C"] * 2,
        ...         "optimizer": ["lade"] * 3 + ["ga"] * 3,
        ...         "held_out": [0.8, 0.7, 0.9, 0.7, 0.7, 0.7],
        ...     }
        ... )
        >>> jaxsel.stats.by_subject(results).loc["A"].to_dict()
        {'lade': 0.8, 'ga': 0.7}
    """
    check_columns(results, ("subject", column))
    methods = results.method if "method" in results else method_names(results)
    means = results.groupby(["subject", methods], sort=False)[column].mean().unstack()
    return means.reindex(index=results.subject.unique(), columns=methods.unique())


def summarize(results: pd.DataFrame) -> pd.DataFrame:
    """Return a row per method, with intervals for its `held_out` score, its `gain` over the
    `baseline`, and its `optimism`: search score less held-out score.

    `gain_p` has Holm's correction over the methods, and `unit` says what was counted as
    independent. What the data leave undefined is NaN.

    Args:
        results: The rows of `results.csv`. It needs `subject`, `seed`, `fold`, `split`, `n_train`,
            `n_test`, `held_out`, `baseline` and `search_score`.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> results = pd.DataFrame(
        ...     {
        ...         "subject": ["A", "B", "C"] * 2,
        ...         "optimizer": ["lade"] * 3 + ["ga"] * 3,
        ...         "held_out": [0.8, 0.7, 0.9, 0.7, 0.7, 0.7],
        ...     }
        ... )
        >>> results = results.assign(seed=0, fold=0, split=0, n_train=160, n_test=40)
        >>> summary = jaxsel.stats.summarize(results.assign(baseline=0.6, search_score=0.9))
        >>> summary.gain.round(2).to_dict()
        {'lade': 0.2, 'ga': 0.1}
    """
    runs = _checked(results, "baseline", "search_score")
    rows = {method: _summary(own) for method, own in runs.groupby("method", sort=False)}
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="method"), _SUMMARY)
    return table.assign(gain_p=holm(table.gain_p))


def compare(results: pd.DataFrame, control: str | None = None) -> pd.DataFrame:
    """Compare the methods' held-out scores in pairs, on the runs that both have.

    With several subjects the columns are those of `paired_tests`. With one, there is no Wilcoxon
    test, and `n` counts the splits.

    Args:
        results: The rows of `results.csv`. It needs `subject`, `seed`, `fold`, `split`, `n_train`,
            `n_test` and `held_out`.
        control: Compare each other method with this one only.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> results = pd.DataFrame(
        ...     {
        ...         "subject": ["A", "B", "C"] * 2,
        ...         "optimizer": ["lade"] * 3 + ["ga"] * 3,
        ...         "held_out": [0.8, 0.7, 0.9, 0.7, 0.7, 0.7],
        ...     }
        ... )
        >>> results = results.assign(seed=0, fold=0, split=0, n_train=160, n_test=40)
        >>> jaxsel.stats.compare(results)[["first", "second", "n", "difference", "p"]].round(3)
          first second  n  difference      p
        0  lade     ga  3         0.1  0.225
    """
    runs = _checked(results)
    place = ["subject", "seed", "fold"]
    scores = runs.pivot_table("held_out", place, "method").reindex(columns=runs.method.unique())
    splits = (
        runs.drop_duplicates(place)
        .set_index(place)
        .filter([*_SPLIT, "correlation"])
        .reindex(scores.index)
    )
    has_several = runs.subject.nunique() > 1
    rows = []
    for first, second in pairs_of(scores.columns.tolist(), control):
        both = scores[[first, second]].dropna()
        own = splits.loc[both.index].reset_index()
        found = (
            _difference(pd.Series(both[first].to_numpy()), pd.Series(both[second].to_numpy()), own)
            if own.subject.nunique() > 1 or not has_several
            else {}
        )
        if has_several:
            means = both.groupby("subject").mean().reindex(runs.subject.unique())
            rows.append(paired_tests(means).iloc[0].to_dict() | found)
        else:
            rows.append({"first": first, "second": second, "n": own.split.nunique()} | found)
    table = pd.DataFrame(rows)
    if has_several:
        table["wilcoxon_p_holm"] = holm(table.wilcoxon_p)
    return table.assign(p_holm=holm(table.p))


def _checked(results: pd.DataFrame, *columns: str) -> pd.DataFrame:
    check_columns(results, ("subject", "seed", "fold", "held_out", *_SPLIT, *columns))
    return with_method(results)


def _unit(runs: pd.DataFrame) -> str:
    """Name what counts as independent in these runs."""
    if runs.subject.nunique() > 1:
        return OVER_SUBJECTS
    return OVER_SPLITS if runs.split.nunique() > 1 else OVER_TRIALS


def _unit_means(values: pd.Series, runs: pd.DataFrame) -> pd.Series:
    units = runs.subject if _unit(runs) == OVER_SUBJECTS else runs.split
    return values.groupby(units).mean().dropna()


def _tested(values: pd.Series, runs: pd.DataFrame) -> TTest:
    """Test the mean of the runs' values over their independent units."""
    means = rounded(_unit_means(values, runs).to_numpy(), 1)
    test_ratio = 0 if _unit(runs) == OVER_SUBJECTS else runs.n_test.sum() / runs.n_train.sum()
    return of_accuracies(means, test_ratio, n_tested(runs))


def n_tested(runs: pd.DataFrame) -> int:
    """Count the test trials of the distinct splits. Of several subjects, only one seed's count."""
    if _unit(runs) == OVER_SUBJECTS:
        return int(runs.groupby(["subject", "seed"]).n_test.sum().groupby("subject").max().sum())
    return int(runs.drop_duplicates("split").n_test.sum())


def _summary(runs: pd.DataFrame) -> dict[str, Any]:
    row: dict[str, Any] = {"n_subjects": runs.subject.nunique(), "unit": _unit(runs)}
    for name in ("held_out", "baseline", "search_score"):
        row[name] = _unit_means(runs[name], runs).mean()
    row["held_out_low"], row["held_out_high"] = _accuracy_interval(runs)
    gain = _difference(runs.held_out, runs.baseline, runs)
    row |= {"gain": gain["difference"]} | {f"gain_{key}": gain[key] for key in ("low", "high", "p")}
    row["optimism"] = row["search_score"] - row["held_out"]
    with suppress(Undefined):
        optimism = _tested(runs.search_score - runs.held_out, runs)
        row |= {"optimism_low": optimism.low, "optimism_high": optimism.high}
    return row


def is_of_a_target(runs: pd.DataFrame) -> bool:
    """Whether the scores are R², which counts no trials and may be below 0."""
    return "correlation" in runs


def possible(low: float, high: float, runs: pd.DataFrame) -> tuple[float, float]:
    """Cut an interval to the values that a score can have."""
    return low if is_of_a_target(runs) else max(low, 0.0), min(high, 1.0)


def _accuracy_interval(runs: pd.DataFrame) -> tuple[float, float]:
    with suppress(Undefined):
        test = _tested(runs.held_out, runs)
        return possible(test.low, test.high, runs)
    if is_of_a_target(runs):
        return np.nan, np.nan
    # With one split, or no spread between them, the count of tested trials still bounds it.
    n_trials = int(runs.groupby("seed").n_test.sum().max())
    counted = scipy.stats.binomtest(round(runs.held_out.mean() * n_trials), n_trials)
    return tuple(counted.proportion_ci(1 - ALPHA))


def _difference(first: pd.Series, second: pd.Series, runs: pd.DataFrame) -> dict[str, float]:
    mean = _unit_means(first - second, runs).mean()
    row = {"difference": mean} | dict.fromkeys(("low", "high", "t", "p", "p_holm"), np.nan)
    with suppress(Undefined):
        test = _tested(first - second, runs)
        row |= {"low": test.low, "high": test.high, "t": test.statistic, "p": test.pvalue}
    counts_trials = _unit(runs) == OVER_TRIALS and not is_of_a_target(runs)
    if counts_trials and not np.isnan(mean) and round(mean, 9):
        # Which trials each got right is not kept. Leaving out the pairing makes this cautious.
        n_trials = int(runs.n_test.iloc[0])
        right = [round(each.mean() * n_trials) for each in (first, second)]
        row["p"] = float(scipy.stats.fisher_exact([right, n_trials - np.array(right)]).pvalue)
    return row
