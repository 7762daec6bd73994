"""Check a `Selector`'s settings against some trials, and build the search that they describe."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsel.checks import number
from jaxsel.classifiers.base import Classifier
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.scaling import Scaler, fit_scaler
from jaxsel.evaluation.splits import make_splits
from jaxsel.evaluation.subsets import checked_criterion
from jaxsel.optimizers import LADE
from jaxsel.search.choices import chosen_classifier, chosen_optimizer
from jaxsel.search.constraints import Constraints, make_genome
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import checked_hyperparameters
from jaxsel.search.kernel import Split, chunk_size, make_folds
from jaxsel.search.loop import Search
from jaxsel.search.objective import COST_STEP, SubsetObjective
from jaxsel.search.seeds import checked_seed
from jaxsel.search.stopping import Budget, make_limits

if TYPE_CHECKING:
    from jaxsel.selector import Selector

_DEFAULT_EVALUATIONS = 2000


class Plan(NamedTuple):
    search: Search
    genome: Genome
    objective: SubsetObjective
    classifier: Classifier
    scaler: Scaler
    splits: list[Split]
    seed: int


def plan_search(settings: "Selector", trials: Trials) -> Plan:
    optimizer = chosen_optimizer(settings.optimizer, settings.population)
    population = int(settings.population)
    classifier, classes = chosen_classifier(settings.classifier), trials.classes.tolist()
    trainer = classifier.trainer(classes)
    published_genome = "scaled" if isinstance(optimizer, LADE) else "mask"
    genome = make_genome(
        settings.genome or published_genome,
        Constraints._make(getattr(settings, name) for name in Constraints._fields),
        trials.X.shape[1],
        trials.feature_names,
        checked_hyperparameters(settings.tune, classifier, classes),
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

    seed = checked_seed(settings.random_state)
    splits = make_splits(settings.cv, trials, seed)
    scaler = fit_scaler(trials.X, settings.scaling)
    folds = make_folds(scaler.transform(trials.X), trials.labels, splits)
    objective = SubsetObjective(
        trainer,
        folds,
        cost_per_group=np.float32(penalty / genome.n_groups),
        criterion=checked_criterion(settings.criterion, trials, splits),
        chunk=chunk_size(trainer, folds, population, settings.memory_mb),
    )
    search = Search(optimizer, genome, objective, limits, population)
    return Plan(search, genome, objective, classifier, scaler, splits, seed)
