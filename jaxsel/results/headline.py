"""Put the balanced scores in the place of the plain ones, for a study of unequal classes."""

import json

import numpy as np
import pandas as pd

from jaxsel.selection.artifacts import ALONE, WITHOUT
from jaxsel.selection.results import START
from jaxsel.stats.balance import by_fold

# Each plain column's balanced one, in whichever table has both.
_BALANCED = {
    "held_out": "balanced_accuracy",
    **{name: f"balanced_{name}" for name in ("baseline", "uncalibrated", "cohort_all")},
    "elimination": "balanced_elimination",
    WITHOUT[0]: WITHOUT[1],
    ALONE[0]: ALONE[1],
    START[0]: START[1],
}
_CONFUSIONS = {"held_out": "confusion", "baseline": "baseline_confusion"}
_RUN = ["subject", "method", "seed"]


def as_balanced(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with balanced scores.

    Those of the results count every class alike over all folds, even a class that some folds do not
    test.
    """
    balanced = {
        plain: table[name] for plain, name in _BALANCED.items() if name in table and plain in table
    }
    for plain, name in _CONFUSIONS.items():
        if name in table and plain in balanced:
            texts, pooled = table[name].to_numpy(), np.full(len(table), np.nan)
            for rows in table.groupby(_RUN, sort=False).indices.values():
                pooled[rows] = _of_confusions(texts[rows])
            balanced[plain] = balanced[plain].where(
                np.isnan(pooled) | balanced[plain].isna(), pooled
            )
    return table.assign(**balanced)


def _of_confusions(texts: np.ndarray) -> np.ndarray:
    """Return the folds' balanced accuracies, from their confusion matrices as JSON.

    They are NaN where a spreadsheet or an edit has spoilt the matrices.
    """
    try:
        return by_fold(np.array(json.loads(f"[{','.join(texts)}]"), float)).reshape(len(texts))
    except (ValueError, TypeError, IndexError):
        return np.full(len(texts), np.nan)
