"""Let the default search go on only while it gains more over its start than chance would.

Any other subset must raise the summed log-likelihood of the validation trials by about 1, which is
Akaike's price for one more parameter. Few trials seldom show that much, so they get little time to.
"""

import dataclasses

import numpy as np

from jaxsel.search.sizing import padded
from jaxsel.selection.plan import BaselinePlan, SearchPlan
from jaxsel.selection.presets import stops_early
from jaxsel.selection.settings import Settings

NO_GAIN = "no-gain"
# That price, times the trials, in the units of either smooth criterion.
_MARGIN = 0.5
# 100 trials get 10 generations to gain in, and 200 get all 40.
_SQUARED_TRIALS_PER_GENERATION, _FEWEST_GENERATIONS = 1000, 4


def with_early_stop(
    plan: SearchPlan | BaselinePlan, settings: Settings
) -> SearchPlan | BaselinePlan:
    if (
        isinstance(plan, BaselinePlan)
        or not plan.stages[0].needs_start
        or not stops_early(settings)
    ):
        return plan
    (stage,), (problem,) = plan.stages, plan.problems
    # Padded, so that runs of one shape share these numbers, and so a batch.
    n_trials = padded(len(np.unique(np.concatenate([test for _, test in problem.splits]))))
    generations = max(
        min(n_trials, 10**4) ** 2 // _SQUARED_TRIALS_PER_GENERATION, _FEWEST_GENERATIONS
    )
    patience = np.int32(generations * stage.search.optimizer.batches_per_generation)
    objective = dataclasses.replace(stage.objective, margin=np.float32(_MARGIN / n_trials))
    limits = stage.search.limits._replace(patience=patience)
    return plan._replace(stages=[stage.changed(objective=objective, limits=limits)])
