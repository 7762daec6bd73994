"""A subset to start a search from: forward selection for a ridge regression on the labels.

Adding column x to those in K lowers the ridge's loss on the signs s by (x'Hs)^2 / (1 + x'Hx),
where H is the inverse of KK' + ridge * I. Only H @ X is kept.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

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
        self._X, self._signs, self._solved = X, signs.T, X / _RIDGE

    def gains(self) -> Float[np.ndarray, " features"]:
        fits = self._signs @ self._solved
        return np.einsum("ij,ij->j", fits, fits) / (
            1 + np.einsum("ij,ij->j", self._X, self._solved)
        )

    def add(self, columns: Int[np.ndarray, " new"]) -> None:
        new, solved = self._X[:, columns].T, self._solved[:, columns]
        if len(new) > len(solved):  # Woodbury's identity, on its smaller side.
            self._solved = np.linalg.inv(np.eye(len(solved)) + solved @ new) @ self._solved
            return
        products = new @ self._solved
        core = products[:, columns]
        core.flat[:: len(core) + 1] += 1
        self._solved -= np.dot(
            solved / core if len(core) == 1 else solved @ np.linalg.inv(core), products
        )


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
    ridges, taken = [_Ridge(problem) for problem in problems], np.zeros(n_free)
    # This loop is most of a short run's time on the host, so it makes few calls.
    columns, n_on = np.flatnonzero((n_free <= groups) & (groups < genome.n_groups)), 0
    while n_on < size:
        losses = taken
        for ridge in ridges:
            ridge.add(columns)
            losses = losses - np.bincount(groups, ridge.gains(), n_free)[:n_free]
        count = min(max(int(_GROWTH * n_on), 1), size - n_on)
        added = (
            losses.argmin(0, keepdims=True) if count == 1 else losses.argsort(kind="stable")[:count]
        )
        is_added = np.zeros(genome.n_groups + 1, bool)
        taken[added], is_added[added], n_on = np.inf, True, n_on + count
        columns = is_added.take(groups, mode="clip").nonzero()[0]
    return taken > 0
