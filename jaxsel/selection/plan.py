"""Check settings against some trials, and build the selection that they describe."""

import dataclasses
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxsel import baselines, optimizers
from jaxsel.base.checks import look_up, number, whole_number
from jaxsel.baselines import PCA, Allowed, Baseline, KBest
from jaxsel.classifiers import Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier, Trainer
from jaxsel.data.trials import Trials
from jaxsel.models.scaling import Scaler, fit_scaler
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.choices import chosen_optimizer
from jaxsel.search.constraints import Constraints, Resolved, make_genome, resolved
from jaxsel.search.criteria import Measure, closeness
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import Hyperparameter, checked_hyperparameters
from jaxsel.search.kernel import Dataset, make_workloads
from jaxsel.search.loop import Search
from jaxsel.search.objective import COST_STEP, SubsetObjective
from jaxsel.search.seeds import checked_seed
from jaxsel.search.sizing import FEW_ROWS, Split, bands_in, measure_sizes
from jaxsel.search.stopping import Budget, Limits, make_limits
from jaxsel.search.together import SeededSearch
from jaxsel.selection.folds import CrossValidation, checked_criterion, make_splits
from jaxsel.selection.presets import (
    classifier_of,
    criterion_of,
    genome_of,
    has_no_limit,
    is_regularized,
    stops_early,
    takes_start,
)
from jaxsel.selection.settings import Settings
from jaxsel.selection.sizes import checked_sizes
from jaxsel.selection.trainability import check_trainable

METHODS: dict[str, Optimizer | Baseline] = {**optimizers.BY_NAME, **baselines.BY_NAME}
DEFAULT_EVALUATIONS, _DEFAULT_PER_SIZE = 2000, 500
_MOST_TANGENT_CHANNELS = 16
_MOST_DOUBLED = 4096


class Problem(NamedTuple):
    """What every way of selecting starts from."""

    X: Float[np.ndarray, "trials features ..."]  # scaled
    labels: Int[np.ndarray, " trials"]
    classes: Shaped[np.ndarray, " classes"]
    scaler: Scaler
    splits: list[Split]
    classifier: Classifier
    criterion: Measure
    seed: int
    memory_mb: float

    def trainer(self, **params: float) -> Trainer:
        return self.classifier.replace(**params).trainer(self.classes.tolist())


class Stage(NamedTuple):
    """One search. A plan has one for each of the `sizes`."""

    search: Search
    needs_start: bool  # Its genome holds a blank for it, since a plan may be only a check.

    @property
    def genome(self) -> Genome:
        return cast(Genome, self.search.domain)

    @property
    def objective(self) -> SubsetObjective:
        return cast(SubsetObjective, self.search.objective)

    def changed(self, **fields: Any) -> "Stage":
        return self._replace(search=dataclasses.replace(self.search, **fields))


class SearchPlan(NamedTuple):
    problems: list[Problem]  # one, or one for each subject that is to share the subset
    stages: list[Stage]
    max_seconds: float | None
    sizes: list[int] | None


class BaselinePlan(NamedTuple):
    problems: list[Problem]
    baseline: Baseline
    limits: list[Allowed]  # for each size
    sizes: list[int] | None


def plan_selection(
    settings: Settings, trials: Trials, *others: Trials
) -> SearchPlan | BaselinePlan:
    method = settings.optimizer
    if not isinstance(method, Optimizer | Baseline):
        method = look_up("optimizer", method, METHODS)
    if isinstance(method, Optimizer):
        return plan_search(settings, trials, *others)
    name = type(method).__name__
    if settings.tune:
        raise ValueError(f"{name} does not search, so it cannot tune settings")
    if isinstance(method, PCA) and trials.X.ndim > 2:
        raise ValueError(f"{name} mixes the columns of a table, so it cannot take covariances")
    method.check(len(trials.X))
    problem = make_problem(settings, trials)
    problem.trainer().sized(measure_sizes(trials.X, trials.labels, problem.splits))
    limits = allowed_by(settings, trials)
    sizes = None
    if method == KBest() and settings.sizes is not None:
        sizes = _sizes(settings, trials, limits)
    elif settings.sizes is not None and not _is_auto(settings):
        raise ValueError(f"{method} has one size of its own, so it cannot try others")
    allowed = Allowed(*limits[:4])
    each_size = [allowed._replace(largest=size) for size in sizes or ()] or [allowed]
    return BaselinePlan([problem], method, each_size, sizes)


def plan_search(settings: Settings, trials: Trials, *others: Trials) -> SearchPlan:
    """With the trials of `others`, one subset is to serve all, each with its own classifier."""
    optimizer = chosen_optimizer(settings.optimizer, settings.population)
    population, classes = int(settings.population), trials.classes.tolist()
    problems = [make_problem(settings, each) for each in (trials, *others)]
    classifier, criterion = problems[0].classifier, problems[0].criterion
    tuned = checked_hyperparameters(settings.tune, classifier, classes)
    genomes, sizes = _genomes(settings, optimizer, trials, tuned)
    limits = _limits(settings, optimizer, genomes, has_sizes=sizes is not None)
    penalty = number("size_penalty", settings.size_penalty, at_least=0)

    # At the top of each tuned range, so that what is compiled in has room for all of it.
    largest = classifier.replace(**{each.name: each.as_setting(each.high) for each in tuned})
    workloads = make_workloads(
        largest.trainer(classes),
        [Dataset(each.X, each.labels, each.splits) for each in problems],
        n_candidates=population,
        n_kept=[genome.most_features(bands_in(trials.X)) for genome in genomes],
        memory_mb=settings.memory_mb,
        n_rows=_rows_to_pad_to(settings, problems[0]),
    )
    n_subjects = np.int32(len(problems)) if others else None
    cost_per_group = np.float32(penalty / max(genome.n_groups for genome in genomes))
    is_brief = trials.X.ndim == 2 and is_regularized(settings) and has_no_limit(settings)
    stages = []
    for genome, own_limits, workload in zip(genomes, limits, workloads, strict=True):
        is_open = trials.X.ndim == 2 and genome.encoding.n_items > 0
        needs_start = is_open and takes_start(settings, optimizer)
        if needs_start:
            genome = dataclasses.replace(genome, start=np.zeros(genome.encoding.n_items, bool))
        objective = SubsetObjective(
            workload, n_subjects, cost_per_group, criterion, is_brief=is_brief
        )
        search = Search(optimizer, genome, objective, own_limits, population)
        stages.append(Stage(search, needs_start))
    return SearchPlan(problems, stages, settings.max_seconds, sizes)


def _rows_to_pad_to(settings: Settings, problem: Problem) -> int:
    """Where more rows cost next to nothing, more runs share a program."""
    n_trials, n_features = problem.X.shape[:2]
    is_by_products = isinstance(problem.classifier, Ridge) and problem.criterion is closeness
    if (
        is_by_products
        and n_features <= n_trials <= _MOST_DOUBLED
        and n_features <= _MOST_DOUBLED // 4
    ):
        return 2 ** (n_trials - 1).bit_length()
    return FEW_ROWS * (problem.X.ndim == 2 and stops_early(settings))


def searches_of(plan: SearchPlan | BaselinePlan, with_single_subsets: bool) -> list[SeededSearch]:
    """A size that leaves only one subset needs no search, and would be the dearest of all."""
    if isinstance(plan, BaselinePlan):
        return []
    seconds = plan.max_seconds and plan.max_seconds / len(plan.stages)
    return [
        SeededSearch(stage.search, plan.problems[0].seed, seconds)
        for stage in plan.stages
        if with_single_subsets or not stage.genome.is_settled
    ]


def _genomes(
    settings: Settings, optimizer: Optimizer, trials: Trials, tuned: tuple[Hyperparameter, ...]
) -> tuple[list[Genome], list[int] | None]:
    kind = genome_of(settings, optimizer)

    def genome(**changes: object) -> Genome:
        constraints = _constraints(settings, trials)._replace(**changes)  # type: ignore[arg-type]
        return make_genome(kind, constraints, trials.X.shape[1], trials.feature_names, tuned)

    if settings.sizes is None or (_is_auto(settings) and kind in ("fixed", "indices")):
        return [genome()], None
    if kind == "fixed":
        raise ValueError("genome='fixed' keeps one subset, so it cannot try other sizes")
    limits = allowed_by(settings, trials)
    sizes = _sizes(settings, trials, limits)
    genomes = []
    for size in sizes:
        start = settings.initial_features if size == limits.start_size else None
        if kind == "indices" or isinstance(optimizer, optimizers.Exhaustive):
            genomes.append(genome(min_features=size, max_features=size, initial_features=start))
        else:  # With the size traced, all of them share a compilation.
            wide = genome(min_features=sizes[0], max_features=sizes[-1], initial_features=start)
            genomes.append(dataclasses.replace(wide, n_on=np.int32(size - wide.n_required)))
    return genomes, sizes


def _sizes(settings: Settings, trials: Trials, limits: Resolved) -> list[int]:
    sizes, classifier = checked_sizes(settings.sizes, limits), classifier_of(settings)
    if not _is_auto(settings) or trials.X.ndim == 2 or len(limits.is_required) < trials.X.shape[2]:
        return sizes
    # One electrode measures nothing against itself, and tangent vectors grow with the square.
    fewest = 1 + classifier.references_itself
    most = _MOST_TANGENT_CHANNELS if isinstance(classifier, TangentRidge) else sizes[-1]
    return [
        size for size in sizes if fewest <= size <= most or size in (sizes[-1], limits.start_size)
    ]


def _limits(
    settings: Settings, optimizer: Optimizer, genomes: list[Genome], has_sizes: bool
) -> list[Limits]:
    target = settings.target_score
    budget = Budget(
        settings.max_evaluations,
        settings.max_generations,
        settings.patience,
        None if target is None else 1 - number("target_score", target) + COST_STEP,
        settings.max_seconds,
    )
    default = _DEFAULT_PER_SIZE if has_sizes and len(genomes) > 1 else DEFAULT_EVALUATIONS
    limits = [
        make_limits(budget, optimizer, each, settings.population, default) for each in genomes
    ]
    if not has_sizes or budget.max_evaluations is None:
        return limits
    if optimizer.required_evaluations(genomes[0]) is not None:
        needed = int(np.sum([each.evaluations for each in limits]))
        whole_number("max_evaluations, for all these subsets,", budget.max_evaluations, needed)
        return limits
    # The sizes share the budget. One that leaves nothing to choose takes a single evaluation.
    whole_number("max_evaluations, with one for each size,", budget.max_evaluations, len(genomes))
    n_open = sum(not genome.is_settled for genome in genomes)
    share, rest = divmod(
        np.asarray(limits[0].evaluations).item() - len(genomes) + n_open, max(n_open, 1)
    )
    turns = np.cumsum([not genome.is_settled for genome in genomes])
    return [
        each._replace(evaluations=np.int32(share + (turn <= rest)))
        for each, turn in zip(limits, turns, strict=True)
    ]


def _is_auto(settings: Settings) -> bool:
    return isinstance(settings.sizes, str) and settings.sizes == "auto"


def _constraints(settings: Settings, trials: Trials) -> Constraints:
    """A Series with a value for each of the named features is matched by those names."""
    names = trials.feature_names or []
    return Constraints._make(
        each.loc[names] if isinstance(each, pd.Series) and set(each.index) == set(names) else each
        for each in (getattr(settings, name) for name in Constraints._fields)
    )


def allowed_by(settings: Settings, trials: Trials) -> Resolved:
    return resolved(_constraints(settings, trials), trials.X.shape[1], trials.feature_names)


def _inner_cv(cv: CrossValidation, trials: Trials) -> CrossValidation:
    """A lone feature is kept whatever the folds say, so a small class is no reason to refuse it."""
    smallest = int(np.bincount(trials.labels).min())
    is_lone = trials.X.shape[1] == 1
    return smallest if is_lone and isinstance(cv, int) and 2 <= smallest < cv else cv


def make_problem(settings: Settings, trials: Trials) -> Problem:
    classifier = classifier_of(settings)
    trainer = classifier.trainer(trials.classes.tolist())
    seed = checked_seed(settings.random_state)
    splits = make_splits(_inner_cv(settings.cv, trials), trials, seed)
    check_trainable(trainer, trials.X, trials.labels)
    scaler = fit_scaler(trials.X, settings.scaling, settings.impute)
    return Problem(
        scaler.transform(trials.X),
        trials.labels,
        trials.classes,
        scaler,
        splits,
        classifier,
        checked_criterion(criterion_of(settings), trials, splits),
        seed,
        number("memory_mb", settings.memory_mb, at_least=0),
    )
