"""The cost of a genome: one minus its mean validation score, plus any penalty on its size."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from jaxsel.optimizers.base import pytree_dataclass, static
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Candidates, Measure, Workload
from jaxsel.search.loop import Batch, Scored

# Scores are rounded to this step. Otherwise equal ones, summed in another order, would not tie.
COST_STEP = 2.0**-18


@pytree_dataclass
class SubsetObjective:
    workload: Workload
    cost_per_group: Float[ArrayLike, ""]
    criterion: Measure = static()

    def scorer(self, genome: Genome) -> Callable[[Batch], Scored]:
        shared = self.workload.share()

        def score(batch: Batch) -> Scored:
            genes = batch.genes
            candidates = Candidates(genome.weights(genes), genome.settings(genes))
            scores, converged, _ = self.workload.measure(shared, candidates, self.criterion)
            shortfall = jnp.round((1 - jnp.mean(scores, axis=1)) / COST_STEP) * COST_STEP
            return Scored(
                costs=shortfall + self.cost_per_group * genome.sizes(genes),
                n_unconverged=jnp.sum(~converged, axis=1, dtype=jnp.int32),
            )

        return score
