"""The held-out scores of a continuous target, over all folds of a subject together.

A contiguous fold may hold little of the target's range, and its own R² or correlation would then
say little. So each fold's R² is taken against the variance of all tested trials, and its mean over
equal folds is the R² of all their predictions.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsel.base.columns import RUN, Columns, count_rows

# The columns of the tests that hold an R² of held-out trials.
_SCORES = (
    *("held_out", "baseline", "start", "held_out_by_size", "without_artifacts", "artifacts_alone"),
    *("uncalibrated", "cohort_all", "elimination"),
)


def is_of_a_target(predictions: Columns) -> bool:
    return "predicted" in predictions


def owning_tests(predictions: Columns, tests: Columns) -> Int[np.ndarray, " predictions"]:
    """Return the row of each prediction's test, or -1 if that is not among these."""
    keys = [name for name in (RUN, "tested", "fold") if name in predictions]
    if keys == [RUN]:
        return np.asarray(tests[RUN].searchsorted(predictions[RUN]))
    index, wanted = (
        pd.MultiIndex.from_arrays([own[key] for key in keys]) for own in (tests, predictions)
    )
    return np.asarray(index.get_indexer(wanted))


def with_target_scores(tests: Columns, predictions: Columns, repeats: np.ndarray) -> Columns:
    """Add the `correlation` and the `rmse`, and drop what only classes have.

    Args:
        tests: With R² against the `variance` of all of the subject's targets.
        predictions: Of their trials.
        repeats: A number for each test, which the folds of one subject and seed share.
    """
    test = owning_tests(predictions, tests)
    true, said = (predictions[name][test >= 0] for name in ("true", "predicted"))
    test = test[test >= 0]
    repeat = repeats[test]
    true_off, said_off = (each - _means(each, repeat)[repeat] for each in (true, said))
    variance, of_said, covariance = (
        _means(each, repeat)[repeats] for each in (true_off**2, said_off**2, true_off * said_off)
    )
    is_constant = variance <= 1e-12 * tests["variance"]  # as one person's age is
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.where(is_constant, np.nan, covariance / np.sqrt(variance * of_said))
        factors = np.where(is_constant, 1, tests["variance"] / variance)
    scores = {name: 1 - ((1 - tests[name].T) * factors).T for name in _SCORES if name in tests}
    rmse = np.sqrt(_means((said - true) ** 2, test, count_rows(tests)))
    kept = without_class_scores(tests)
    return kept | scores | {"correlation": correlation, "rmse": rmse}


def without_class_scores(table: Columns) -> Columns:
    return {name: column for name, column in table.items() if not name.startswith("balanced_")}


def _means(
    values: Float[np.ndarray, " rows"], groups: Int[np.ndarray, " rows"], count: int = 0
) -> Float[np.ndarray, " groups"]:
    return np.bincount(groups, values, count) / np.bincount(groups, minlength=count).clip(1)
