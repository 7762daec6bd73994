"""Train on all of each run's training trials, and keep those models or score them."""

from dataclasses import replace
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxsel.base.columns import RUN, Columns, repeated
from jaxsel.classifiers.bank_lens import LAYOUT
from jaxsel.classifiers.bank_ridge import BankPlanes
from jaxsel.classifiers.by_distance import DistanceModel
from jaxsel.classifiers.scikit_learn import HostModel
from jaxsel.data.tables.table import numbered_names
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.predictor import NOT_FINITE, Predictor
from jaxsel.transforms.sessions import Following
from jaxsel.models.trained import TrainedModel
from jaxsel.selection.artifacts import ALONE, WITHOUT, Suspects
from jaxsel.selection.choice import Choices
from jaxsel.selection.corrections import Check
from jaxsel.selection.fits import Fitter, Trained
from jaxsel.selection.metrics import Counts, accuracies, metrics_of
from jaxsel.selection.plan import Plan
from jaxsel.selection.presets import criterion_name
from jaxsel.selection.results import SETTING, KeptModel, Results
from jaxsel.selection.runs import Batch
from jaxsel.selection.subsets import Subsets
from jaxsel.selection.votes import vote_columns


def refit(fitter: Fitter, given: Batch, choices: Choices) -> Results:
    """Train with each choice. To score it, also train with all features, with the best of each
    size, without the signals that may be artifacts, and with those alone."""
    plan, chosen = fitter.plan, choices.chosen
    projection, (inputs, trained) = choices.projection, _with_choice(fitter, choices)
    weights = trained.weights
    runs = chosen.as_columns(plan) | {
        "n_unconverged": chosen.n_unconverged + ~trained.converged,
        "search_score": choices.search_score,
        "n_components": chosen.size * (projection is not None),
    }
    if isinstance(trained.models, BankPlanes):
        runs |= settled_columns(*fitter.batch.get((trained.models.alpha, trained.models.layout)))
    if plan.task.keeps_model:
        criterion = repeated(criterion_name(plan.task.settings), len(chosen.front[RUN]))
        models = _kept_models(fitter, given, choices, trained)
        return Results(
            runs, {}, chosen.front | {"criterion": criterion}, chosen.history, {}, models
        )

    tested = inputs.test(trained)
    faults = np.asarray(tested.on_test.first_fault)
    runs["cause"] = chosen.cause.copy()
    for run in np.flatnonzero((faults >= 0) & (chosen.cause == "")):
        runs["cause"][run] = NOT_FINITE.format(faults[run])
    everything = fitter.train(np.ones_like(chosen.weights), {}, fitter.sizes.features)
    with_everything = fitter.test(everything)
    baseline, balanced_baseline = _accuracies(with_everything.on_test)
    tests = {RUN: np.arange(len(weights))} | metrics_of(tested.on_test)
    tests |= {
        "search_score": choices.search_score,
        "baseline": baseline,
        "balanced_baseline": balanced_baseline,
        "baseline_confusion": np.asarray(with_everything.on_test.confusion, int),
        "n_selected": np.count_nonzero(weights, axis=1),
        "n_evaluations": chosen.n_evaluations,
        "n_unconverged": runs["n_unconverged"] + (~everything.converged | np.isnan(baseline)),
        "train_accuracy": accuracies(tested.on_train)[0],
    }
    tests |= vote_columns(
        given, np.asarray(tested.decisions), np.asarray(with_everything.decisions)
    )
    # These are only reported: the size was chosen before them.
    if by_size := [_held_out(*_with_subsets(fitter, subsets)) for subsets in choices.by_size]:
        plain, balanced = np.stack(by_size, axis=1)
        tests |= curve_columns(choices, list(plain)) | {"balanced_accuracy_by_size": balanced.T}
    if plan.task.suspects is not None:
        tests |= _artifact_checks(fitter, choices, plan.task.suspects)
    return Results(runs, tests, {}, chosen.history, {}, [])


def curve_columns(
    choices: Choices,
    held_out: list[Float[np.ndarray, " tests"]],
    runs: Int[np.ndarray, " tests"] | slice = slice(None),
) -> Columns:
    """Return the columns of accuracy against size, for tests that belong to these runs."""
    if not choices.by_size:
        return {}
    return {
        "sizes": np.column_stack([subsets.size for subsets in choices.by_size])[runs],
        "held_out_by_size": np.column_stack(held_out),
        "search_score_by_size": choices.accuracy[runs],
        "chosen_size": np.arange(len(held_out)) == choices.places[runs, None],
    }


def settled_columns(alpha: Float[ArrayLike, " runs"], layout: Float[ArrayLike, " runs"]) -> Columns:
    """Return the strength and the layout that `bank-ridge` chose, as settings."""
    return {
        SETTING + "alpha": np.asarray(alpha, float).round(4),
        SETTING + LAYOUT: np.asarray(layout, int),
    }


def _with_choice(
    fitter: Fitter, choices: Choices, check: Check | None = None
) -> tuple[Fitter, Trained]:
    """Return the trials as the choice sees them, and its model."""
    chosen = choices.chosen
    if choices.projection is None:
        return _with_subsets(fitter, chosen, check)
    inputs = fitter.seen_by(chosen.weights, chosen.most_features, check)
    inputs = inputs.projected(choices.projection, is_padded=False)
    return inputs, inputs.train(np.ones((1, chosen.size[0])), chosen.tuned, chosen.most_features)


def _with_subsets(
    fitter: Fitter, subsets: Subsets, check: Check | None = None
) -> tuple[Fitter, Trained]:
    inputs = fitter.seen_by(subsets.weights, subsets.most_features, check)
    return inputs, inputs.train(subsets.weights, subsets.tuned, subsets.most_features)


def _held_out(fitter: Fitter, trained: Trained) -> Float[np.ndarray, "2 runs"]:
    return _accuracies(fitter.test(trained).on_test)


def _accuracies(counts: Counts) -> Float[np.ndarray, "2 runs"]:
    """Return the plain and the balanced accuracy, or NaN where the training diverged."""
    return np.where(counts.first_fault < 0, accuracies(counts.confusion), np.nan)


def _artifact_checks(fitter: Fitter, choices: Choices, suspects: Suspects) -> Columns:
    without = _held_out(*_with_choice(fitter, choices, "without"))
    weights, n_kept = suspects.as_subsets(fitter.sizes, fitter.batch.n_runs)
    inputs = fitter.seen_by(weights, n_kept, "alone")
    alone = _held_out(inputs, inputs.train(weights, {}, n_kept))
    return dict(zip((*WITHOUT, *ALONE), (*without, *alone), strict=True))


def _kept_models(
    fitter: Fitter, given: Batch, choices: Choices, trained: Trained
) -> list[KeptModel]:
    """Cut the batch's arrays into a model for each run, which becomes a file of its own."""
    is_on_host = isinstance(trained.models, HostModel)
    parts = fitter.batch.get((fitter.scalers, None if is_on_host else trained.models))
    classes, n_features = fitter.plan.task.classes.tolist(), fitter.plan.task.shape.trial[0]
    names = numbered_names(n_features)
    kept = []
    for run, weights in enumerate(choices.chosen.weights):
        scaler, fitted = jax.tree.map(np.array, jax.tree.map(itemgetter(run), parts))
        scaler = jax.tree.map(itemgetter(slice(n_features)), scaler)
        if isinstance(fitted, DistanceModel):
            fitted = fitted.unpadded(np.sum(given.runs.train.labels[run] >= 0), len(classes))
        predictor = Predictor(scaler, choices.projection, trained.models if is_on_host else fitted)
        X = given.subjects[given.runs.subject[run]].X
        model = TrainedModel(classes, names, weights.copy(), predictor)
        kept.append(KeptModel(run, for_new_trials(model, fitter.plan, X)))
    return kept


def for_new_trials(model: TrainedModel, plan: Plan, X: Raw) -> TrainedModel:
    """Give a model what it must know of the trials that it was trained on."""
    cells, references_itself = plan.task.shape.cells, plan.classifier.references_itself
    if plan.task.settings.align is not None:
        follower = Following(cells, references_itself).fit(X, np.ones(len(X), bool), model.weights)
        model = replace(model, predictor=model.predictor._replace(follower=follower))
    bank = None if cells is None else cells.as_json()
    return replace(model, bank=bank).having_seen(X, references_itself)
