"""Tell a plain table that is sorted by class from a recording that was made in blocks."""

import numpy as np
from jaxtyping import Float

from jaxsel.data.origins.hidden_sources import are_alike
from jaxsel.data.signals.blocks import Blocks, Numbers, fewest_blocks

SORTED_ROWS = (
    "The rows are sorted by class and resemble their neighbours, and the folds mix them. If they "
    "are windows of a recording, the score may come from that likeness: give the table a header, "
    "and a column `block` or `trial`."
)
# An outer fold holds one out, and the inner folds need two more.
_FEWEST_STREAKS = 3
# Of the variance within the classes, which drift between the streaks explains. Sonar has 0.05.
_LEAST_DRIFT = 0.07


def unless_only_sorted(
    blocks: Blocks, labels: Numbers, X: Float[np.ndarray, "trials features"]
) -> Blocks:
    """Replace blocks that only the rows' order suggests with a caveat, if they are too few for
    nested folds and do not differ from each other as a recording's blocks do."""
    streaks = blocks.numbers
    if streaks is None or fewest_blocks(streaks, labels) >= _FEWEST_STREAKS:
        return blocks
    return blocks if are_alike(streaks, labels, X, _LEAST_DRIFT) else Blocks(caveats=[SORTED_ROWS])
