"""A new search: keep the features with which the classifier does best alone."""

from dataclasses import dataclass

import numpy as np

from jaxsel.search.fold_scorer import FoldScorer
from jaxsel.selection.searches.wrapper import Wrapper
from jaxsel.selection.subsets import unsearched


@dataclass(frozen=True)
class BestAlone(Wrapper):
    def needs_start(self, plan, genome):
        return False

    def searched(self, problem, starts):
        plan, n_runs = problem.plan, problem.batch.n_runs
        scorer = FoldScorer(plan.stages[0].objective, problem.data, problem.batch)
        scores = [
            scorer.of_one_each(np.tile(alone, (n_runs, 1)), {})[:, 0].mean(axis=1)
            for alone in np.eye(plan.task.shape.sizes.features)
        ]
        ranks = np.argsort(np.argsort(-np.column_stack(scores), axis=1), axis=1)
        sizes = plan.sizes or [plan.allowed.largest]
        return [unsearched(plan, ranks < size, size, "evaluations") for size in sizes]
