"""Carry out a plan: search, or fit a baseline."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.baselines import Reduction
from jaxsel.classifiers.base import Classifier
from jaxsel.evaluation.front import front_table
from jaxsel.evaluation.plan import BaselinePlan, SearchPlan
from jaxsel.evaluation.subsets import fold_scores
from jaxsel.search.criteria import accuracy
from jaxsel.search.driver import Progress, run_search
from jaxsel.search.kernel import Measure
from jaxsel.search.sizing import Split, padded


class Choice(NamedTuple):
    reduction: Reduction
    classifier: Classifier
    params: dict[str, float]
    search_score: float
    front: pd.DataFrame
    history: pd.DataFrame
    n_evaluations: int
    n_unconverged: int
    stop_reason: str


def choose(plan: SearchPlan | BaselinePlan, progress: Progress | None) -> Choice:
    if isinstance(plan, SearchPlan):
        return _by_search(plan, progress)
    choice = _by_baseline(plan)
    if progress:
        progress(1.0)
    return choice


def _by_search(plan: SearchPlan, progress: Progress | None) -> Choice:
    problem = plan.problem
    (outcome,) = run_search(plan.search, [problem.seed], plan.max_seconds, progress)
    front = front_table(outcome.front, plan)
    best = front.loc[front.cost.idxmin()]
    classifier = problem.classifier.replace(**best.params)
    # Scored alone, as `score_subsets` would: rounding can differ inside a batch.
    scores, _ = fold_scores(
        classifier.trainer(problem.classes.tolist()),
        problem.X,
        problem.labels,
        problem.splits,
        best.weights[None],
        accuracy,
        problem.memory_mb,
    )
    return Choice(
        Reduction(best.weights.copy()),
        classifier,
        best.params,
        float(scores.mean()),
        front,
        outcome.history,
        outcome.n_evaluations,
        outcome.n_unconverged,
        outcome.stop_reason,
    )


def _by_baseline(plan: BaselinePlan) -> Choice:
    """The search score is that of the whole procedure, refitted inside each inner fold."""
    problem, baseline, allowed = plan
    X, labels = problem.X, problem.labels
    trainer = problem.classifier.trainer(problem.classes.tolist())
    measures = list(dict.fromkeys([accuracy, problem.criterion]))

    def on_fold(split: Split) -> list[tuple[float, int]]:
        inputs, weights = _inputs(X, baseline.reduce(X[split[0]], labels[split[0]], allowed))

        def score(measure: Measure) -> tuple[float, int]:
            scores, n_unconverged = fold_scores(
                trainer, inputs, labels, [split], weights[None], measure, problem.memory_mb
            )
            return scores.item(), n_unconverged

        return [score(measure) for measure in measures]

    scores, unconverged = np.array([on_fold(split) for split in problem.splits]).T
    reduction = baseline.reduce(X, labels, allowed)
    features, score = np.flatnonzero(reduction.weights), float(scores[-1].mean())
    size = len(np.unique(allowed.groups[features]))
    if reduction.projection is not None:
        size = len(reduction.projection.offset)
    row = {"size": size, "score": score, "cost": 1 - score, "features": features}
    generation = {"evaluations": 1, "best_cost": 1 - score, "best_size": size}
    return Choice(
        reduction,
        problem.classifier,
        params={},
        search_score=float(scores[0].mean()),
        front=pd.DataFrame([row | {"weights": reduction.weights, "params": {}}]),
        history=pd.DataFrame([generation]).rename_axis("generation"),
        n_evaluations=1,
        n_unconverged=int(unconverged[0].sum()),
        stop_reason="baseline",
    )


def _inputs(
    X: Float[np.ndarray, "trials features"], reduction: Reduction
) -> tuple[Float[np.ndarray, "trials inputs"], Float[np.ndarray, " inputs"]]:
    """What the classifier sees, and its weights. Similar numbers of components share a shape."""
    if reduction.projection is None:
        return X, reduction.weights
    components = reduction.projection.transform(X)
    padding = (0, padded(components.shape[1]) - components.shape[1])
    return np.pad(components, ((0, 0), padding)), np.pad(np.ones(components.shape[1]), padding)
