"""Let the default search go on only while it gains more over its start than chance would.

Any other subset must raise the summed log-likelihood of the validation trials by about 1, which is
Akaike's price for one more parameter. Few trials seldom show that much, so they get little time to.
"""

import dataclasses

import numpy as np

from jaxsel.selection.searches import SizeSearch

NO_GAIN = "no-gain"
# That price, times the trials, in the units of either smooth criterion.
_MARGIN = 0.5
# 100 trials get 10 generations to gain in, and 200 get all 40.
_SQUARED_TRIALS_PER_GENERATION, _FEWEST_GENERATIONS = 1000, 4


def with_early_stop(stage: SizeSearch, n_trials: int) -> SizeSearch:
    """Set a search's margin and patience for so many validation trials."""
    generations = max(
        min(n_trials, 10**4) ** 2 // _SQUARED_TRIALS_PER_GENERATION, _FEWEST_GENERATIONS
    )
    patience = np.int32(generations * stage.search.optimizer.batches_per_generation)
    limits = stage.search.limits._replace(patience=patience)
    stage = stage._replace(search=dataclasses.replace(stage.search, limits=limits))
    return stage.with_objective(margin=np.float32(_MARGIN / n_trials))
