"""A search's best candidate of each size, as a table."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.search.front import Front
from jaxsel.search.genome import decoded
from jaxsel.selection.plan import Stage


def front_table(front: Front, stage: Stage) -> pd.DataFrame:
    """A row per size that was seen, from the smallest up."""
    is_seen = np.isfinite(front.costs)
    if not is_seen.any():
        raise ValueError("no candidate had a finite score: the classifier diverged on all of them")
    candidates = decoded(stage.genome, front.genes)
    sizes, changes, weights, settings = jax.tree.map(lambda part: part[is_seen], candidates)
    costs = front.costs[is_seen].astype(np.float64)
    margins = (stage.objective.margin or 0) * (changes > 0)
    return pd.DataFrame(
        {
            "size": sizes,
            "score": stage.objective.with_penalties(1 - costs + margins, sizes, changes),
            "cost": costs,
            "features": [np.flatnonzero(row) for row in weights],
            "weights": list(weights.astype(np.float64)),
            "params": [
                {
                    each.name: each.as_setting(settings[each.name][row])
                    for each in stage.genome.hyperparameters
                }
                for row in range(len(sizes))
            ],
        }
    )


def one_row_front(size: int, score: float, weights: Float[np.ndarray, " features"]) -> pd.DataFrame:
    row = {"size": size, "score": score, "cost": 1 - score, "features": np.flatnonzero(weights)}
    return pd.DataFrame([row | {"weights": weights, "params": {}}])
