"""Carry out a plan: search, or fit a baseline."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.baselines import Allowed, Baseline, Reduction
from jaxsel.evaluation.covariances import as_log_table
from jaxsel.evaluation.front import front_table, one_row_front
from jaxsel.evaluation.greedy_start import greedy_start
from jaxsel.evaluation.ladder import joined_histories, smallest_good_enough, standard_error
from jaxsel.evaluation.plan import BaselinePlan, Problem, SearchPlan, Stage
from jaxsel.evaluation.subsets import fold_scores
from jaxsel.search.criteria import Measure, accuracy
from jaxsel.search.sizing import Split, padded
from jaxsel.search.work import SearchRequest, Work, in_turn


class Choice(NamedTuple):
    reduction: Reduction
    params: dict[str, float]
    search_score: float
    front: pd.DataFrame
    history: pd.DataFrame
    n_evaluations: int
    n_unconverged: int
    stop_reason: str
    fold_scores: Float[np.ndarray, " folds"] | None  # by the criterion, where sizes are compared


def choose(plan: SearchPlan | BaselinePlan) -> Work[Choice]:
    if isinstance(plan, SearchPlan):
        works = [_by_search(plan, stage) for stage in plan.stages]
    else:
        allowed = [plan.allowed._replace(largest=size) for size in plan.sizes or ()]
        problem = plan.problems[0]
        works = [_by_baseline(problem, plan.baseline, each) for each in allowed or [plan.allowed]]
    choices = yield from in_turn(works)
    return choices[0] if plan.sizes is None else _among_sizes(choices)


def _among_sizes(choices: list[Choice]) -> Choice:
    front = pd.concat([each.front for each in choices], ignore_index=True)
    errors = [standard_error(np.asarray(each.fold_scores)) for each in choices]
    chosen = smallest_good_enough(front.cost.tolist(), errors)
    accuracies = [each.search_score for each in choices]
    front = front.assign(standard_error=errors, accuracy=accuracies, chosen=front.index == chosen)
    spent = [each.n_evaluations for each in choices]
    return choices[chosen]._replace(
        front=front,
        history=joined_histories([each.history for each in choices], spent, front["size"]),
        n_evaluations=sum(spent),
        n_unconverged=sum(each.n_unconverged for each in choices),
    )


def _by_search(plan: SearchPlan, stage: Stage) -> Work[Choice]:
    problems, genome = plan.problems, stage.genome
    if plan.sizes is not None and genome.is_settled:
        return (yield from _without_search(problems, stage))
    seconds = plan.max_seconds and plan.max_seconds / len(plan.stages)
    search = stage.search
    if stage.needs_start:
        started = dataclasses.replace(genome, start=greedy_start(problems, genome))
        search = dataclasses.replace(search, domain=started)
    outcome = yield SearchRequest(search, problems[0].seed, seconds, 1 / len(plan.stages))
    front = front_table(outcome.front, stage)
    best = front.loc[front.cost.idxmin()]
    # Scored alone, as `score_subsets` would: rounding can differ inside a batch.
    measures = [accuracy, problems[0].criterion][: 1 + (plan.sizes is not None)]
    scores, _ = yield from _rescored(problems, best.weights, best.params, measures)
    return Choice(
        Reduction(best.weights.copy()),
        best.params,
        float(scores[0].mean()),
        front,
        outcome.history,
        outcome.n_evaluations,
        outcome.n_unconverged,
        outcome.stop_reason,
        None if plan.sizes is None else scores[-1],
    )


def _without_search(problems: list[Problem], stage: Stage) -> Work[Choice]:
    """A whole population of the one candidate would be the dearest batch of the ladder."""
    size, weights = stage.genome.only_candidate()
    scores, n_unconverged = yield from _rescored(
        problems, weights, {}, [accuracy, problems[0].criterion]
    )
    choice = _of_one_candidate(Reduction(weights), size, scores, n_unconverged, "evaluations")
    return choice._replace(
        front=choice.front.assign(cost=choice.front.cost + stage.cost_per_group * size)
    )


def _rescored(
    problems: list[Problem],
    weights: Float[np.ndarray, " features"],
    params: dict[str, float],
    measures: list[Measure],
) -> Work[tuple[Float[np.ndarray, "measures folds"], int]]:
    """Each fold's mean over the subjects, and how many fits did not converge."""
    scored = yield from in_turn(
        _scores(problem, problem.X, weights, problem.splits, params, measures)
        for problem in problems
    )
    return np.mean([scores for scores, _ in scored], axis=0), sum(count for _, count in scored)


def _scores(
    problem: Problem,
    X: Float[np.ndarray, "trials features ..."],
    weights: Float[np.ndarray, " features"],
    splits: list[Split],
    params: dict[str, float],
    measures: list[Measure],
) -> Work[tuple[Float[np.ndarray, "measures folds"], int]]:
    trainer = problem.classifier.replace(**params).trainer(problem.classes.tolist())
    scored = yield from in_turn(
        fold_scores(trainer, X, problem.labels, splits, weights[None], measure, problem.memory_mb)
        for measure in dict.fromkeys(measures)
    )
    return np.vstack([scores for scores, _ in scored]), scored[0][1]


def _by_baseline(problem: Problem, baseline: Baseline, allowed: Allowed) -> Work[Choice]:
    """The search score is that of the whole procedure, refitted inside each inner fold."""
    X, labels = problem.X, problem.labels
    table = as_log_table(X)

    def on_fold(split: Split) -> Work[tuple[Float[np.ndarray, "measures 1"], int]]:
        inputs, weights = _inputs(X, baseline.reduce(table[split[0]], labels[split[0]], allowed))
        return _scores(problem, inputs, weights, [split], {}, [accuracy, problem.criterion])

    by_fold = yield from in_turn(map(on_fold, problem.splits))
    scores, unconverged = zip(*by_fold, strict=True)
    reduction = baseline.reduce(table, labels, allowed)
    size = len(np.unique(allowed.groups[reduction.weights != 0]))
    if reduction.projection is not None:
        size = len(reduction.projection.offset)
    return _of_one_candidate(reduction, size, np.hstack(scores), sum(unconverged), "baseline")


def _of_one_candidate(
    reduction: Reduction,
    size: int,
    scores: Float[np.ndarray, "measures folds"],
    n_unconverged: int,
    stop_reason: str,
) -> Choice:
    """`scores` holds the accuracies first, and the criterion's last."""
    score = float(scores[-1].mean())
    generation = {"evaluations": 1, "best_cost": 1 - score, "best_size": size}
    return Choice(
        reduction,
        params={},
        search_score=float(scores[0].mean()),
        front=one_row_front(size, score, reduction.weights),
        history=pd.DataFrame([generation]).rename_axis("generation"),
        n_evaluations=1,
        n_unconverged=n_unconverged,
        stop_reason=stop_reason,
        fold_scores=scores[-1],
    )


def _inputs(
    X: Float[np.ndarray, "trials features ..."], reduction: Reduction
) -> tuple[Float[np.ndarray, "trials inputs ..."], Float[np.ndarray, " inputs"]]:
    """What the classifier sees, and its weights. Similar numbers of components share a shape."""
    if reduction.projection is None:
        return X, reduction.weights
    components = reduction.projection.transform(X)
    padding = (0, padded(components.shape[1]) - components.shape[1])
    return np.pad(components, ((0, 0), padding)), np.pad(np.ones(components.shape[1]), padding)
