"""A subset to start a search from: forward selection for a ridge regression on the labels.

Adding column x to those in K lowers the ridge's loss on the signs s by (x'Hs)^2 / (1 + x'Hx),
where H is the inverse of KK' + ridge * I. Only H @ X is kept.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.search.genome import Genome
from jaxsel.selection.plan import BaselinePlan, Problem, SearchPlan, Stage

_FEW = 8
# Half that of an SVM at C = 0.01, which predicts better from this choice than from its own ridge's.
_RIDGE = 25
# A large subset grows by this share at once, or the steps would take longer than the search.
_GROWTH = 0.05


class _Ridge:
    def __init__(self, problem: Problem) -> None:
        X = problem.X - problem.X.mean(axis=0)
        signs = 2 * np.eye(len(problem.classes))[problem.labels] - 1
        if len(X) > 2 * X.shape[1]:  # The same inner products, in fewer rows.
            X, signs = np.hsplit(np.linalg.qr(np.hstack([X, signs]), mode="r"), [X.shape[1]])
        self._X, self._signs, self._solved = X, signs, X / _RIDGE

    def gains(self) -> Float[np.ndarray, " features"]:
        fits = np.sum((self._signs.T @ self._solved) ** 2, axis=0)
        return fits / (1 + np.einsum("ij,ij->j", self._X, self._solved))

    def add(self, is_new: Bool[np.ndarray, " features"]) -> None:
        new, solved = self._X[:, is_new], self._solved[:, is_new]
        if new.shape[1] > len(new):  # Woodbury's identity, on its smaller side.
            self._solved = np.linalg.inv(np.eye(len(new)) + solved @ new.T) @ self._solved
        else:
            core = np.linalg.inv(np.eye(new.shape[1]) + new.T @ solved)
            self._solved -= (solved @ core) @ (new.T @ self._solved)


def start_size(genome: Genome) -> int:
    """Half of the free groups, or all of a few, as far as the limits allow."""
    fewest = genome.encoding.min_size if genome.n_on is None else genome.n_on
    return int(np.clip(max(genome.encoding.n_items // 2, _FEW), fewest, genome.max_on))


def with_greedy_start(plan: SearchPlan | BaselinePlan) -> SearchPlan | BaselinePlan:
    def started(stage: Stage) -> Stage:
        if not stage.needs_start or (plan.sizes is not None and stage.genome.is_settled):
            return stage
        genome = dataclasses.replace(stage.genome, start=greedy_start(plan.problems, stage.genome))
        return stage.changed(domain=genome)

    return (
        plan._replace(stages=list(map(started, plan.stages)))
        if isinstance(plan, SearchPlan)
        else plan
    )


def greedy_start(problems: list[Problem], genome: Genome) -> Bool[np.ndarray, " free"]:
    """Which free groups are on. A group's gain is the sum over its columns and the subjects."""
    n_free, groups = genome.encoding.n_items, np.asarray(genome.group_of_feature)
    size = start_size(genome)
    ridges, is_on = [_Ridge(problem) for problem in problems], np.zeros(n_free, bool)
    added = np.arange(n_free, genome.n_groups)  # the required ones
    while (n_on := int(is_on.sum())) < size:
        for ridge in ridges:
            ridge.add(np.isin(groups, added))
        gains = np.bincount(groups, np.sum([ridge.gains() for ridge in ridges], axis=0), n_free)
        ranked = np.argsort(np.where(is_on, np.inf, -gains[:n_free]), kind="stable")
        added = ranked[: np.clip(int(_GROWTH * n_on), 1, size - n_on)]
        is_on[added] = True
    return is_on
