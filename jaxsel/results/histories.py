"""The course of several searches as one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

_MOST_POINTS = 50


def mean_history(courses: Sequence[Float[np.ndarray, "2 points"]]) -> pd.DataFrame:
    """From each one's evaluations and costs: the mean lowest cost so far, and its quartiles. A
    search that has stopped keeps its last cost."""
    steps = np.unique(np.concatenate([evaluations for evaluations, _ in courses]))
    steps = steps[steps >= max(evaluations[0] for evaluations, _ in courses)]
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_POINTS).round().astype(int))]
    costs = np.array(
        [
            np.fmin.accumulate(cost)[np.searchsorted(evaluations, steps, "right") - 1]
            for evaluations, cost in courses
        ],
        float,
    )
    costs[np.isinf(costs)] = np.nan
    low, high = np.quantile(costs, (0.25, 0.75), axis=0)
    table = {"evaluations": steps.astype(int), "best_cost": costs.mean(axis=0)}
    return pd.DataFrame(table | {"low": low, "high": high}).round(6)
