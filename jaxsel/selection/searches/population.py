"""A population optimizer as a search. `search/loop.py` runs its generations."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Shaped

from jaxsel.base.checks import whole_number
from jaxsel.optimizers import LADE, NSGA2, Exhaustive, Gradient, Random
from jaxsel.optimizers.base import Optimizer
from jaxsel.optimizers.foreign import Foreign, as_given
from jaxsel.representations.base import Start
from jaxsel.representations.covariances import MOST_TANGENT_CHANNELS
from jaxsel.search import loop
from jaxsel.search.driver import Control, Outcomes, part_of, search_batch
from jaxsel.search.front import Front
from jaxsel.search.genome import Genome
from jaxsel.search.objective import Problem, optimizer_effort
from jaxsel.search.stopping import Budget, Limits, make_limits
from jaxsel.search.user_programs import with_traced_optimizer
from jaxsel.selection.plan import Plan, Stage
from jaxsel.selection.presets import Preferences
from jaxsel.selection.searches.base import Paused, SearchProblem
from jaxsel.selection.searches.wrapper import GenomeMaker, Wrapper
from jaxsel.selection.sizes import is_automatic
from jaxsel.selection.subsets import BestOfSizes, Subsets, best_among, only_candidate

NO_GAIN = "no-gain"
# A default search goes on only while it gains more over its start than chance would. Another subset
# must raise the summed log-likelihood of the validation trials by about 1, which is Akaike's price
# for one more parameter. This is that price as a summed squared error.
_MARGIN = 2
# Few trials seldom show that much: 100 get 10 generations to gain in, and 200 get all 40.
_SQUARED_TRIALS_PER_GENERATION, _FEWEST_GENERATIONS = 1000, 4


@dataclass(frozen=True)
class PopulationSearch(Wrapper):
    """Asks an optimizer for populations, and scores each in one call. `exhaustive` is one too."""

    optimizer: Optimizer
    population: int
    descends: bool = False  # first, even where the representation's start does not

    def n_scored_at_once(self, genome: Genome) -> int:
        return self.population

    def wanted_descent(self, plan: Plan) -> Gradient | None:
        if plan.representation.descends_from_start:
            return Gradient() if plan.task.resolved.takes_start else None
        return Gradient() if self.descends else None

    def affordable_steps(self, plan: Plan, genomes: Sequence[Genome], cost: int) -> int | None:
        """Leave the population half of a given budget, and a generation for each size."""
        if (given := plan.task.settings.max_evaluations) is None:
            return None
        budget = whole_number("max_evaluations", given, at_least=1)
        return min(budget // 2, budget - self.population * len(genomes)) // cost

    @property
    def compiles_each_size(self) -> bool:
        return isinstance(self.optimizer, Exhaustive)

    @property
    def preferences(self) -> Preferences:
        given = as_given(self.optimizer)
        return Preferences(
            scales_features=isinstance(given, LADE) and not self.descends,
            takes_start=not isinstance(given, Random | Exhaustive),  # These are controls.
            may_stop_early=not isinstance(given, NSGA2),
        )

    def planned(self, plan: Plan) -> Plan:
        plan = super().planned(plan)
        if plan.task.resolved.stops_early and plan.stages[0].needs_start:
            stage = self._with_early_stop(plan.stages[0], plan)
            return plan._replace(stages=(stage,))
        return plan

    def alone(self, plan: Plan, genome: Genome) -> tuple[Plan, Genome]:
        has_front = isinstance(self.optimizer, NSGA2) and len(genome.size_range) > 1
        return plan._replace(has_front=has_front), genome

    def at_sizes(
        self, plan: Plan, sizes: list[int], genome: GenomeMaker
    ) -> tuple[Plan, list[Genome]]:
        if not isinstance(self.optimizer, NSGA2) or plan.task.resolved.genome == "indices":
            return super().at_sizes(plan, sizes, genome)
        # Every candidate of a front takes the room of the largest.
        if is_automatic(plan.task.settings.sizes) and not plan.representation.has_light_fits:
            sizes = [size for size in sizes if size <= MOST_TANGENT_CHANNELS] or sizes
        plan, only = self.alone(plan, genome(min_features=sizes[0], max_features=sizes[-1]))
        return plan, [only]

    def limits(self, budget: Budget, genome: Genome, default: int) -> Limits:
        return make_limits(budget, self.optimizer, genome, self.population, default)

    def sharing(self, stages: list[Stage], max_evaluations: int) -> list[Stage]:
        if self.optimizer.required_evaluations(stages[0].genome) is None:
            return super().sharing(stages, max_evaluations)
        needed = int(np.sum([stage.limits.evaluations for stage in stages]))
        whole_number("max_evaluations, for all these subsets,", max_evaluations, needed)
        return stages

    def searched(self, problem: SearchProblem, starts: Sequence[Start | None]) -> list[Subsets]:
        plan, options = problem.plan, problem.options
        n_searched = sum(not stage.genome.is_settled for stage in plan.stages)
        max_seconds = plan.task.settings.max_seconds
        seconds = 0 if options.is_cut_short else max_seconds and max_seconds / len(plan.stages)
        found, snapshots, turn = [], list(options.checkpoint), 0
        for stage, start in zip(plan.stages, starts, strict=True):
            if stage.genome.is_settled:
                found.append(only_candidate(plan, stage, problem.batch.n_runs))
                continue
            evolution = self.evolution(stage)
            outcomes = search_batch(
                evolution,
                Problem(problem.data, start, problem.n_subjects),
                problem.seeds,
                problem.batch,
                Control(seconds, part_of(options.progress, turn, n_searched), options.wants_pause),
                snapshots[turn] if turn < len(snapshots) else None,
            )
            if outcomes.snapshot:
                snapshots[turn : turn + 1] = [outcomes.snapshot]
            if outcomes.is_paused:
                raise Paused(snapshots)
            found += _best_found(problem, stage, evolution, outcomes, start)
            turn += 1
        return found

    def evolution(self, stage: Stage) -> loop.Evolution:
        """Return what the compiled loop runs for one stage."""
        parts = self.optimizer, stage.genome, stage.objective, stage.limits
        return with_traced_optimizer(loop.Evolution(*parts, self.population))

    def user_programs(self, plan: Plan) -> list[str]:
        optimizers = [self.evolution(stage).optimizer for stage in plan.stages]
        return [
            optimizer.code.program for optimizer in optimizers if isinstance(optimizer, Foreign)
        ]

    def _with_early_stop(self, stage: Stage, plan: Plan) -> Stage:
        """Set a stage's margin and patience for the plan's validation trials."""
        n_validated = plan.task.shape.n_validated
        generations = min(n_validated, 10**4) ** 2 // _SQUARED_TRIALS_PER_GENERATION
        patience = max(generations, _FEWEST_GENERATIONS) * self.optimizer.batches_per_generation
        stage = stage._replace(limits=stage.limits._replace(patience=np.int32(patience)))
        return stage.with_objective(margin=np.float32(_MARGIN / plan.error_scale / n_validated))


def _best_found(
    problem: SearchProblem,
    stage: Stage,
    evolution: loop.Evolution,
    outcomes: Outcomes,
    start: Start | None,
) -> list[Subsets]:
    """Return each run's candidate of least cost, or the points of its front."""
    columns = outcomes.state.front, start
    best = problem.batch.map(_decode, stage.genome, columns, effort=optimizer_effort(evolution))
    gave_up = (outcomes.stop_reason == "patience") & (stage.objective.margin is not None)
    return best_among(
        problem.plan,
        stage,
        problem.batch.get(best),
        n_evaluations=outcomes.n_evaluations,
        n_unconverged=outcomes.n_unconverged,
        stop_reason=np.where(gave_up, NO_GAIN, outcomes.stop_reason),
        cause=outcomes.cause,
        history=outcomes.history,
    )


def _decode(genome: Genome, run: tuple[Front, Shaped[Array, " genes"] | None]) -> BestOfSizes:
    (genes, costs), start = run
    genome = genome if start is None else genome.starting_from(start)
    sizes = genome.sizes(genes)
    changes = genome.changes(genes) if genome.has_start else jnp.zeros_like(sizes)
    return BestOfSizes(sizes, changes, costs, genome.weights(genes), genome.settings(genes))
