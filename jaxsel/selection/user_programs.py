"""Trace the code that a user brought to a plan, for that plan's own shapes."""

from jaxsel.base.user_code import UserCode
from jaxsel.optimizers.foreign import Foreign
from jaxsel.search.own_criteria import OwnCriterion
from jaxsel.search.user_programs import traced_criterion, with_traced_optimizer
from jaxsel.selection.plan import Plan


def with_user_programs(plan: Plan) -> Plan:
    """Return the plan, with a user's optimizer and criterion known by their programs."""
    searches = [
        stage._replace(search=with_traced_optimizer(stage.search)) for stage in plan.searches
    ]
    if isinstance(plan.criterion, OwnCriterion):
        sizes = plan.task.shape.sizes
        criterion = traced_criterion(plan.criterion, sizes.classes, sizes.validation)
        searches = [stage.with_objective(criterion=criterion) for stage in searches]  # type: ignore[arg-type]
        plan = plan._replace(criterion=criterion)
    return plan._replace(searches=tuple(searches))


def user_programs(plan: Plan) -> list[str]:
    """Return the digests of those programs."""
    traced = with_user_programs(plan)
    optimizers = [stage.search.optimizer for stage in traced.searches]
    parts = [traced.criterion, *(each.code for each in optimizers if isinstance(each, Foreign))]
    return [part.program for part in parts if isinstance(part, UserCode)]
