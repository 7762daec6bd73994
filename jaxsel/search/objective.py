"""The cost of a genome: one minus its mean validation score, plus any penalties."""

import dataclasses
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsel.base.pytrees import static, traced
from jaxsel.optimizers.base import Genes
from jaxsel.runtime.programs import Effort
from jaxsel.search.criteria import Measure
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import AnyValues, Candidates, Dataset, Training, Workload
from jaxsel.search.loop import Evolution, Proposed, Scored

# Scores are rounded to this step. Otherwise equal ones, summed in another order, would not tie.
COST_STEP = 2.0**-18
_FEW_GENES = 1024  # in a population


class Problem(NamedTuple):
    """What differs between the runs of one search."""

    data: Dataset | None
    start: Bool[AnyValues, "*runs free"] | None = None  # in the place of the genome's
    # With it the data have an axis of subjects, and a score is the mean over so many of them.
    n_subjects: Int[AnyValues, "*runs"] | None = None


@traced
class SubsetObjective:
    """The objective of a search for subsets: the cross-validated error, plus penalties."""

    training: Training
    cost_per_group: Float[ArrayLike, ""]
    criterion: Measure = static()
    cost_per_change: Float[ArrayLike, ""] | None = None  # of a group, from the genome's start
    margin: Float[ArrayLike, ""] | None = None  # by which any other subset must beat that start
    error_weight: Float[ArrayLike, ""] | None = None  # the factor on 1 minus the score
    effort: Effort = static(default=Effort.FULL)  # of the compiler
    problem: Problem | None = None  # which `with_problem` fills in

    @property
    def workload(self) -> Workload:
        assert self.problem is not None and self.problem.data is not None
        return self.training.on(self.problem.data)

    def scorer(self, genome: Genome) -> Callable[[Proposed], Scored]:
        assert self.problem is not None
        data = self.problem.data
        n_subjects = self.problem.n_subjects
        if n_subjects is None:
            shared = self.workload.share(self.criterion)
        else:
            shared = lax.map(lambda subject: self.training.on(subject).share(self.criterion), data)

        def score(batch: Proposed) -> Scored:
            genes = batch.genes
            candidates = Candidates(genome.weights(genes), genome.settings(genes))
            if n_subjects is not None:
                means = self._of_all(n_subjects, (data, shared), candidates)
                return self.scored(genome, genes, *means)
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
        if self.error_weight is not None:
            shortfall *= self.error_weight
        changes = genome.changes(genes) if genome.has_start else 0
        costs = self.with_penalties(shortfall, genome.sizes(genes), changes)
        margins = None if self.margin is None else jnp.where(changes > 0, self.margin, 0)
        return Scored(jnp.asarray(costs), n_unconverged, margins=margins)

    def with_penalties(
        self,
        costs: Float[AnyValues, "*shape"],
        sizes: Int[AnyValues, "*shape"],
        changes: Int[AnyValues, "*shape"] | int,
    ) -> Float[AnyValues, "*shape"]:
        """Add the prices of a subset's size and of its changes, on the device or on the host."""
        if self.cost_per_change is not None:
            costs = costs + self.cost_per_change * changes
        return costs + self.cost_per_group * sizes

    def cost_of(
        self, scores: Float[np.ndarray, " runs"], sizes: Int[np.ndarray, " runs"]
    ) -> Float[np.ndarray, " runs"]:
        """Return the costs of subsets that were scored outside a search."""
        weight = 1 if self.error_weight is None else np.asarray(self.error_weight).item()
        return weight * (1 - scores) + np.asarray(self.cost_per_group).item() * sizes

    def score_of(
        self,
        costs: Float[np.ndarray, "*shape"],
        sizes: Int[np.ndarray, "*shape"],
        changes: Int[np.ndarray, "*shape"],
    ) -> Float[np.ndarray, "*shape"]:
        """Return the scores behind a search's costs."""
        gross = 1 - costs.astype(float) + (self.margin or 0) * (changes > 0)
        scores = np.asarray(self.with_penalties(gross, sizes, changes))
        if self.error_weight is None:
            return scores
        return 1 - (1 - scores) / np.asarray(self.error_weight)

    def without_workload(self) -> "SubsetObjective":
        """Keep only what `scored` needs, so that all classifiers and trials share its program."""
        return dataclasses.replace(self, training=None, criterion=None, problem=None)  # type: ignore[arg-type]

    def _of_all(
        self, n_subjects: Int[ArrayLike, ""], by_subject: PyTree, candidates: Candidates
    ) -> tuple[Float[Array, " candidates"], Int[Array, " candidates"]]:
        def add(subject: Int[Array, ""], totals: PyTree) -> PyTree:
            data, shared = jax.tree.map(itemgetter(subject), by_subject)
            measured = self.training.on(data).measure(shared, candidates, self.criterion)
            return jax.tree.map(jnp.add, totals, measured.summed())

        zeros = jnp.zeros(len(candidates.weights), jnp.int32)
        total, n_unconverged = lax.fori_loop(0, n_subjects, add, (zeros.astype(jnp.float32), zeros))
        return total / n_subjects, n_unconverged


def with_problem(search: Evolution, problem: Problem | None) -> Evolution:
    """Give a search for subsets one run's trials and start."""
    if problem is None:
        return search
    genome = search.domain
    objective = search.objective
    assert isinstance(genome, Genome)
    if problem.start is not None:
        genome = genome.starting_from(problem.start)
    if isinstance(objective, SubsetObjective):
        objective = dataclasses.replace(objective, problem=problem)
    return dataclasses.replace(search, domain=genome, objective=objective)


def optimizer_effort(search: Evolution) -> Effort:
    """Return how hard the compiler should optimize the programs that hold only a search's
    optimizer."""
    assert isinstance(search.domain, Genome)
    return Effort.NONE if search.population * search.domain.n_genes <= _FEW_GENES else Effort.LOW
