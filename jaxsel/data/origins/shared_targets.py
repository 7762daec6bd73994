"""Find trials that share a value of the target because they share a source, such as the windows of
one rated video."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.data.signals.blocks import Numbers, numbered

_FEWEST_VALUES = 10
_MOST_ROWS, _MOST_COMPARED = 500, 4000
# Trials of one source explain so much more of each other's target than any other trials do.
_LEAST_LEAK = 0.5


def sources_by_target(
    X: Float[np.ndarray, "trials features"], target: Float[np.ndarray, " trials"]
) -> Numbers | None:
    """Number the values of the target, if a trial's is told by its equals and by no others.

    Doses that were each given many times are no such sources, since the next dose tells nearly as
    much.
    """
    values = numbered(target)
    if not _FEWEST_VALUES <= values.max() + 1 <= len(values) / 2:
        return None
    rows = np.random.default_rng(0).permutation(len(X))[:_MOST_COMPARED]
    table = pd.DataFrame(X[rows])
    scaled = ((table - table.mean()) / table.std()).fillna(0).to_numpy(np.float32)
    ranks = pd.Series(target[rows]).rank().to_numpy()
    distances = np.sum(scaled**2, axis=1) - 2 * scaled[:_MOST_ROWS] @ scaled.T
    np.fill_diagonal(distances, np.inf)
    of_others = np.where(ranks[:_MOST_ROWS, None] == ranks, np.inf, distances)
    with_equals, without = (
        np.mean((ranks[each.argmin(axis=1)] - ranks[:_MOST_ROWS]) ** 2) / ranks.var()
        for each in (distances, of_others)
    )
    is_leak = with_equals < 1 and without - with_equals > _LEAST_LEAK
    return values if is_leak else None
