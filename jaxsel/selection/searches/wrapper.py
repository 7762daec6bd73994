"""Build the searches that some settings describe: one, or one for each size of the subset."""

import dataclasses
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from jaxsel import optimizers
from jaxsel.base.checks import InputError, number, whole_number
from jaxsel.classifiers import TangentRidge
from jaxsel.classifiers.bank_ridge import BankTrainer
from jaxsel.classifiers.bank_search import MontageSearch, for_search
from jaxsel.classifiers.base import Trainer
from jaxsel.optimizers.base import Optimizer
from jaxsel.runtime.programs import Effort
from jaxsel.representations.bank_genome import BankGenome
from jaxsel.search.constraints import Constraints, Resolved, make_genome, resolved
from jaxsel.search.criteria import Measure
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import Hyperparameter
from jaxsel.search.kernel import Training, effort_for
from jaxsel.search.loop import Search
from jaxsel.search.objective import COST_STEP, SubsetObjective
from jaxsel.search.stopping import Budget, Limits, make_limits
from jaxsel.selection.presets import (
    classifier_of,
    genome_of,
    has_fixed_channels,
    has_no_limit,
    is_regularized,
    is_swap,
    takes_start,
)
from jaxsel.selection.runs import Task
from jaxsel.selection.settings import Settings
from jaxsel.selection.sizes import checked_sizes

DEFAULT_EVALUATIONS, _DEFAULT_PER_SIZE = 2000, 500
_MOST_TANGENT_CHANNELS = 16
_LEAST_ERROR_WEIGHT = 0.01
# A search of a bank starts near its end. By default it also takes about so many multiplications.
_BANK_EVALUATIONS, _BANK_WORK = 1000, 2.6e10


class SizeSearch(NamedTuple):
    """One search, without the trials. A plan has one for each of its sizes."""

    search: Search
    needs_start: bool

    @property
    def genome(self) -> Genome:
        return cast(Genome, self.search.domain)

    @property
    def objective(self) -> SubsetObjective:
        return cast(SubsetObjective, self.search.objective)

    def with_objective(self, **changes: np.float32) -> "SizeSearch":
        objective = dataclasses.replace(self.objective, **changes)  # type: ignore[arg-type]
        return self._replace(search=dataclasses.replace(self.search, objective=objective))


def size_searches(
    task: Task,
    optimizer: Optimizer,
    trainer: Trainer,
    criterion: Measure,
    tuned: tuple[Hyperparameter, ...],
) -> tuple[list[SizeSearch], list[int] | None]:
    """Return the searches, and the sizes that they compare, if they do."""
    settings, shape, population = task.settings, task.shape, int(task.settings.population)
    genomes, sizes = _genomes(task, optimizer, tuned)
    rooms = [shape.room_for(genome.most_features(shape.sizes.bands)) for genome in genomes]
    default = _DEFAULT_PER_SIZE if len(genomes) > 1 else DEFAULT_EVALUATIONS
    trainers, defaults = [trainer] * len(genomes), [default] * len(genomes)
    if isinstance(trainer, BankTrainer):
        of_bank = [
            for_search(trainer, *pair) for pair in zip(rooms, map(_fixed, genomes), strict=True)
        ]
        trainers, defaults = [*of_bank], [_affordable(one, task, default) for one in of_bank]
    limits = _limits(settings, optimizer, genomes, defaults, has_sizes=sizes is not None)
    penalty = number("size_penalty", settings.size_penalty, at_least=0)
    cost_per_group = np.float32(penalty / max(genome.n_groups for genome in genomes))
    weight = _error_weight(settings)
    searches = []
    for genome, budget, room, own in zip(genomes, limits, rooms, trainers, strict=True):
        training = Training.of(own, room, population, shape.n_folds, settings.memory_mb)
        objective = SubsetObjective(
            training,
            cost_per_group,
            criterion,
            error_weight=weight,
            effort=_effort(task, training.trainer),
        )
        search = Search(optimizer, genome, objective, budget, population)
        stage = SizeSearch(search, _has_start(task, genome) and takes_start(settings, optimizer))
        if stage.needs_start and shape.cells is not None:
            stage = stage.with_objective(cost_per_change=np.float32(1 / (4 * shape.n_effective)))
        searches.append(stage)
    return searches, sizes


def _error_weight(settings: Settings) -> np.float32 | None:
    weight = number("error_weight", settings.error_weight, at_least=_LEAST_ERROR_WEIGHT, at_most=1)
    if weight == 1:
        return None
    if not settings.size_penalty:
        raise InputError("error_weight weighs the error against a size_penalty, so set that too")
    if is_swap(settings):
        raise InputError("swap takes no error_weight; divide size_penalty by it instead")
    return np.float32(weight)


def _effort(task: Task, trainer: Trainer) -> Effort:
    """A default search of a table stops early, and takes less time than compiling it."""
    if task.shape.is_table and is_regularized(task.settings) and has_no_limit(task.settings):
        return Effort.LOW
    return effort_for(trainer)


def _has_start(task: Task, genome: Genome) -> bool:
    if task.shape.cells is not None:
        return task.kind != "shared"
    return genome.encoding.n_items > 0 and (task.shape.is_table or task.kind == "cohort")


def _fixed(genome: Genome) -> np.ndarray | None:
    """Return the channels of a genome that leaves none to choose."""
    is_kept = np.asarray(genome.group_of_feature) < genome.n_groups
    return None if genome.encoding.n_items else is_kept.astype(np.float32)


def _affordable(trainer: MontageSearch, task: Task, default: int) -> int:
    """Return a bank's default budget, which is smaller where each candidate is dear."""
    work = trainer.work(task.shape.sizes.trials, task.shape.n_folds)
    fewest = min(int(task.settings.population), default)
    return max(min(default, _BANK_EVALUATIONS, int(_BANK_WORK / work)), fewest)


def _genomes(
    task: Task, optimizer: Optimizer, tuned: tuple[Hyperparameter, ...]
) -> tuple[list[Genome], list[int] | None]:
    settings = task.settings
    kind = genome_of(settings, optimizer)
    if kind == "scaled" and task.shape.cells is not None:
        raise InputError(
            "a bank's weights are those of its bands and windows, so no genome is scaled"
        )

    def genome(**changes: object) -> Genome:
        constraints = _constraints(task)._replace(**changes)  # type: ignore[arg-type]
        made = make_genome(kind, constraints, task.shape.trial[0], task.feature_names, tuned)
        return made if task.shape.cells is None else BankGenome(**vars(made))

    if settings.sizes is None or (has_auto_sizes(settings) and kind in ("fixed", "indices")):
        # A bank that keeps all channels has the required ones among them.
        return [genome(keep_features=None) if has_fixed_channels(settings) else genome()], None
    if kind == "fixed":
        raise InputError("genome='fixed' keeps one subset, so it cannot try other sizes")
    limits = allowed_by(task)
    sizes = sizes_of(task, limits)
    if isinstance(optimizer, optimizers.NSGA2) and kind != "indices":
        if has_auto_sizes(settings) and not task.shape.is_table:
            sizes = [size for size in sizes if size <= _MOST_TANGENT_CHANNELS] or sizes
        return [genome(min_features=sizes[0], max_features=sizes[-1])], None
    genomes = []
    for size in sizes:
        start = settings.initial_features if size == limits.start_size else None
        if kind == "indices" or isinstance(optimizer, optimizers.Exhaustive):
            genomes.append(genome(min_features=size, max_features=size, initial_features=start))
        else:  # With the size traced, all of them share a compilation.
            wide = genome(min_features=sizes[0], max_features=sizes[-1], initial_features=start)
            genomes.append(dataclasses.replace(wide, n_on=np.int32(size - wide.n_required)))
    return genomes, sizes


def sizes_of(task: Task, limits: Resolved) -> list[int]:
    settings, trial = task.settings, task.shape.trial
    sizes, classifier = checked_sizes(settings.sizes, limits), classifier_of(settings)
    if has_auto_sizes(settings) and task.shape.cells is not None:
        # The baseline has all channels, and a search with many would weight its cells for hours.
        few = [
            size for size in sizes if size <= _MOST_TANGENT_CHANNELS or size == limits.start_size
        ]
        return [size for size in few if size > 1] or sizes[:1]
    if not has_auto_sizes(settings) or task.shape.is_table or len(limits.is_required) < trial[1]:
        return sizes
    # One electrode measures nothing against itself, and tangent vectors grow with the square.
    fewest = 1 + classifier.references_itself
    most = _MOST_TANGENT_CHANNELS if isinstance(classifier, TangentRidge) else sizes[-1]
    return [
        size for size in sizes if fewest <= size <= most or size in (sizes[-1], limits.start_size)
    ]


def _limits(
    settings: Settings,
    optimizer: Optimizer,
    genomes: list[Genome],
    defaults: list[int],
    has_sizes: bool,
) -> list[Limits]:
    target = settings.target_score
    budget = Budget(
        settings.max_evaluations,
        settings.max_generations,
        settings.patience,
        None if target is None else 1 - number("target_score", target) + COST_STEP,
        settings.max_seconds,
    )
    limits = [
        make_limits(budget, optimizer, genome, settings.population, default)
        for genome, default in zip(genomes, defaults, strict=True)
    ]
    if not has_sizes or budget.max_evaluations is None:
        return limits
    if optimizer.required_evaluations(genomes[0]) is not None:
        needed = int(np.sum([limit.evaluations for limit in limits]))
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
        limit._replace(evaluations=np.int32(share + (turn <= rest)))
        for limit, turn in zip(limits, turns, strict=True)
    ]


def has_auto_sizes(settings: Settings) -> bool:
    return isinstance(settings.sizes, str) and settings.sizes == "auto"


def _constraints(task: Task) -> Constraints:
    """Gather the constraints. A Series with a value for each feature is matched by name."""
    names, settings = task.feature_names or [], task.settings
    return Constraints._make(
        given.loc[names]
        if isinstance(given, pd.Series) and set(given.index) == set(names)
        else given
        for given in (getattr(settings, name) for name in Constraints._fields)
    )


def allowed_by(task: Task) -> Resolved:
    return resolved(_constraints(task), task.shape.trial[0], task.feature_names)
