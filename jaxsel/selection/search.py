"""One subset for a pool of subjects: plan its searches, then choose among their outcomes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsel.baselines import PCA
from jaxsel.evaluation.covariances import as_log_table
from jaxsel.evaluation.front import front_table, one_row_front
from jaxsel.evaluation.greedy_start import start_size
from jaxsel.evaluation.ladder import joined_histories, standard_error
from jaxsel.evaluation.plan import BaselinePlan, SearchPlan, Stage, allowed_by, plan_selection
from jaxsel.evaluation.presets import takes_start
from jaxsel.search.constraints import Resolved
from jaxsel.search.driver import Outcome
from jaxsel.search.loop import Search
from jaxsel.search.sizing import padded
from jaxsel.selection.elimination import elimination_order, survivors
from jaxsel.selection.pool import CohortModel, Pool


class CohortPlan(NamedTuple):
    pool: Pool
    plan: SearchPlan | BaselinePlan
    allowed: Resolved
    order: Int[np.ndarray, " groups"]  # of recursive elimination

    @property
    def searches(self) -> list[Search]:
        """A size that leaves nothing to choose needs none."""
        stages = self.plan.stages if isinstance(self.plan, SearchPlan) else []
        return [stage.search for stage in stages if not stage.genome.is_settled]

    @property
    def seed(self) -> int:
        return self.plan.problems[0].seed

    @property
    def seconds_per_search(self) -> float | None:
        limit = self.pool.settings.max_seconds
        return limit and limit / max(len(self.searches), 1)

    def fit(self, weights: Float[np.ndarray, " features"], params: dict[str, float]) -> CohortModel:
        classifier = self.pool.classifier.replace(**params)
        space = self.pool.space(weights, classifier)
        return self.pool.fit(space, classifier, self.plan.problems[0].splits)


class Subset(NamedTuple):
    """The best of one search."""

    weights: Float[np.ndarray, " features"]
    params: dict[str, float]
    size: int
    front: pd.DataFrame
    history: pd.DataFrame
    n_evaluations: int = 1
    n_unconverged: int = 0


class Selection(NamedTuple):
    chosen: Subset  # with the front, the history and the counts of all sizes
    model: CohortModel
    by_size: list[tuple[int, CohortModel]]  # empty unless sizes were compared


def check_plan(pool: Pool) -> SearchPlan | BaselinePlan:
    plan = plan_selection(pool.settings, pool.trials)
    if isinstance(plan, BaselinePlan) and isinstance(plan.baseline, PCA):
        raise ValueError("a cohort keeps features, so it cannot use a PCA's components")
    return plan


def plan_cohort(pool: Pool) -> CohortPlan:
    plan, allowed = check_plan(pool), allowed_by(pool.settings, pool.trials)
    order = elimination_order(pool.importance, allowed, pool.trials.X.ndim > 2)
    if isinstance(plan, SearchPlan) and takes_start(pool.settings, plan.stages[0].search.optimizer):
        plan = plan._replace(stages=[_started(each, pool, allowed, order) for each in plan.stages])
    return CohortPlan(pool, plan, allowed, order)


def _started(
    stage: Stage, pool: Pool, allowed: Resolved, order: Int[np.ndarray, " groups"]
) -> Stage:
    """Start from elimination's subset, and charge for every departure from it.

    Among p useless features the best lowers the summed squared error by about 2 ln p (Foster and
    George 1994). An exchange, which is two changes, must gain more than that.
    """
    genome = stage.genome
    if not genome.encoding.n_items:
        return stage
    kept = survivors(order, allowed, genome.n_required + start_size(genome))
    start = np.isin(range(genome.encoding.n_items), np.asarray(genome.group_of_feature)[kept])
    price = math.log(len(order)) / (4 * padded(len(pool.owners))) * (not stage.cost_per_group)
    genome = dataclasses.replace(genome, start=start)
    objective = dataclasses.replace(stage.search.objective, cost_per_change=np.float32(price))  # type: ignore[type-var]
    search = dataclasses.replace(stage.search, domain=genome, objective=objective)
    return stage._replace(search=search, genome=genome)


def choose_subset(planned: CohortPlan, outcomes: Sequence[Outcome]) -> Selection:
    """Of several sizes, the smallest that is within one standard error of the best. Subjects
    differ far more than sizes do, so that is the error of their paired differences."""
    subsets = _subsets(planned, outcomes)
    models = [planned.fit(each.weights, each.params) for each in subsets]
    if planned.plan.sizes is None:
        front = subsets[0].front.assign(score=lambda rows: rows.score.fillna(models[0].accuracy))
        return Selection(subsets[0]._replace(front=front), models[0], [])
    errors = np.array([model.errors for model in models])
    excess = errors - errors[errors.mean(axis=1).argmin()]
    spreads = np.array(list(map(standard_error, excess)))
    place = int(np.argmax(excess.mean(axis=1) <= spreads + 1e-9))
    front = pd.concat([each.front for each in subsets], ignore_index=True)
    front = front.assign(
        score=1 - errors.mean(axis=1) / 4,
        criterion="squared-error",
        standard_error=spreads / 4,
        chosen=front.index == place,
    )
    spent = [each.n_evaluations for each in subsets]
    chosen = subsets[place]._replace(
        front=front,
        history=joined_histories([each.history for each in subsets], spent, front["size"]),
        n_evaluations=sum(spent),
        n_unconverged=sum(each.n_unconverged for each in subsets),
    )
    by_size = [(each.size, model) for each, model in zip(subsets, models, strict=True)]
    return Selection(chosen, models[place], by_size)


def _subsets(planned: CohortPlan, outcomes: Sequence[Outcome]) -> list[Subset]:
    plan, trials = planned.plan, planned.pool.trials
    if isinstance(plan, SearchPlan):
        rest = iter(outcomes)
        return [
            _unsearched(each.genome.only_candidate()[1], planned.allowed)
            if each.genome.is_settled
            else _searched(each, next(rest))
            for each in plan.stages
        ]
    limits = [plan.allowed._replace(largest=size) for size in plan.sizes or ()] or [plan.allowed]
    reductions = (
        plan.baseline.reduce(as_log_table(trials.X), trials.labels, each) for each in limits
    )
    return [_unsearched(each.weights, planned.allowed) for each in reductions]


def _searched(stage: Stage, outcome: Outcome) -> Subset:
    front = front_table(outcome.front, stage)
    best = front.loc[front.cost.idxmin()]
    counts = outcome.n_evaluations, outcome.n_unconverged
    return Subset(best.weights, best.params, int(best["size"]), front, outcome.history, *counts)


def _unsearched(weights: Float[np.ndarray, " features"], allowed: Resolved) -> Subset:
    size = len(np.unique(allowed.groups[weights != 0]))
    history = pd.DataFrame([{"evaluations": 1, "best_cost": np.nan, "best_size": size}])
    front = one_row_front(size, np.nan, weights).assign(criterion="accuracy")
    return Subset(weights, {}, size, front, history)
