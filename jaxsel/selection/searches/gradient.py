"""The search `gradient`: a descent, and then the best of the few subsets that it offers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsel.base.checks import InputError, whole_number
from jaxsel.base.columns import RUN, repeated
from jaxsel.optimizers import Gradient
from jaxsel.representations.base import Start
from jaxsel.search.driver import GENERATION
from jaxsel.search.genome import Genome
from jaxsel.search.loop import Proposed
from jaxsel.search.objective import Problem, SubsetObjective
from jaxsel.search.stopping import Budget, Limits
from jaxsel.selection.plan import Plan, Stage
from jaxsel.selection.searches.base import SearchProblem
from jaxsel.selection.searches.wrapper import Wrapper
from jaxsel.selection.subsets import BestOfSizes, Subsets, best_among, only_candidate, unsearched

STEPS = "steps"


@dataclass(frozen=True)
class GradientSearch(Wrapper):
    """Descends, and keeps the best of the few subsets that the descent offers."""

    descent: Gradient

    @property
    def name(self) -> str:
        return "gradient"

    def wanted_descent(self, plan: Plan) -> Gradient:
        settings = plan.task.settings
        if plan.representation.step_cost(plan.classifier) is None:
            raise InputError(
                "gradient needs one of jaxsel's own classifiers, which it can differentiate"
            )
        for name in ("tune", "initial_features", "patience", "target_score", "max_seconds"):
            if getattr(settings, name) not in (None, {}):
                raise InputError(f"gradient takes no {name}; the optimizer auto does")
        if settings.size_penalty and plan.representation.own_genes:
            raise InputError(f"on {plan.representation.noun}, gradient takes no size_penalty")
        return self.descent

    def affordable_steps(self, plan: Plan, genomes: Sequence[Genome], cost: int) -> int | None:
        settings, limits = plan.task.settings, []
        if settings.max_generations is not None:
            limits.append(whole_number("max_generations", settings.max_generations, at_least=1))
        if settings.max_evaluations is not None:
            scored = sum(genome.n_descended for genome in genomes)
            name = "max_evaluations, for one step and the subsets that it offers,"
            budget = whole_number(name, settings.max_evaluations, at_least=cost + scored)
            limits.append((budget - scored) // cost)
        return min(limits, default=None)

    def limits(self, budget: Budget, genome: Genome, default: int) -> Limits:
        return super().limits(Budget(genome.n_descended), genome, default)

    def sharing(self, stages: list[Stage], max_evaluations: int) -> list[Stage]:
        return stages

    def n_scored_at_once(self, genome: Genome) -> int:
        return genome.n_descended

    def needs_start(self, plan: Plan, genome: Genome) -> bool:
        return plan.representation.descends_from_start

    def planned(self, plan: Plan) -> Plan:
        plan = super().planned(plan)
        return plan._replace(
            leaves_unscored=any(stage.genome.n_descended == 1 for stage in plan.stages)
        )

    def searched(self, problem: SearchProblem, starts: Sequence[Start | None]) -> list[Subsets]:
        found, plan = [], problem.plan
        for stage, start in zip(plan.stages, starts, strict=True):
            if stage.genome.is_settled:
                found.append(only_candidate(plan, stage, problem.batch.n_runs))
            elif stage.genome.n_descended == 1:
                found.append(_lone_subset(problem, stage, start))
            else:
                found += _best_size(problem, stage, start)
        return found


def _lone_subset(problem: SearchProblem, stage: Stage, start: Start | None) -> Subsets:
    """Return the descent's one subset. The refit scores it, so no further program is needed."""
    rows = problem.batch.get(problem.batch.map(_decode, stage.genome, start))
    weights, size = np.asarray(rows.weights)[:, 0], stage.genome.size_at_start
    tuned = {name: np.asarray(values)[:, 0] for name, values in rows.tuned.items()}
    return unsearched(problem.plan, weights, size, STEPS)._replace(tuned=tuned)


def _best_size(problem: SearchProblem, stage: Stage, start: Start | None) -> list[Subsets]:
    batch, objective = problem.batch, stage.objective
    columns = Problem(problem.data, start, problem.n_subjects)
    found = batch.map(_score, (stage.genome, objective), columns, effort=objective.effort)
    rows, n_unconverged = batch.get(found)
    runs, costs = np.arange(batch.n_runs), np.asarray(rows.cost)
    n_scored = np.full(batch.n_runs, stage.genome.n_descended)
    best_size = np.asarray(rows.size)[runs, costs.argmin(axis=1)]
    history = {"evaluations": n_scored, "best_cost": costs.min(axis=1), "best_size": best_size}
    return best_among(
        problem.plan,
        stage,
        rows,
        n_evaluations=n_scored,
        n_unconverged=np.asarray(n_unconverged, int),
        stop_reason=repeated(STEPS, batch.n_runs),
        cause=repeated("", batch.n_runs),
        history={RUN: runs, **history, GENERATION: np.zeros_like(runs)},
    )


def _decode(genome: Genome, start: Array) -> BestOfSizes:
    """Return the descent's subsets by ascending size, without their costs."""
    genes = genome.starting_from(start).descended()[::-1]
    sizes = genome.sizes(genes)
    unknown = jnp.full(len(genes), jnp.nan, jnp.float32)
    return BestOfSizes(sizes, 0 * sizes, unknown, genome.weights(genes), genome.settings(genes))


def _score(shared: tuple[Genome, SubsetObjective], problem: Problem) -> tuple[BestOfSizes, Array]:
    (genome, objective), start = shared, jnp.asarray(problem.start)
    genes = genome.starting_from(start).descended()[::-1]
    score = replace(objective, problem=problem).scorer(genome)
    scored = score(Proposed(genes, jnp.ones(len(genes), bool), None))
    assert scored.n_unconverged is not None
    costs = jnp.where(jnp.isfinite(scored.costs), scored.costs, jnp.inf)
    return _decode(genome, start)._replace(cost=costs), jnp.sum(scored.n_unconverged)
