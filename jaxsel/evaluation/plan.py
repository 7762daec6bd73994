"""Check a `Selector`'s settings against some trials, and build the selection that they describe."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxsel import baselines, optimizers
from jaxsel.baselines import Allowed, Baseline
from jaxsel.checks import look_up, number
from jaxsel.classifiers.base import Classifier
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.model import check_trainable
from jaxsel.evaluation.scaling import Scaler, fit_scaler
from jaxsel.evaluation.splits import make_splits
from jaxsel.evaluation.subsets import checked_criterion
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.choices import chosen_classifier, chosen_optimizer
from jaxsel.search.constraints import Constraints, make_genome, resolved
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import checked_hyperparameters
from jaxsel.search.kernel import Measure, make_workload
from jaxsel.search.loop import Search
from jaxsel.search.objective import COST_STEP, SubsetObjective
from jaxsel.search.seeds import checked_seed
from jaxsel.search.sizing import Split, measure_sizes
from jaxsel.search.stopping import Budget, make_limits

if TYPE_CHECKING:
    from jaxsel.selector import Selector

METHODS: dict[str, Optimizer | Baseline] = {**optimizers.BY_NAME, **baselines.BY_NAME}
_DEFAULT_EVALUATIONS = 2000


class Problem(NamedTuple):
    """What every way of selecting starts from."""

    X: Float[np.ndarray, "trials features"]  # scaled
    labels: Int[np.ndarray, " trials"]
    classes: Shaped[np.ndarray, " classes"]
    scaler: Scaler
    splits: list[Split]
    classifier: Classifier
    criterion: Measure
    seed: int
    memory_mb: float


class SearchPlan(NamedTuple):
    problem: Problem
    search: Search
    genome: Genome
    objective: SubsetObjective
    max_seconds: float | None


class BaselinePlan(NamedTuple):
    problem: Problem
    baseline: Baseline
    allowed: Allowed


def plan_selection(settings: "Selector", trials: Trials) -> SearchPlan | BaselinePlan:
    method = settings.optimizer
    if not isinstance(method, Optimizer | Baseline):
        method = look_up("optimizer", method, METHODS)
    if isinstance(method, Optimizer):
        return plan_search(settings, trials)
    if settings.tune:
        raise ValueError(f"{type(method).__name__} does not search, so it cannot tune settings")
    method.check(len(trials.X))
    problem = _problem(settings, trials)
    n_features = trials.X.shape[1]
    trainer = problem.classifier.trainer(trials.classes.tolist())
    trainer.sized(measure_sizes(trials.labels, n_features, problem.splits, n_features))
    allowed = Allowed(*resolved(_constraints(settings), n_features, trials.feature_names))
    return BaselinePlan(problem, method, allowed)


def plan_search(settings: "Selector", trials: Trials) -> SearchPlan:
    optimizer = chosen_optimizer(settings.optimizer, settings.population)
    population, classes = int(settings.population), trials.classes.tolist()
    problem = _problem(settings, trials)
    tuned = checked_hyperparameters(settings.tune, problem.classifier, classes)
    published_genome = "scaled" if isinstance(optimizer, optimizers.LADE) else "mask"
    genome = make_genome(
        settings.genome or published_genome,
        _constraints(settings),
        trials.X.shape[1],
        trials.feature_names,
        tuned,
    )
    target = settings.target_score
    budget = Budget(
        settings.max_evaluations,
        settings.max_generations,
        settings.patience,
        None if target is None else 1 - number("target_score", target) + COST_STEP,
        settings.max_seconds,
    )
    limits = make_limits(budget, optimizer, genome, population, _DEFAULT_EVALUATIONS)
    penalty = number("size_penalty", settings.size_penalty, at_least=0)

    # At the top of each tuned range, so that what is compiled in has room for all of it.
    largest = problem.classifier.replace(
        **{each.name: each.as_setting(each.high) for each in tuned}
    )
    workload = make_workload(
        largest.trainer(classes),
        problem.X,
        problem.labels,
        problem.splits,
        n_candidates=population,
        n_kept=genome.most_features(),
        memory_mb=settings.memory_mb,
    )
    objective = SubsetObjective(workload, np.float32(penalty / genome.n_groups), problem.criterion)
    search = Search(optimizer, genome, objective, limits, population)
    return SearchPlan(problem, search, genome, objective, settings.max_seconds)


def _constraints(settings: "Selector") -> Constraints:
    return Constraints._make(getattr(settings, name) for name in Constraints._fields)


def _problem(settings: "Selector", trials: Trials) -> Problem:
    classifier = chosen_classifier(settings.classifier)
    trainer = classifier.trainer(trials.classes.tolist())
    seed = checked_seed(settings.random_state)
    splits = make_splits(settings.cv, trials, seed)
    check_trainable(trainer, trials.X, trials.labels)
    scaler = fit_scaler(trials.X, settings.scaling, settings.impute)
    return Problem(
        scaler.transform(trials.X),
        trials.labels,
        trials.classes,
        scaler,
        splits,
        classifier,
        checked_criterion(settings.criterion, trials, splits),
        seed,
        number("memory_mb", settings.memory_mb, at_least=0),
    )
