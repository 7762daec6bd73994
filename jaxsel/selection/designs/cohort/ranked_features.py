"""Turn a subject's trials of any kind into a table in which subjects can be compared quickly.

It uses no labels. Its values are ranks, so neither units nor outliers matter.
"""

import weakref
from collections.abc import Hashable
from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.representations.pooling import PooledRepresentation, damped_inverse_root
from jaxsel.selection.trials import Trials

Table = Float[np.ndarray, "trials features"]
# Every run of a cohort asks for the same tables. Each is kept as long as its trials are.
_known: dict[Hashable, Table] = {}


def ranked_features(trials: Trials) -> Table:
    """Return centred columns, in which the noise that many features share is damped."""
    key = id(trials.X), None if trials.sessions is None else trials.sessions.tobytes()
    if key not in _known:
        _known[key] = _ranked(trials)
        weakref.finalize(trials.X, _known.pop, key, None)
    return _known[key]


def _ranked(trials: Trials) -> Table:
    table = cast(PooledRepresentation, trials.representation).comparable(trials.X)
    sessions = np.zeros(len(table)) if trials.sessions is None else trials.sessions
    ranks: Table = np.empty(table.shape)
    for session in np.unique(sessions):
        own = pd.DataFrame(table[sessions == session]).rank(pct=True)
        ranks[sessions == session] = (own - own.mean()).fillna(0)  # A gap gets the middle rank.
    is_wide = table.shape[1] > len(table)
    products = ranks @ ranks.T if is_wide else ranks.T @ ranks
    damping = damped_inverse_root(products, floor=1)
    damped = damping @ ranks if is_wide else ranks @ damping
    return (damped / (damped.std() or 1)).astype(np.float32)
