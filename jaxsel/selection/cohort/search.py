"""One subset for a pool of subjects: plan its searches, then choose among their outcomes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxsel.baselines import PCA
from jaxsel.data.covariance_arrays import as_log_table
from jaxsel.search.constraints import Resolved
from jaxsel.search.driver import Outcome
from jaxsel.search.sizing import padded
from jaxsel.selection.choice import Choice, among_sizes, best_of, unsearched
from jaxsel.selection.cohort.elimination import elimination_order, survivors
from jaxsel.selection.cohort.pool import CohortModel, Pool
from jaxsel.selection.greedy_start import start_size
from jaxsel.selection.plan import BaselinePlan, SearchPlan, Stage, allowed_by, plan_selection
from jaxsel.selection.presets import takes_start
from jaxsel.selection.sizes import standard_error


class CohortPlan(NamedTuple):
    pool: Pool
    plan: SearchPlan | BaselinePlan
    allowed: Resolved
    order: Int[np.ndarray, " groups"]  # of recursive elimination

    @property
    def seed(self) -> int:
        return self.plan.problems[0].seed

    def fit(self, weights: Float[np.ndarray, " features"], params: dict[str, float]) -> CohortModel:
        classifier = self.pool.classifier.replace(**params)
        space = self.pool.space(weights, classifier)
        return self.pool.fit(space, classifier, self.plan.problems[0].splits)


class Selection(NamedTuple):
    chosen: Choice  # with the front, the history and the counts of all sizes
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
    price = (
        math.log(len(order)) / (4 * padded(len(pool.owners))) * (not stage.objective.cost_per_group)
    )
    objective = dataclasses.replace(stage.objective, cost_per_change=np.float32(price))
    return stage.changed(domain=dataclasses.replace(genome, start=start), objective=objective)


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
    scores = 1 - errors.mean(axis=1) / 4
    columns = {"score": scores, "criterion": "squared-error", "standard_error": spreads / 4}
    chosen = among_sizes(subsets, place, **columns)
    by_size = [(each.size, model) for each, model in zip(subsets, models, strict=True)]
    return Selection(chosen, models[place], by_size)


def _subsets(planned: CohortPlan, outcomes: Sequence[Outcome]) -> list[Choice]:
    plan, trials, rest = planned.plan, planned.pool.trials, iter(outcomes)

    def given(weights: Float[np.ndarray, " features"]) -> Choice:
        choice = unsearched(weights, len(np.unique(planned.allowed.groups[weights != 0])))
        return choice._replace(front=choice.front.assign(criterion="accuracy"))

    if isinstance(plan, BaselinePlan):
        table = as_log_table(trials.X)
        return [given(plan.baseline.reduce(table, trials.labels, n).weights) for n in plan.limits]
    return [
        given(each.genome.only_candidate()[1])
        if each.genome.is_settled
        else best_of(each, next(rest))
        for each in plan.stages
    ]
