"""Train on all of a run's training trials, and keep that model or score it."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxsel.baselines import mean_f_scores
from jaxsel.classifiers.base import Model
from jaxsel.classifiers.scikit_learn import HostModel, HostTrainer
from jaxsel.data.covariance_arrays import as_log_table
from jaxsel.data.table import numbered_names
from jaxsel.data.trials import Trials
from jaxsel.models.predictor import Predictor
from jaxsel.models.trained import TrainedModel
from jaxsel.search.criteria import accuracy
from jaxsel.search.kernel import Measured
from jaxsel.search.sizing import measure_sizes
from jaxsel.search.together import Scoring
from jaxsel.selection.artifacts import WITHOUT, replaced
from jaxsel.selection.choice import Choice
from jaxsel.selection.metrics import accuracies, measure_metrics
from jaxsel.selection.plan import BaselinePlan, Problem, SearchPlan, allowed_by
from jaxsel.selection.presets import criterion_of
from jaxsel.selection.runs import Result, Run


def fits_of(run: Run, plan: SearchPlan | BaselinePlan, choice: Choice) -> list[Scoring]:
    """With the choice. To score it, also with all features, with the best of each size, and without
    the features that may be artifacts."""
    problem = plan.problems[0]
    X, weights = problem.X, choice.weights
    if choice.projection is not None:
        X, weights = choice.projection.transform(X), np.ones(len(choice.projection.offset))
    fits = [_fit(problem, X, weights, choice.params)]
    if run.split is not None:
        fits.append(_fit(problem, problem.X, np.ones(problem.X.shape[1]), {}))
        fits += [_fit(problem, problem.X, row.weights, row.params) for row in _by_size(choice)]
        if _keeps_suspects(run, choice) and (clean := _cleaned(run, problem, choice)).any():
            fits.append(_fit(problem, problem.X, clean, choice.params))
    return fits


def _keeps_suspects(run: Run, choice: Choice) -> bool:
    return run.is_suspect is not None and bool(choice.weights[run.is_suspect].any())


def _cleaned(run: Run, problem: Problem, choice: Choice) -> Float[np.ndarray, " features"]:
    """The F score on the training trials picks the replacements. A PCA's components have none."""
    if choice.projection is not None or run.is_suspect is None:
        return np.zeros_like(choice.weights)
    groups = allowed_by(run.settings, run.trials).groups
    scores = mean_f_scores(as_log_table(problem.X) * ~run.is_suspect, problem.labels, groups)
    return replaced(choice.weights, run.is_suspect, groups, np.argsort(-scores, kind="stable"))


def on_device(fits: Sequence[Scoring]) -> list[Scoring]:
    return [each for each in fits if not isinstance(each.trainer, HostTrainer)]


def result_of(
    run: Run,
    plan: SearchPlan | BaselinePlan,
    choice: Choice,
    fits: Sequence[Scoring],
    measured: Sequence[Measured],
) -> Result:
    problem, rest = plan.problems[0], iter(measured)
    (model, converged), *others = (_model(each, rest) for each in fits)
    predictor = Predictor(problem.scaler, choice.projection, model)
    choice = choice._replace(n_unconverged=choice.n_unconverged + (not converged))
    result = Result(choice, problem.classes, criterion_of(run.settings))
    if run.split is None:
        names = numbered_names(len(choice.weights))
        trained = TrainedModel(problem.classes.tolist(), names, choice.weights, predictor)
        references_itself = problem.classifier.references_itself
        return result._replace(model=trained.having_seen(run.trials.X, references_itself))

    train, test = (run.trials.take(rows) for rows in run.split)
    baseline, *more = (_accuracies(Predictor(problem.scaler, None, m), test) for m, _ in others)
    outputs = predictor.outputs(test.X) if problem.classifier.has_outputs else None
    rows = _by_size(choice)
    by_size, cleaned = more[: len(rows)], more[len(rows) :]
    scores = measure_metrics(test.labels, predictor.finite_decisions(test.X), outputs)._asdict() | {
        "search_score": choice.search_score,
        "baseline": baseline[0],
        "balanced_baseline": baseline[1],
        "n_selected": int(np.count_nonzero(fits[0].weights)),
        "n_evaluations": choice.n_evaluations,
        "n_unconverged": choice.n_unconverged + (not others[0][1] or bool(np.isnan(baseline[0]))),
        "train_accuracy": np.mean(predictor.labels(train.X) == train.labels),
        # These are only reported: the size was chosen before them.
        "sizes": np.array([row.size for row in rows], int),
        "held_out_by_size": np.array([plain for plain, _ in by_size], float),
        "search_score_by_size": np.array([row.accuracy for row in rows], float),
        "chosen_size": np.array([row.chosen for row in rows], bool),
    }
    if run.is_suspect is None:
        return result._replace(scores=scores)
    without: tuple[Any, Any] = scores["held_out"], scores["balanced_accuracy"]
    if _keeps_suspects(run, choice):
        without = cleaned[0] if cleaned else (np.nan, np.nan)
    return result._replace(scores=scores, controls=dict(zip(WITHOUT, without, strict=True)))


def _by_size(choice: Choice) -> list[Any]:
    return list(choice.front.itertuples()) if "chosen" in choice.front else []


def _fit(
    problem: Problem,
    X: Float[np.ndarray, "trials features ..."],
    weights: Float[np.ndarray, " features"],
    params: dict[str, float],
) -> Scoring:
    """Where a trainer is the same at all sizes, a copy is trained for each inner fold. That reuses
    the program which scores a search's result, and is far quicker than compiling another."""
    trainer, rows = problem.trainer(**params), np.arange(len(X))
    splits = [(rows, test) for _, test in problem.splits]
    sizes = measure_sizes(X, problem.labels, splits)
    if (sized := trainer.sized(sizes)).sized(sizes) is not sized:
        splits = [(rows, rows[:1])]
    # A table's subsets share the baseline's program. Covariances cost too much for that.
    n_kept = X.shape[1] if X.ndim == 2 else None
    return Scoring(
        trainer, X, problem.labels, splits, weights[None], accuracy, problem.memory_mb, n_kept
    )


def _model(fit: Scoring, measured: Iterator[Measured]) -> tuple[Model | HostModel, bool]:
    """And whether it converged."""
    if isinstance(fit.trainer, HostTrainer):
        return fit.trainer.fit_on_host(fit.X, fit.labels, fit.weights[0])
    own = next(measured)
    return jax.tree.map(np.array, own.models), bool(own.converged[0, 0])


def _accuracies(predictor: Predictor, test: Trials) -> tuple[float, float]:
    """Plain and balanced, or NaN if its training diverged."""
    decisions = predictor.decisions(test.X)
    return accuracies(test.labels, decisions) if np.isfinite(decisions).all() else (np.nan, np.nan)
