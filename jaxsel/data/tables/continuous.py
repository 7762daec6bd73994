"""Tell a continuous target from class labels that happen to be numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

MOST_CLASSES = 20
# Many classes come from a design, which repeats each about as often as the others.
_FEWEST_REPEATS, _MOST_UNEVEN = 2, 3


def as_numbers(labels: Sequence[str] | np.ndarray) -> Float[np.ndarray, " trials"]:
    """Return the labels as numbers, with NaN where one is none."""
    numbers = pd.to_numeric(np.asarray(labels, object), errors="coerce").astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def is_continuous(labels: Sequence[str] | np.ndarray) -> bool:
    """Whether labels are numbers with too many values to be classes. The 40 frequencies of a
    speller are classes, since each is shown equally often."""
    values, counts = np.unique(labels, return_counts=True)
    if len(values) <= MOST_CLASSES or np.isnan(as_numbers(values)).sum() > len(values) // 10:
        return False
    rare, common = np.quantile(counts, [0.1, 0.9])
    return bool(rare < _FEWEST_REPEATS or common > _MOST_UNEVEN * rare)
