"""A task's settings, checked against its shape and built into what its batches need."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsel.base.checks import whole_number, whole_numbers
from jaxsel.classifiers.base import Classifier, Sizes, Trainer
from jaxsel.classifiers.scikit_learn import HostTrainer
from jaxsel.gradients.descent import Descent
from jaxsel.representations import Representation
from jaxsel.runtime.batch_size import Needs
from jaxsel.runtime.sizing import working_bytes
from jaxsel.search.constraints import Allowed, Constraints, allowed_by
from jaxsel.search.criteria import ERROR_SCALES, Measure, closeness, r2, roc_auc, weighted_roc_auc
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import Hyperparameter
from jaxsel.search.kernel import Training
from jaxsel.search.objective import SubsetObjective
from jaxsel.search.own_criteria import chosen_criterion
from jaxsel.search.stopping import Limits
from jaxsel.search.user_programs import traced_criterion
from jaxsel.selection.runs import Task

# A population, what an optimizer remembers of it, and the loop's copies and trial vectors.
_HELD_GENES, _WORKING_GENES = 3, 9
# For each value of the trials, while a session is followed or the artifacts are regressed out.
_CORRECTING_BYTES = 80
# A descent holds a few copies of the trials, and values for each pair of a sample of them.
_DESCENT_COPIES, _PAIR_BYTES, _MOST_PAIRED = 6, 32, 2048
_GIVEN_CONSTRAINTS = Constraints._fields[:5]


class Stage(NamedTuple):
    """One search through a genome, without the trials. A plan has one for each of its sizes."""

    genome: Genome
    objective: SubsetObjective
    limits: Limits
    population: int
    needs_start: bool

    @property
    def most_evaluations(self) -> int:
        """The most candidates that its budget and its generations allow. A batch may have one row
        more than the population."""
        evaluations, batches = np.array([self.limits.evaluations, self.limits.batches]).tolist()
        return min(evaluations, self.population + batches * (self.population + 1))

    def with_objective(self, **changes: Any) -> "Stage":
        return self._replace(objective=dataclasses.replace(self.objective, **changes))


class Plan(NamedTuple):
    """What one task will run. `make_plan` begins it, and the design and the search add to it."""

    task: Task
    classifier: Classifier
    trainer: Trainer
    criterion: Measure
    allowed: Allowed
    step_bytes: int  # of working memory, for the largest step besides scoring a population

    # From the design
    has_start: Callable[[Genome], bool]
    trusts_start: bool = False  # so that every change to it has a price
    n_pooled: int = 1  # subjects who are aligned one at a time, and then train one model
    n_averaged: int = 1  # subjects who each train a model, and whose mean score counts

    # From the search
    stages: tuple[Stage, ...] = ()
    sizes: list[int] | None = None  # that are compared
    has_front: bool = False  # Its one stage finds the whole front of cost against size.
    tuned: tuple[Hyperparameter, ...] = ()
    # At the top of each tuned range, so that what is compiled in has room for all of it.
    widest_trainer: Trainer | None = None
    searches_on_host: bool = False
    is_brief: bool = False  # On a wide table, one fit with room for all features would outlast it.
    descent: Descent | None = None  # with which it begins
    descent_evaluations: int = 0  # what that costs
    leaves_unscored: bool = False  # Some of its subsets are found without being scored.

    @property
    def representation(self) -> Representation:
        return self.task.shape.representation

    @property
    def compares_sizes(self) -> bool:
        return self.sizes is not None or self.has_front

    @property
    def needs_criterion(self) -> bool:
        """Whether the subsets that are found must still be measured by the criterion."""
        is_settled = all(stage.genome.is_settled for stage in self.stages)
        return self.compares_sizes or self.leaves_unscored or is_settled

    @property
    def error_scale(self) -> int:
        """The squared error that lowers the usual smooth criterion by 1."""
        return ERROR_SCALES[r2 if self.task.has_target else closeness]

    @property
    def uses_host(self) -> bool:
        """Whether scikit-learn computes a part of each run."""
        return self.searches_on_host or isinstance(self.trainer, HostTrainer)

    @property
    def whole_sizes(self) -> Sizes:
        """The sizes of a fit on all of a run's training trials."""
        shape = self.task.shape
        return shape.sizes._replace(train=shape.n_train, pair=shape.n_pair)

    def most_features(self, n_groups: int) -> int:
        """Return the most features that so many groups can have in one band."""
        return self.allowed.most_features(n_groups, self.task.shape.sizes.bands)

    def cost_of(
        self, scores: Float[np.ndarray, " runs"], sizes: Int[np.ndarray, " runs"]
    ) -> Float[np.ndarray, " runs"]:
        """Return the costs of subsets that were scored outside a search."""
        return self.stages[0].objective.cost_of(scores, sizes) if self.stages else 1 - scores

    def needs(self) -> Needs:
        """Estimate what one run takes."""
        task, shape = self.task, self.task.shape
        n_values = shape.sizes.trials * math.prod(shape.padded_trial)
        held = working = 6 * self.n_averaged * n_values
        for stage in self.stages[-1:]:
            genome, training = stage.genome, stage.objective.training
            room = shape.room_for(genome.most_features(shape.sizes.bands))
            n_sizes = len(genome.size_range)
            held += 4 * genome.n_genes * (_HELD_GENES * stage.population + 2 * n_sizes)
            working += 4 * genome.n_genes * (_WORKING_GENES * stage.population + n_sizes)
            working += working_bytes(training.trainer, room, training.chunks)
        if self.descent is not None:
            of_pairs = _PAIR_BYTES * min(shape.sizes.trials, _MOST_PAIRED) ** 2
            working = max(working, _DESCENT_COPIES * 4 * self.n_averaged * n_values + of_pairs)
        is_corrected = task.suspects is not None or task.settings.align is not None
        if is_corrected and self.n_pooled == 1:
            working = max(working, _CORRECTING_BYTES * n_values)
        has_clock = bool(self.stages) and task.settings.max_seconds is not None
        has_threads = any(stage.objective.training.chunks.threads for stage in self.stages)
        n_evaluations = sum(stage.most_evaluations for stage in self.stages)
        return Needs(
            held_bytes=held,
            working_bytes=max(working, self.step_bytes),
            is_alone=self.uses_host or has_clock or self.n_averaged > 1,
            has_threads=has_threads and not self.trainer.takes_turns,
            n_evaluations=max(n_evaluations + self.descent_evaluations, 1),
        )


def make_plan(task: Task, classifier: Classifier, n_pooled: int = 1) -> Plan:
    """Check a task's classifier, criterion and constraints, and begin its plan."""
    shape, representation = task.shape, task.shape.representation
    classifier = representation.bound(classifier, n_pooled)
    criterion = chosen_criterion(task.resolved.criterion, task.has_target)
    criterion = traced_criterion(criterion, shape.sizes.classes, shape.sizes.validation)
    if shape.has_sample_weight:
        classifier = classifier.for_sample_weight()
        criterion = weighted_roc_auc if criterion is roc_auc else criterion
    plan = Plan(
        task=task,
        classifier=classifier,
        trainer=classifier.trainer(task.classes.tolist()),
        criterion=criterion,
        allowed=allowed_by(constraints_of(task), shape.trial[0], task.feature_names),
        step_bytes=0,
        has_start=representation.has_start,
        n_pooled=n_pooled,
    )
    # This refuses now what the refit would refuse after the search.
    refit = Training.of(plan.trainer, plan.whole_sizes, 1, 1, task.settings.memory_mb)
    return plan._replace(step_bytes=working_bytes(refit.trainer, plan.whole_sizes, refit.chunks))


def constraints_of(task: Task) -> Constraints:
    """Gather the constraints. A Series with a value for each feature is matched by name."""
    names = task.feature_names or []

    def in_order(given: Any) -> Any:
        is_by_name = isinstance(given, pd.Series) and set(given.index) == set(names)
        return given.loc[names] if is_by_name else given

    settings = task.settings
    given = Constraints(*(in_order(getattr(settings, name)) for name in _GIVEN_CONSTRAINTS))
    if task.avoided is None:
        return given
    return given._replace(
        suspect_features=task.avoided.whole_features(task.shape.trial[0]),
        n_needed=_largest_asked_for(task),
    )


def _largest_asked_for(task: Task) -> int:
    """Return the largest size that the settings insist on."""
    settings = task.settings
    sizes = [whole_number("min_features", settings.min_features, at_least=1)]
    if settings.sizes is not None and not isinstance(settings.sizes, str):
        sizes += whole_numbers("a subset size", settings.sizes, at_least=1)
    if task.resolved.genome == "indices" and settings.max_features is not None:
        sizes.append(whole_number("max_features", settings.max_features, at_least=1))
    return max(sizes)
