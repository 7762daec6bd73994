"""The cost of a genome: one minus its mean validation score, plus any penalties."""

import dataclasses
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import Genes
from jaxsel.search.criteria import Measure
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Candidates, Workload
from jaxsel.search.loop import Proposed, Scored

# Scores are rounded to this step. Otherwise equal ones, summed in another order, would not tie.
COST_STEP = 2.0**-18


@traced
class SubsetObjective:
    """With `n_subjects`, the workload's data have a first axis of subjects, and the score is the
    mean over that many of them."""

    workload: Workload
    n_subjects: Int[ArrayLike, ""] | None
    cost_per_group: Float[ArrayLike, ""]
    criterion: Measure = static()
    cost_per_change: Float[ArrayLike, ""] | None = None  # of a group, from the genome's start
    margin: Float[ArrayLike, ""] | None = None  # by which any other subset must beat that start
    is_brief: bool = static(default=False)  # so that compiling takes longer than searching

    def scorer(self, genome: Genome) -> Callable[[Proposed], Scored]:
        if self.n_subjects is None:
            shared = self.workload.share()
        else:
            subjects = jnp.arange(len(self.workload.X))
            shared = lax.map(lambda subject: self.workload.of(subject).share(), subjects)

        def score(batch: Proposed) -> Scored:
            genes = batch.genes
            candidates = Candidates(genome.weights(genes), genome.settings(genes))
            if self.n_subjects is not None:
                return self.scored(
                    genome, genes, *self._of_all(self.n_subjects, shared, candidates)
                )
            measured = self.workload.measure(shared, candidates, self.criterion)
            return self.scored(genome, genes, *measured.summed())

        return score

    def scored(
        self,
        genome: Genome,
        genes: Genes,
        scores: Float[Array, " members"],
        n_unconverged: Int[Array, " members"],
    ) -> Scored:
        shortfall = jnp.round((1 - scores) / COST_STEP) * COST_STEP
        changes = 0 if genome.start is None else genome.changes(genes)
        costs = self.with_penalties(shortfall, genome.sizes(genes), changes)
        margins = None if self.margin is None else jnp.where(changes > 0, self.margin, 0)
        return Scored(costs, n_unconverged, margins=margins)

    def with_penalties(self, costs: Any, sizes: Any, changes: Any) -> Any:
        """On the device or on the host."""
        if self.cost_per_change is not None:
            costs = costs + self.cost_per_change * changes
        return costs + self.cost_per_group * sizes

    def without_workload(self) -> "SubsetObjective":
        """Enough for `scored`."""
        return dataclasses.replace(self, workload=None, criterion=None)  # type: ignore[arg-type]

    def _of_all(
        self, n_subjects: Int[ArrayLike, ""], shared: PyTree, candidates: Candidates
    ) -> tuple[Float[Array, " candidates"], Int[Array, " candidates"]]:
        def add(subject: Int[Array, ""], totals: PyTree) -> PyTree:
            own = jax.tree.map(itemgetter(subject), shared)
            measured = self.workload.of(subject).measure(own, candidates, self.criterion)
            return jax.tree.map(jnp.add, totals, measured.summed())

        zeros = jnp.zeros(len(candidates.weights), jnp.int32)
        total, n_unconverged = lax.fori_loop(0, n_subjects, add, (zeros.astype(jnp.float32), zeros))
        return total / n_subjects, n_unconverged
