"""Choose a run's subset: take the best of each size, score those again, and compare them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.baselines import Allowed, Baseline
from jaxsel.data.covariance_arrays import as_log_table
from jaxsel.models.projection import Projection
from jaxsel.search.criteria import accuracy
from jaxsel.search.driver import Outcome
from jaxsel.search.kernel import Measured
from jaxsel.search.sizing import Split, padded
from jaxsel.search.together import Scoring
from jaxsel.selection.early_stop import NO_GAIN
from jaxsel.selection.front import front_table, one_row_front
from jaxsel.selection.plan import BaselinePlan, Problem, SearchPlan, Stage
from jaxsel.selection.sizes import smallest_good_enough, standard_error


class Choice(NamedTuple):
    weights: Float[np.ndarray, " features"]
    size: int
    front: pd.DataFrame
    history: pd.DataFrame
    params: dict[str, float]
    n_evaluations: int = 1
    n_unconverged: int = 0
    stop_reason: str = "evaluations"
    projection: Projection | None = None
    search_score: float = np.nan


class Finalist(NamedTuple):
    """The choice at one size, before its inner folds have scored it."""

    choice: Choice
    # For each subject, or for each of a baseline's folds: by accuracy, and then by the criterion.
    scorings: list[list[Scoring]]
    penalty: float | None = None  # of one that no search has scored


def best_of(stage: Stage, outcome: Outcome) -> Choice:
    front = front_table(outcome.front, stage)
    best = front.loc[front.cost.idxmin()]
    gave_up = stage.objective.margin is not None and outcome.stop_reason == "patience"
    counts = (
        outcome.n_evaluations,
        outcome.n_unconverged,
        NO_GAIN if gave_up else outcome.stop_reason,
    )
    return Choice(
        best.weights.copy(), int(best["size"]), front, outcome.history, best.params, *counts
    )


def unsearched(weights: Float[np.ndarray, " features"], size: int, score: float = np.nan) -> Choice:
    generation = {"evaluations": 1, "best_cost": 1 - score, "best_size": size}
    history = pd.DataFrame([generation]).rename_axis("generation")
    return Choice(weights, size, one_row_front(size, score, weights), history, {})


def among_sizes(choices: Sequence[Choice], place: int, **columns: object) -> Choice:
    """The choice at this place, with the front, the history and the counts of all."""
    front = pd.concat([each.front for each in choices], ignore_index=True)
    spent = np.cumsum([0, *(each.n_evaluations for each in choices)])
    return choices[place]._replace(
        front=front.assign(**columns, chosen=front.index == place),
        history=pd.concat(
            each.history.assign(evaluations=each.history.evaluations + before, size=each.size)
            for each, before in zip(choices, spent, strict=False)
        ),
        n_evaluations=int(spent[-1]),
        n_unconverged=sum(each.n_unconverged for each in choices),
    )


def finalists_of(plan: SearchPlan | BaselinePlan, outcomes: Sequence[Outcome]) -> list[Finalist]:
    if isinstance(plan, BaselinePlan):
        return [_of_baseline(plan.problems[0], plan.baseline, each) for each in plan.limits]
    rest = iter(outcomes)
    return [_of_stage(plan, stage, rest) for stage in plan.stages]


def scorings_of(finalists: Sequence[Finalist]) -> list[Scoring]:
    return [scoring for each in finalists for part in each.scorings for scoring in part]


def choose(
    plan: SearchPlan | BaselinePlan, finalists: Sequence[Finalist], measured: Sequence[Measured]
) -> Choice:
    rest = iter(measured)
    choices, scores = zip(*(_scored(plan, each, rest) for each in finalists), strict=True)
    if plan.sizes is None:
        return choices[0]
    errors = list(map(standard_error, scores))
    place = smallest_good_enough([each.front.cost.item() for each in choices], errors)
    accuracies = [each.search_score for each in choices]
    return among_sizes(choices, place, standard_error=errors, accuracy=accuracies)


def _of_stage(plan: SearchPlan, stage: Stage, outcomes: Iterator[Outcome]) -> Finalist:
    """It is scored alone, as `score_subsets` would: rounding can differ inside a population."""
    if plan.sizes is not None and stage.genome.is_settled:
        size, weights = stage.genome.only_candidate()
        choice, penalty = (
            unsearched(weights, size),
            np.asarray(stage.objective.cost_per_group).item() * size,
        )
    else:
        choice, penalty = best_of(stage, next(outcomes)), None
    scorings = [
        _scorings(each, each.X, choice.weights, each.splits, choice.params, plan.sizes is not None)
        for each in plan.problems
    ]
    return Finalist(choice, scorings, penalty)


def _of_baseline(problem: Problem, baseline: Baseline, allowed: Allowed) -> Finalist:
    """The search score is that of the whole procedure, refitted inside each inner fold."""
    table, labels, scorings = as_log_table(problem.X), problem.labels, []
    for train, test in problem.splits:
        weights, projection = baseline.reduce(table[train], labels[train], allowed)
        inputs = problem.X
        if projection is not None:  # Padded, so that similar numbers of components share a shape.
            n_components = len(projection.offset)
            padding = 0, padded(n_components) - n_components
            inputs = np.pad(projection.transform(problem.X), ((0, 0), padding))
            weights = np.pad(np.ones(n_components), padding)
        scorings.append(_scorings(problem, inputs, weights, [(train, test)], {}, True))
    weights, projection = baseline.reduce(table, labels, allowed)
    size = allowed.size_of(weights) if projection is None else len(projection.offset)
    choice = unsearched(weights, size)._replace(projection=projection, stop_reason="baseline")
    return Finalist(choice, scorings, 0)


def _scorings(
    problem: Problem,
    X: Float[np.ndarray, "trials features ..."],
    weights: Float[np.ndarray, " features"],
    splits: Sequence[Split],
    params: dict[str, float],
    needs_criterion: bool,
) -> list[Scoring]:
    trainer, labels = problem.trainer(**params), problem.labels
    return [
        Scoring(trainer, X, labels, splits, weights[None], measure, problem.memory_mb)
        for measure in dict.fromkeys([accuracy, *[problem.criterion] * needs_criterion])
    ]


def _scored(
    plan: SearchPlan | BaselinePlan, finalist: Finalist, measured: Iterator[Measured]
) -> tuple[Choice, Float[np.ndarray, " folds"]]:
    """With its search score; and each fold's score by the criterion, if that was measured."""
    choice, parts, n_unconverged = finalist.choice, [], 0
    for scorings in finalist.scorings:
        own = [(scoring, next(measured)) for scoring in scorings]
        parts.append(np.vstack([scoring.scores_in(each) for scoring, each in own]))
        n_unconverged += int(np.sum(~own[0][1].converged))
    scores = np.hstack(parts) if isinstance(plan, BaselinePlan) else np.mean(parts, axis=0)
    if finalist.penalty is not None:
        front, history = unsearched(choice.weights, choice.size, float(scores[-1].mean()))[2:4]
        front = front.assign(cost=front.cost + finalist.penalty)
        choice = choice._replace(front=front, history=history, n_unconverged=n_unconverged)
    return choice._replace(search_score=float(scores[0].mean())), scores[-1]
