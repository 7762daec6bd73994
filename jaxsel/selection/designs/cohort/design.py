"""A cohort's steps: one subset and one model for a pool of subjects, scored on other subjects."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, Columns, repeated
from jaxsel.classifiers import LinearSVM
from jaxsel.classifiers.base import Classifier
from jaxsel.data.tables.table import numbered_names
from jaxsel.models.fitted import Prior
from jaxsel.models.trained import TrainedModel
from jaxsel.representations.base import Start, TrainingSet
from jaxsel.representations.elimination import Order
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.genome import Genome
from jaxsel.selection.designs.base import Design, for_new_trials, learned_columns
from jaxsel.selection.designs.cohort.admission import poolable
from jaxsel.selection.designs.cohort.refitter import Fitted, Refitter
from jaxsel.selection.designs.cohort.scoring import Scorer
from jaxsel.selection.plan import Plan, make_plan
from jaxsel.selection.presets import criterion_for
from jaxsel.selection.results import BatchResults, KeptModel
from jaxsel.selection.runs import Batch, Task
from jaxsel.selection.searches.base import ExecutionOptions, Search, SearchProblem
from jaxsel.selection.sizes import smallest_good_enough, standard_error
from jaxsel.selection.subsets import (
    Choices,
    Subsets,
    Validated,
    among_sizes,
    only_choice,
    with_scores,
)
from jaxsel.transforms.planes import Planes


class CohortRefit(NamedTuple):
    """The models of all sizes, and each run's choice among them."""

    choices: Choices
    by_size: list[Fitted]


class CohortDesign(Design[CohortRefit]):
    """Trains one model on the pooled subjects, and calibrates it to others. Each subject is aligned
    on its own, and a search starts from recursive elimination. Its controls are that elimination,
    all features, and each subject's own trials alone."""

    def __init__(self, plan: Plan, batch: Batch, options: ExecutionOptions) -> None:
        super().__init__(plan, batch, options)
        self._refitter = Refitter(plan, batch, DeviceBatch(options.layout, batch.n_runs))
        self._training: TrainingSet | None = None
        self._order: Order | None = None

    @classmethod
    def begin_plan(cls, task: Task, search: Search) -> Plan:
        if search.uses_host:
            raise InputError("a cohort keeps features, so it cannot use a PCA's components")
        shape, representation = task.shape, poolable(task.shape.representation)
        plan = make_plan(task, _with_pooled_strength(task), shape.n_subjects)
        return plan._replace(
            has_start=lambda genome: genome.encoding.n_items > 0 or plan.has_start(genome),
            trusts_start=True,
            step_bytes=representation.refit_bytes(shape.sizes, shape.n_train, plan.step_bytes),
        )

    def scale(self) -> SearchProblem:
        data, device = self._refitter.pooled_for_search(), self._refitter.batch
        problem = SearchProblem(self.plan, data, device, self.batch.runs.seed, self.options)
        self._training = problem.training_set
        return problem

    def starts_for(self, training: TrainingSet, genomes: Sequence[Genome]) -> list[Start]:
        task, refitter = self.plan.task, self._refitter
        is_control = task.needs_controls and not task.keeps_model
        if not genomes and not is_control:
            return []
        self._order = refitter.elimination_order(training)
        return refitter.representation.starts_from(self._order, training, genomes)

    def refit(self, found: Sequence[Subsets]) -> CohortRefit:
        refitter = self._refitter
        shapes = [refitter.shape_for(subsets.most_features) for subsets in found]
        assert self._training is not None
        choose = refitter.representation.choose_settings
        settings = [
            subsets.tuned | choose(self._training, subsets.weights, subsets.tuned, shape.space)
            for subsets, shape in zip(found, shapes, strict=True)
        ]
        self._training = None  # It is as large as all subjects' trials.
        weights = [subsets.weights for subsets in found]
        by_size = as_searched = list(map(refitter.fit, weights, settings, shapes))
        if len(found) > 1 and self.plan.task.avoided is not None:
            cleaned = [shape.with_check("without") for shape in shapes]
            as_searched = list(map(refitter.fit, weights, settings, cleaned))
        return CohortRefit(_choose_size(self.plan, found, as_searched), by_size)

    def keep(self, refitted: CohortRefit) -> BatchResults:
        subsets = refitted.choices.chosen

        def with_models(chosen: Fitted) -> BatchResults:
            runs = self._runs(subsets, chosen, np.zeros(0, int))
            runs["n_unconverged"] = subsets.n_unconverged + chosen.model.n_unconverged
            sound = np.flatnonzero(runs["cause"] == "").tolist()
            models = [KeptModel(run, self._model(chosen, run)) for run in sound]
            return BatchResults(runs, {}, subsets.front, subsets.history, {}, models)

        return _shape_by_shape(refitted, with_models)

    def score(self, refitted: CohortRefit) -> BatchResults:
        choices, by_size = refitted

        def with_tests(chosen: Fitted) -> BatchResults:
            scorer = Scorer(self._refitter)
            if self.plan.task.needs_controls:
                assert self._order is not None
                tests = scorer.with_controls(choices, chosen, by_size, self._order)
                curve, predictions = scorer.calibration_curve(chosen), scorer.predictions()
            else:
                tests, curve, predictions = scorer.without_controls(chosen), {}, {}
            runs = self._runs(choices.chosen, chosen, scorer.places[RUN][scorer.is_faulty])
            return BatchResults(runs, tests, {}, choices.chosen.history, curve, [], predictions)

        return _shape_by_shape(refitted, with_tests)

    def _runs(self, subsets: Subsets, chosen: Fitted, faulty: Int[np.ndarray, " n"]) -> Columns:
        """Return the table of runs. Those with a model or decisions that are not finite fail."""
        is_faulty = ~np.isfinite(chosen.model.planes.intercepts).all(axis=1)
        is_faulty[faulty] = True
        not_finite = self._refitter.representation.not_finite
        cause = np.where(is_faulty & (subsets.cause == ""), not_finite, subsets.cause)
        learned = learned_columns(self.plan, chosen.tuned)
        return subsets.as_columns(self.plan) | learned | {"cause": cause}

    def _model(self, chosen: Fitted, run: int) -> TrainedModel:
        """Return a run's model. Until it is calibrated, it aligns a person as if all subjects'
        trials were that person's."""
        plan, refitter, subjects = self.plan, self._refitter, self.batch.subjects
        columns = chosen.weights, chosen.tuned, chosen.model
        weights, tuned, model = jax.tree.map(itemgetter(run), columns)
        X = np.concatenate([subject.X for subject in subjects])
        of_subjects = zip(refitter.searched.folds.labels[run], subjects, strict=True)
        labels = np.concatenate([own[: len(subject.X)] for own, subject in of_subjects])
        is_pooled = labels >= 0
        learner = refitter.cohort.learner.tuned(tuned)
        saved = chosen.shape._replace(space=refitter.representation.saved_shape(chosen.shape.space))
        space = saved.space_of(weights, learner)
        slopes = np.array(space.unpadded(model.planes.slopes))
        planes = Planes(slopes, np.array(model.planes.intercepts))
        counts = np.bincount(labels[is_pooled])
        prior = Prior(
            *planes,
            strength=float(model.strength),
            class_weights=np.asarray(learner.class_weights.given),
            is_balanced=bool(learner.class_weights.balanced),
            shares=counts / counts.sum(),
        )
        trained = TrainedModel(
            plan.task.classes.tolist(),
            plan.task.feature_names or numbered_names(len(weights)),
            weights,
            space.align(X, is_pooled).checked().predictor(planes),
            prior=prior,
        )
        return for_new_trials(trained, plan, X, self.batch.runs, run)


def _with_pooled_strength(task: Task) -> Classifier:
    """Return the classifier with a cohort's strength, unless the user or the refit chooses one."""
    classifier, representation = task.resolved.classifier, poolable(task.shape.representation)
    alpha = representation.usual_alpha(task.shape.n_train)
    name, value = ("C", 1 / (2 * alpha)) if isinstance(classifier, LinearSVM) else ("alpha", alpha)
    is_open = getattr(chosen_classifier(task.settings.classifier), name) is None
    if is_open and not representation.chooses_alpha:
        return classifier.replace(**{name: value})
    return classifier


def _choose_size(plan: Plan, found: Sequence[Subsets], by_size: list[Fitted]) -> Choices:
    """Choose the smallest size that is within one standard error of the best. Subjects differ far
    more than sizes do, so that is the error of their paired differences."""
    accuracy = np.column_stack([fitted.model.accuracy for fitted in by_size])
    errors = np.stack([fitted.model.errors for fitted in by_size], axis=1)
    is_real = ~np.isnan(errors)
    means = np.sum(errors, axis=2, where=is_real) / is_real.sum(axis=2).clip(1)
    if plan.leaves_unscored:
        found = [
            with_scores(
                plan,
                one,
                Validated(
                    share[:, None], 1 - error[:, None] / plan.error_scale, np.zeros(len(share), int)
                ),
            )
            for one, share, error in zip(found, accuracy.T, means.T, strict=True)
        ]
    if not plan.compares_sizes:
        (only,) = found
        front, criterion = only.front, plan.task.resolved.criterion_name
        if not front:
            front = only.as_front(plan) | {"score": accuracy[:, 0]}
            criterion = _named(plan, "accuracy")
        front = front | {"criterion": repeated(criterion, len(front[RUN]))}
        return only_choice(only._replace(front=front), accuracy)
    of_best = errors[np.arange(len(errors)), means.argmin(axis=1), None]
    spreads = standard_error(errors - of_best)
    places = smallest_good_enough(means, spreads)
    criteria = np.full(means.shape, _named(plan, "squared-error"), object)
    scale = plan.error_scale
    columns = {"score": 1 - means / scale, "criterion": criteria, "standard_error": spreads / scale}
    return Choices(among_sizes(plan, found, places, **columns), found, places, accuracy)


def _named(plan: Plan, criterion: str) -> str:
    """Return the name that this criterion has among the plan's classes, or for its target."""
    return "r2" if plan.task.has_target else criterion_for(plan.task.settings, criterion)


def _shape_by_shape(
    refitted: CohortRefit, results_of: Callable[[Fitted], BatchResults]
) -> BatchResults:
    """Give each run the results of its chosen model. That is computed in the room of its own size,
    which may be far less than the largest."""
    places, by_size = refitted.choices.places, refitted.by_size
    numbers, parts = [], []
    for shape in dict.fromkeys(by_size[place].shape for place in np.unique(places)):
        alike = np.flatnonzero([fitted.shape == shape for fitted in by_size])
        chosen = _picked([by_size[place] for place in alike], alike.searchsorted(places))
        numbers.append(np.flatnonzero(np.isin(places, alike)))
        parts.append(results_of(chosen).take(numbers[-1]))
    return BatchResults.in_order(parts, numbers)


def _picked(alike: list[Fitted], places: Int[np.ndarray, " runs"]) -> Fitted:
    """Take each run's subset and model from the one at its place, or from the last."""
    index = places.clip(max=len(alike) - 1), np.arange(len(places))
    columns = [(fitted.weights, fitted.tuned, fitted.model) for fitted in alike]
    weights, tuned, model = jax.tree.map(lambda *parts: np.stack(parts)[index], *columns)
    return Fitted(weights, tuned, alike[0].shape, model)
