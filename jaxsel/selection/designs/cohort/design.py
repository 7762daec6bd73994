"""Search and refit for a batch of runs that each find one subset for a pool of subjects."""

from operator import itemgetter

import jax
import numpy as np
from jaxtyping import Int

from jaxsel.base.columns import RUN, Columns, repeated
from jaxsel.baselines import Filter
from jaxsel.classifiers.bank_lens import LAYOUT
from jaxsel.data.tables.table import numbered_names
from jaxsel.transforms.alignment import SINGULAR
from jaxsel.transforms.planes import Planes
from jaxsel.models.trained import Prior, TrainedModel
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.search.objective import Problem
from jaxsel.selection.bank_start import bank_starts
from jaxsel.selection.choice import Choices, ExecutionOptions, Start, filter_weights, search_sizes
from jaxsel.selection.designs.cohort.refitter import Fitted, Refitter
from jaxsel.selection.designs.cohort.layout import squared_error_of
from jaxsel.selection.designs.cohort.scoring import Scorer
from jaxsel.selection.elimination import start_of
from jaxsel.selection.plan import Plan
from jaxsel.selection.presets import criterion_name
from jaxsel.selection.refit import for_new_trials, settled_columns
from jaxsel.selection.results import KeptModel, Results
from jaxsel.selection.runs import Batch
from jaxsel.selection.sizes import standard_error
from jaxsel.selection.subsets import Subsets, among_sizes, unsearched


def perform(plan: Plan, given: Batch, options: ExecutionOptions) -> Results:
    refitter = Refitter(plan, given, DeviceBatch(options.layout, given.n_runs))
    order, for_start = refitter.elimination_orders()
    found = _search(refitter, for_start, options)
    forms = [refitter.form(one.most_features) for one in found]
    settled = [
        refitter.settled(one.weights, one.tuned, form)
        for one, form in zip(found, forms, strict=True)
    ]
    del refitter.dataset  # It is as large as all subjects' trials.
    by_size = list(map(refitter.fit, [one.weights for one in found], settled, forms))
    choices = _choose(plan, found, by_size)
    runs, parts = [], []
    # A model is scored in the room of its own size, which may be far less than the largest.
    for form in dict.fromkeys(by_size[place].form for place in np.unique(choices.places)):
        alike = np.flatnonzero([fitted.form == form for fitted in by_size])
        chosen = _picked([by_size[place] for place in alike], alike.searchsorted(choices.places))
        runs.append(np.flatnonzero(np.isin(choices.places, alike)))
        parts.append(_refit(refitter, choices, chosen, by_size, order).take(runs[-1]))
    return Results.joined(parts).take(np.argsort(np.concatenate(runs)))


def _refit(
    refitter: Refitter,
    choices: Choices,
    chosen: Fitted,
    by_size: list[Fitted],
    order: Int[np.ndarray, "runs groups"],
) -> Results:
    """Keep each run's chosen model, or score it."""
    plan, subsets = refitter.plan, choices.chosen
    is_faulty = ~np.isfinite(chosen.model.planes.intercepts).all(axis=1)
    runs = subsets.as_columns(plan) | {"n_components": 0 * subsets.size}
    if LAYOUT in chosen.tuned:
        runs |= settled_columns(chosen.tuned["alpha"], chosen.tuned[LAYOUT])
    tests: Columns = {}
    curve: Columns = {}
    if plan.task.keeps_model:
        runs["n_unconverged"] = subsets.n_unconverged + chosen.model.n_unconverged
    else:
        scorer = Scorer(refitter)
        if plan.task.needs_controls:
            tests, curve = scorer.with_controls(
                choices, chosen, by_size if plan.compares_sizes else [], order
            )
        else:
            tests = scorer.places | scorer.scores(chosen)
        is_faulty[scorer.places[RUN][scorer.is_faulty]] = True
    runs["cause"] = np.where(is_faulty & (subsets.cause == ""), _fault_of(plan), subsets.cause)
    if not plan.task.keeps_model:
        return Results(runs, tests, {}, subsets.history, curve, [])
    sound = np.flatnonzero(runs["cause"] == "").tolist()
    models = [KeptModel(run, _kept_model(refitter, chosen, run)) for run in sound]
    return Results(runs, {}, subsets.front, subsets.history, {}, models)


def _search(
    refitter: Refitter, order: Int[np.ndarray, "runs groups"], options: ExecutionOptions
) -> list[Subsets]:
    plan, batch, data = refitter.plan, refitter.batch, refitter.dataset
    if isinstance(plan.baseline, Filter):
        return [
            unsearched(plan, filter_weights(plan, n, data.X, data.one_hot, batch), n, "evaluations")
            for n in map(plan.baseline.count, plan.limits)
        ]
    starts: list[Start] = [
        start_of(stage.genome, order, plan.allowed)[1] if stage.needs_start else None
        for stage in plan.searches
    ]
    if plan.task.shape.cells is not None:
        starts = bank_starts(plan, data, order, batch)
    return search_sizes(plan, Problem(data), starts, refitter.given.runs.seed, batch, options)


def _choose(plan: Plan, found: list[Subsets], by_size: list[Fitted]) -> Choices:
    """Of several sizes, take the smallest that is within one standard error of the best. Subjects
    differ far more than sizes do, so that is the error of their paired differences."""
    accuracy = np.column_stack([fitted.model.accuracy for fitted in by_size])
    runs = np.arange(len(accuracy))
    if not plan.compares_sizes:
        (only,) = found
        front, criterion = only.front, criterion_name(plan.task.settings)
        if not front:
            front = only.as_front(plan) | {"score": accuracy[:, 0]}
            criterion = "balanced-accuracy" if plan.task.settings.balanced else "accuracy"
        front = front | {"criterion": repeated(criterion, len(front[RUN]))}
        return Choices(only._replace(front=front), (), 0 * runs, accuracy)
    errors = np.stack([fitted.model.errors for fitted in by_size], axis=1)
    is_real = ~np.isnan(errors)
    means = np.sum(errors, axis=2, where=is_real) / is_real.sum(axis=2).clip(1)
    best = means.argmin(axis=1)
    spreads = standard_error(errors - errors[runs, best, None])
    places = np.argmax(means - means[runs, best, None] <= spreads + 1e-9, axis=1)
    criteria = np.full(means.shape, squared_error_of(plan.task.settings), object)
    columns = {"score": 1 - means / 4, "criterion": criteria}
    chosen = among_sizes(plan, found, places, **columns, standard_error=spreads / 4)
    return Choices(chosen, found, places, accuracy)


def _picked(alike: list[Fitted], places: Int[np.ndarray, " runs"]) -> Fitted:
    """Take each run's subset and model from the one at its place, or from the last."""
    index = places.clip(max=len(alike) - 1), np.arange(len(places))
    columns = [(fitted.weights, fitted.tuned, fitted.model) for fitted in alike]
    weights, tuned, model = jax.tree.map(lambda *parts: np.stack(parts)[index], *columns)
    return Fitted(weights, tuned, alike[0].form, model)


def _fault_of(plan: Plan) -> str:
    if plan.task.shape.is_table or plan.task.shape.cells is not None:
        return "the cohort's model is not finite: its training diverged, or some values are huge"
    return SINGULAR


def _kept_model(refitter: Refitter, chosen: Fitted, run: int) -> TrainedModel:
    """Until it is calibrated, it aligns a person as if all subjects' trials were that person's."""
    plan, subjects = refitter.plan, refitter.given.subjects
    weights, tuned, model = jax.tree.map(
        itemgetter(run), (chosen.weights, chosen.tuned, chosen.model)
    )
    X, cohort = np.concatenate([subject.X for subject in subjects]), refitter.cohort.tuned(tuned)
    of_subjects = zip(refitter.searched.folds.labels[run], subjects, strict=True)
    labels = np.concatenate([own[: len(subject.X)] for own, subject in of_subjects])
    form, is_pooled = chosen.form, labels >= 0
    space = cohort.space(weights, form if form.layouts else form._replace(room=0))
    planes = Planes(
        np.array(space.unpadded(model.planes.slopes)), np.array(model.planes.intercepts)
    )
    given, is_balanced = cohort.learner.class_weights.given, cohort.learner.class_weights.balanced
    counts = np.bincount(labels[is_pooled])
    trained = TrainedModel(
        plan.task.classes.tolist(),
        plan.task.feature_names or numbered_names(len(weights)),
        weights,
        space.align(X, is_pooled).checked().predictor(planes),
        prior=Prior(
            *planes,
            float(model.strength),
            np.asarray(given),
            bool(is_balanced),
            counts / counts.sum(),
        ),
    )
    return for_new_trials(trained, plan, X)
