"""The loop's generations one at a time, with the optimizer and the classifier in separate programs.

All optimizers then share a classifier's program, and so do all tables that are padded to one size.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsel.runtime.device_batch import DeviceBatch, Layout
from jaxsel.runtime.programs import Effort
from jaxsel.search import loop
from jaxsel.search.fold_scorer import FoldScorer, Scores
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Candidates, Measured
from jaxsel.search.objective import Problem, SubsetObjective, optimizer_effort, with_problem


def suits(search: loop.Evolution, problems: Problem, layout: Layout) -> bool:
    """Say whether this search is faster one generation at a time than in one compiled loop."""
    objective = search.objective
    if problems.n_subjects is not None or not isinstance(objective, SubsetObjective):
        return False
    training = objective.training
    return training.trainer.takes_turns or (training.chunks.threads > 0 and layout.width == 1)


class _Question(NamedTuple):
    asked: loop.Asked
    candidates: Candidates
    n_counted: Int[Array, "*runs"]
    goes_on: Bool[Array, "*runs"]


class Stepwise:
    """Takes the steps of `loop.advance`, for a batch of runs."""

    def __init__(self, search: loop.Evolution, problems: Problem, batch: DeviceBatch) -> None:
        objective = search.objective
        data = problems.data
        assert isinstance(objective, SubsetObjective) and data is not None
        self._batch = batch
        self._n_columns = data.X.shape[2]
        self._scorer = FoldScorer(objective, data, batch)
        # Beside the fits on covariances, an optimizer's steps take no time.
        is_brief = optimizer_effort(search) is Effort.NONE or data.X.ndim > 3
        self._effort = Effort.NONE if is_brief else objective.effort
        # Without the trials, all subjects and classifiers share the optimizer's programs.
        bare = dataclasses.replace(search, objective=objective.without_workload())
        self._search = jax.device_put(bare)
        self._starts = batch.put(Problem(None, problems.start))

    def advance(
        self, runs: loop.SearchState, n_batches: int
    ) -> tuple[loop.SearchState, loop.History, Int[np.ndarray, " runs"]]:
        """Run up to `n_batches` batches, like `loop.advance`. With none it only compiles, and keeps
        the scores for the next call."""
        batch = self._batch
        n_rows = np.zeros(self._batch.n_runs, int)
        rows: list[loop.History] = []
        call = partial(batch.map, effort=self._effort)
        # A wide table's front has megabytes, so each step writes into the last one's.
        latest = _with_best(runs, batch.put(np.array(batch.get(runs.front.genes))))
        while len(rows) < max(n_batches, 1):
            question = call(_ask, self._search, (self._starts, latest), self._n_columns)
            if not (goes_on := batch.get(question.goes_on)).any():
                break
            scores = self._scorer.of_populations(question.candidates, question.n_counted)
            columns = self._starts, _with_best(latest, None), question.asked, scores
            is_alone = batch.layout.width == 1
            latest, row = call(_tell, self._search, columns, is_alone, consumed=latest.front.genes)
            rows.append(row)
            n_rows += goes_on
        if not rows or not n_batches:
            return runs, {}, np.zeros_like(n_rows)
        return latest, jax.tree.map(lambda *cells: np.stack(cells, 1), *batch.get(rows)), n_rows


def _ask(
    search: loop.Evolution, run: tuple[Problem, loop.SearchState], n_columns: int
) -> _Question:
    search = with_problem(search, run[0])
    state = run[1]
    asked = loop.ask(search, state)
    genome = search.domain
    assert isinstance(genome, Genome)
    genes: Float[Array, "members genes"] = asked.proposal.genes
    candidates = Candidates(genome.weights(genes), genome.settings(genes)).padded(n_columns)
    goes_on = search.goes_on(state)
    n_counted = jnp.sum(asked.is_counted & goes_on, dtype=jnp.int32)
    return _Question(asked, candidates, n_counted, goes_on)


def _with_best(run: loop.SearchState, best: PyTree) -> loop.SearchState:
    return run._replace(front=run.front._replace(genes=best))


def _tell(
    search: loop.Evolution,
    run: tuple[Float[Array, "rows genes"], tuple[Problem, loop.SearchState, loop.Asked, Scores]],
    is_alone: bool,
) -> tuple[loop.SearchState, loop.History]:
    best, (problem, state, asked, scores) = run
    search = with_problem(search, problem)
    state = _with_best(state, best)
    assert isinstance(search.objective, SubsetObjective) and isinstance(search.domain, Genome)
    measured = Measured(jnp.asarray(scores[:, 0]), jnp.asarray(scores[:, 1] > 0), None)
    scored = search.objective.scored(search.domain, asked.proposal.genes, *measured.summed())
    told, row = loop.tell(search, state, asked, scored)
    return told if is_alone else search.held(state, told), row
