"""Check a task's settings against its shape, and build the selection that they describe."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.baselines import PCA, Allowed, Baseline, Filter, KBest, NoSelection
from jaxsel.classifiers import BankRidge
from jaxsel.classifiers.base import Classifier, Sizes, Trainer
from jaxsel.classifiers.scikit_learn import HostTrainer
from jaxsel.transforms.sessions import Following
from jaxsel.optimizers import NSGA2, Swap
from jaxsel.optimizers.base import Optimizer
from jaxsel.runtime.batch_size import Needs
from jaxsel.runtime.sizing import working_bytes
from jaxsel.representations.bank_genome import weight_genes
from jaxsel.search.choices import chosen_optimizer
from jaxsel.search.constraints import Resolved
from jaxsel.search.criteria import Measure, roc_auc, weighted_roc_auc
from jaxsel.search.hyperparameters import Hyperparameter, checked_hyperparameters
from jaxsel.search.kernel import Training
from jaxsel.search.own_criteria import chosen_criterion
from jaxsel.selection.early_stop import with_early_stop
from jaxsel.selection.presets import classifier_of, criterion_of, method_of, stops_early
from jaxsel.selection.runs import Task
from jaxsel.selection.searches import (
    SizeSearch,
    allowed_by,
    has_auto_sizes,
    size_searches,
    sizes_of,
)
from jaxsel.selection.swapping import for_swap

# A population, what an optimizer remembers of it, and the loop's copies and trial vectors.
_HELD_GENES, _WORKING_GENES = 3, 9
# For each value of the trials, while a session is followed or the artifacts are regressed out.
_CORRECTING_BYTES = 80


class Plan(NamedTuple):
    """It has either searches or a baseline."""

    task: Task
    classifier: Classifier
    trainer: Trainer
    criterion: Measure
    allowed: Resolved
    sizes: list[int] | None = None  # that are compared
    searches: tuple[SizeSearch, ...] = ()
    tuned: tuple[Hyperparameter, ...] = ()
    # At the top of each tuned range, so that what is compiled in has room for all of it.
    widest_trainer: Trainer | None = None
    baseline: Baseline | None = None
    limits: tuple[Allowed, ...] = ()  # of the baseline, for each size
    refit_bytes: int = 0  # of working memory, for the model of all features

    @property
    def has_front(self) -> bool:
        """Whether its one search is for the whole front of cost against size."""
        return any(
            isinstance(stage.search.optimizer, NSGA2) and len(stage.genome.size_range) > 1
            for stage in self.searches
        )

    @property
    def compares_sizes(self) -> bool:
        return self.sizes is not None or self.has_front

    @property
    def uses_host(self) -> bool:
        """Whether scikit-learn computes a part of each run."""
        is_projected = self.baseline is not None and not isinstance(self.baseline, Filter)
        return is_projected or isinstance(self.trainer, HostTrainer)

    @property
    def whole_sizes(self) -> Sizes:
        """Those of a fit on all of a run's training trials."""
        shape = self.task.shape
        return shape.sizes._replace(train=shape.n_train, pair=shape.n_pair)

    def following(self, n_kept: int) -> Following:
        """Return how sessions are followed, with room for so many features in a band."""
        shape = self.task.shape
        room = shape.room_for(n_kept).closely_kept
        return Following(shape.cells, self.classifier.references_itself, room)

    def most_features(self, n_groups: int) -> int:
        """Return the most features that so many groups can have in one band."""
        by_band = np.split(self.allowed.groups, self.task.shape.sizes.bands)
        return max(int(np.sort(np.bincount(groups))[::-1][:n_groups].sum()) for groups in by_band)

    def is_searched(self, stage: SizeSearch) -> bool:
        """A size that leaves only one subset needs no search, and would be the dearest of all."""
        return not stage.genome.is_settled or (self.sizes is None and self.task.kind != "cohort")

    def needs(self) -> Needs:
        shape = self.task.shape
        n_copies = shape.n_subjects if self.task.kind == "shared" else 1
        n_values = shape.sizes.features if shape.is_table else math.prod(shape.trial)
        held = 6 * n_copies * shape.sizes.trials * n_values
        working = held
        for stage in self.searches[-1:]:
            genome, training = stage.genome, stage.objective.training
            room = shape.room_for(genome.most_features(shape.sizes.bands))
            population, front = stage.search.population, len(genome.size_range)
            held += 4 * genome.n_genes * (_HELD_GENES * population + 2 * front)
            working += 4 * genome.n_genes * (_WORKING_GENES * population + front)
            working += working_bytes(training.trainer, room, training.chunks)
        is_corrected = self.task.suspects is not None or self.task.settings.align is not None
        if is_corrected and self.task.kind != "cohort":  # A cohort corrects one subject at a time.
            working = max(working, _CORRECTING_BYTES * shape.sizes.trials * math.prod(shape.trial))
        has_clock = bool(self.searches) and self.task.settings.max_seconds is not None
        return Needs(
            held_bytes=held,
            working_bytes=max(working, self.refit_bytes),
            is_alone=self.uses_host or has_clock or self.task.kind == "shared",
            has_threads=not self.trainer.takes_turns
            and any(stage.objective.training.chunks.threads for stage in self.searches),
            n_evaluations=sum(stage.search.most_evaluations() for stage in self.searches) or 1,
        )


def make_plan(task: Task) -> Plan:
    settings, method = task.settings, method_of(task.settings)
    classifier = classifier_of(settings)
    if isinstance(classifier, BankRidge) and task.shape.cells is not None:
        n_subjects = task.shape.n_subjects if task.kind == "cohort" else 1
        classifier = classifier.on(task.shape.cells, n_subjects)
    criterion = chosen_criterion(criterion_of(settings))
    if task.shape.has_sample_weight:
        classifier = classifier.for_sample_weight()
        criterion = weighted_roc_auc if criterion is roc_auc else criterion
    trainer = classifier.trainer(task.classes.tolist())
    plan = Plan(task, classifier, trainer, criterion, allowed_by(task))
    # Refuse now what the refit would refuse after the search.
    refit = Training.of(trainer, plan.whole_sizes, 1, 1, settings.memory_mb)
    plan = plan._replace(refit_bytes=working_bytes(refit.trainer, plan.whole_sizes, refit.chunks))
    return _with_searches(plan) if isinstance(method, Optimizer) else _with_baseline(plan, method)


def _with_searches(plan: Plan) -> Plan:
    task, classes = plan.task, plan.task.classes.tolist()
    optimizer = chosen_optimizer(task.settings.optimizer, task.settings.population)
    tuned = checked_hyperparameters(task.settings.tune, plan.classifier, classes)
    tops = {setting.name: setting.as_setting(setting.high) for setting in tuned}
    widest = plan.classifier.replace(**tops).trainer(classes) if tuned else plan.trainer
    if task.shape.cells is not None:
        tuned = weight_genes(task.shape.cells)
    searches, sizes = size_searches(task, optimizer, widest, plan.criterion, tuned)
    if isinstance(optimizer, Swap):
        searches = [for_swap(stage, task) for stage in searches]
        plan = plan._replace(trainer=plan.trainer.replace(scores_populations=False))
    if task.kind == "subject" and searches[0].needs_start and stops_early(task.settings):
        searches = [with_early_stop(searches[0], task.shape.n_validated)]
    return plan._replace(sizes=sizes, searches=tuple(searches), tuned=tuned, widest_trainer=widest)


def _with_baseline(plan: Plan, baseline: Baseline) -> Plan:
    task, name, given = plan.task, type(baseline).__name__, plan.allowed
    if task.settings.tune:
        raise InputError(f"{name} does not search, so it cannot tune settings")
    if task.shape.cells is not None and not isinstance(baseline, NoSelection):
        raise InputError(
            f"{name} reduces a table, so it cannot take a bank; use an optimizer or none"
        )
    if isinstance(baseline, PCA) and not task.shape.is_table:
        raise InputError(f"{name} mixes the columns of a table, so it cannot take covariances")
    if task.shape.has_sample_weight and not isinstance(baseline, Filter):
        raise InputError(f"{name} counts all trials alike, so it takes no sample_weight")
    baseline.check(task.shape.n_train)
    sizes = None
    if baseline == KBest() and task.settings.sizes is not None:
        sizes = sizes_of(task, given)
    elif task.settings.sizes is not None and not has_auto_sizes(task.settings):
        raise InputError(f"{baseline} has one size of its own, so it cannot try others")
    tops: Sequence[int | None] = sizes or (given.largest,)
    limits = tuple(
        Allowed(given.groups, given.is_required, given.smallest, largest) for largest in tops
    )
    return plan._replace(sizes=sizes, baseline=baseline, limits=limits)
