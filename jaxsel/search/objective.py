"""The cost of a genome: one minus its mean validation score over the inner folds."""

from collections.abc import Callable

import jax.numpy as jnp

from jaxsel.classifiers.base import Trainer
from jaxsel.optimizers.base import Genes, pytree_dataclass, static
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Folds, Measure, measure_candidates
from jaxsel.search.loop import Scored

# Costs are rounded to this step. Otherwise equal scores, summed in another order, would not tie.
COST_STEP = 2.0**-18


@pytree_dataclass
class SubsetObjective:
    trainer: Trainer
    folds: Folds
    criterion: Measure = static()
    chunk: int = static()

    def scorer(self, genome: Genome) -> Callable[[Genes], Scored]:
        shared = self.trainer.share(self.folds.X)

        def score(genes: Genes) -> Scored:
            scores, converged, _ = measure_candidates(
                self.trainer, shared, self.folds, genome.weights(genes), self.criterion, self.chunk
            )
            costs = jnp.round((1 - jnp.mean(scores, axis=1)) / COST_STEP) * COST_STEP
            return Scored(costs, n_unconverged=jnp.sum(~converged, axis=1, dtype=jnp.int32))

        return score
