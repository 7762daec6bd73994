"""The course of a search at a few points, and that of several searches as one."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxsel.base.columns import RUN, Columns

HISTORY_POINTS = 50
# The column of a history that holds the probabilities which an optimizer learns.
LEARNED = "scale_probability"


def summed_up(history: Columns, n_runs: int) -> Columns:
    """Return each run's `course`, of evaluations and costs, and what it `learned` in the end."""
    firsts, ends = (
        history[RUN].searchsorted(np.arange(n_runs), side) for side in ("left", "right")
    )
    offsets = np.linspace(0, ends - firsts - 1, HISTORY_POINTS, axis=1)
    rows = firsts[:, None] + offsets.round().astype(int)
    course = [history[name][rows].astype(float).round(6) for name in ("evaluations", "best_cost")]
    columns = {"course": np.stack(course, axis=1).astype(np.float32)}
    if LEARNED in history:
        # The last of several sizes may have needed no search.
        (known,) = np.nonzero(~np.isnan(history[LEARNED][:, 0]))
        last = history[LEARNED][known[known.searchsorted(ends) - 1]]
        columns["learned"] = last.astype(float).round(6).astype(np.float32)
    return columns


def learned_chances(generation: Mapping[str, float]) -> list[float]:
    """Return the learned probability of each scale factor, in one row of a history."""
    return [value for name, value in generation.items() if name.startswith(LEARNED)]


def mean_history(courses: Sequence[Float[np.ndarray, "2 points"]] | np.ndarray) -> Columns:
    """Return the mean lowest cost so far of several searches, and its quartiles.

    A course holds one search's evaluations and costs. A search that has stopped keeps its last
    cost.
    """
    steps = np.unique(np.concatenate([course[0] for course in courses]))
    steps = steps[steps >= max([course[0][0] for course in courses])]
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, HISTORY_POINTS).round().astype(int))]
    costs = np.array(
        [
            np.fmin.accumulate(cost)[evaluations.searchsorted(steps, "right") - 1]
            for evaluations, cost in courses
        ],
        float,
    )
    costs[np.isinf(costs)] = np.nan
    low, high = np.quantile(costs, (0.25, 0.75), axis=0).round(6)
    table = {"evaluations": steps.astype(int), "best_cost": costs.mean(axis=0).round(6)}
    return table | {"low": low, "high": high}
