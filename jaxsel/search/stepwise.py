"""The loop's generations one at a time, with the optimizer and the classifier in separate programs.

All optimizers then share a classifier's program, and so do all tables that are padded to one size.
The host can also spread a population over a CPU's cores, and leave out what was scored before.
"""

import dataclasses
import hashlib
from functools import partial
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsel.runtime.device_batch import DeviceBatch, Layout, in_turns
from jaxsel.runtime.parts import in_parts
from jaxsel.search import loop
from jaxsel.search.criteria import Measure
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import AnyValues, Candidates, Dataset, Measured, Training
from jaxsel.search.objective import Problem, SubsetObjective, with_problem

# Each candidate's values on the folds, and whether those fits converged.
Scores: TypeAlias = Float[AnyValues, "*runs members 2 folds"]

_MOST_REMEMBERED = 100_000


def suits(search: loop.Search, problems: Problem, layout: Layout) -> bool:
    objective = search.objective
    if problems.n_subjects is not None or not isinstance(objective, SubsetObjective):
        return False
    training = objective.training
    return training.trainer.takes_turns or (training.chunks.threads > 0 and layout.width == 1)


class _Question(NamedTuple):
    asked: loop.Asked
    candidates: Candidates
    goes_on: Bool[Array, "*runs"]


class Stepwise:
    """Takes the steps of `loop.advance`, for a batch of runs."""

    def __init__(self, search: loop.Search, problems: Problem, batch: DeviceBatch) -> None:
        objective, data = search.objective, problems.data
        assert isinstance(objective, SubsetObjective) and data is not None
        self._batch, self._data, self._criterion = batch, batch.put(data), objective.criterion
        self._training = jax.device_put(objective.training)
        self._of_classifier = partial(
            batch.map, fast_compile=objective.fast_compile or self._training.trainer.takes_turns
        )
        self._of_optimizer = partial(batch.map, is_brief=search.is_small)
        self._shared = self._of_classifier(_share, self._training, self._data)
        # Without the trials, all subjects and classifiers share the optimizer's programs.
        bare = dataclasses.replace(search, objective=objective.without_workload())
        self._search, self._starts = jax.device_put(bare), batch.put(Problem(None, problems.start))
        self._known: list[dict[bytes, np.ndarray]] = [{} for _ in range(batch.n_runs)]

    def advance(
        self, runs: loop.SearchState, n_batches: int
    ) -> tuple[loop.SearchState, loop.History, Int[np.ndarray, " runs"]]:
        batch, rows, n_rows = self._batch, [], np.zeros(self._batch.n_runs, int)
        first = runs
        # A wide table's front has megabytes, so each step writes into the last one's.
        runs = _with_best(runs, batch.put(np.array(batch.get(runs.front.genes))))
        while len(rows) < max(n_batches, 1):
            question = self._of_optimizer(_ask, self._search, (self._starts, runs), self._data.X.shape[2])
            if not (goes_on := batch.get(question.goes_on)).any():
                break
            runs, row = self._of_optimizer(
                _tell,
                self._search,
                (self._starts, _with_best(runs, None), question.asked, self._scores(question)),
                batch.layout.width == 1,
                consumed=runs.front.genes,
            )
            rows.append(row)
            n_rows += goes_on
        if not rows or not n_batches:  # With no batches it only compiles, and keeps its scores.
            return first, {}, 0 * n_rows
        return runs, jax.tree.map(lambda *cells: np.stack(cells, 1), *batch.get(rows)), n_rows

    def _scores(self, question: _Question) -> Scores:
        if self._batch.layout.is_side_by_side or not self._training.chunks.threads:
            return self._measured(question.candidates, None)
        candidates, is_counted, goes_on = self._batch.get(
            (question.candidates, question.asked.is_counted, question.goes_on)
        )
        n_runs, n_members = is_counted.shape
        keys = [
            _keys(rows[:count])
            for rows, count in zip(
                np.dstack(jax.tree.leaves(candidates)), goes_on * is_counted.sum(1), strict=True
            )
        ]
        self._learn(candidates, keys)
        scores = np.zeros((n_runs, n_members, 2, self._data.folds.train.shape[1]), np.float32)
        for of_run, own, known in zip(scores, keys, self._known, strict=True):
            for member, key in enumerate(own):
                of_run[member] = known[key]
        return scores

    def _learn(self, candidates: Candidates, keys: list[list[bytes]]) -> None:
        """Score those of each run's candidates that it does not know yet."""
        new = []
        for own, known in zip(keys, self._known, strict=True):
            if len(known) * len(keys) > _MOST_REMEMBERED:
                known.clear()
            new.append({key: member for member, key in enumerate(own) if key not in known})
        n_new = np.array([len(members) for members in new], np.int32)
        if not n_new.any():
            return
        table = np.zeros((len(new), n_new.max()), int)
        for row, members in zip(table, new, strict=True):
            row[: len(members)] = list(members.values())

        def score(places: Int[np.ndarray, " part"]) -> Float[np.ndarray, "part runs 2 folds"]:
            chosen = np.arange(len(table))[:, None], table[:, places]
            n_wanted = np.clip(n_new - places[0], 0, len(places), dtype=np.int32)
            found = self._measured(jax.tree.map(itemgetter(chosen), candidates), n_wanted)
            return np.swapaxes(self._batch.get(found), 0, 1)

        found = in_parts(score, np.arange(table.shape[1]), self._training.chunks)
        for run, (members, known) in enumerate(zip(new, self._known, strict=True)):
            known |= zip(members, found[:, run], strict=False)

    def _measured(
        self, candidates: Candidates, n_wanted: Int[np.ndarray, " runs"] | None
    ) -> Scores:
        columns = self._data, self._shared, candidates, n_wanted
        return self._of_classifier(_measure, self._training, columns, self._criterion)


def _keys(candidates: Float[np.ndarray, "members values"]) -> list[bytes]:
    return [hashlib.sha1(row, usedforsecurity=False).digest() for row in candidates]


def _share(training: Training, data: Dataset) -> PyTree:
    return training.on(data).share()


def _measure(
    training: Training,
    run: tuple[Dataset, PyTree, Candidates, Int[Array, ""] | None],
    measure: Measure,
) -> Scores:
    """Candidates that take turns are scored only as far as they are wanted."""
    data, shared, candidates, n_wanted = run

    def scores(candidates: Candidates) -> Scores:
        measured = training.on(data).measure(shared, candidates, measure)
        return jnp.stack([measured.values, measured.converged], axis=1)

    if n_wanted is None or not training.trainer.takes_turns:
        return scores(candidates)
    return in_turns(lambda one: scores(jax.tree.map(itemgetter(None), one))[0], candidates, n_wanted)


def _ask(search: loop.Search, run: tuple[Problem, loop.SearchState], n_columns: int) -> _Question:
    search, state = with_problem(search, run[0]), run[1]
    asked, genome = loop.ask(search, state), search.domain
    assert isinstance(genome, Genome)
    genes: Float[Array, "members genes"] = asked.proposal.genes
    candidates = Candidates(genome.weights(genes), genome.settings(genes)).padded(n_columns)
    return _Question(jax.tree.map(jnp.asarray, asked), candidates, search.goes_on(state))


def _with_best(run: loop.SearchState, best: PyTree) -> loop.SearchState:
    return run._replace(front=run.front._replace(genes=best))


def _tell(
    search: loop.Search,
    run: tuple[Float[Array, "rows genes"], tuple[Problem, loop.SearchState, loop.Asked, Scores]],
    is_alone: bool,
) -> tuple[loop.SearchState, loop.History]:
    best, (problem, state, asked, scores) = run
    search, state = with_problem(search, problem), _with_best(state, best)
    assert isinstance(search.objective, SubsetObjective) and isinstance(search.domain, Genome)
    measured = Measured(jnp.asarray(scores[:, 0]), jnp.asarray(scores[:, 1] > 0), None)
    scored = search.objective.scored(search.domain, asked.proposal.genes, *measured.summed())
    told, row = loop.tell(search, state, asked, scored)
    return told if is_alone else search.held(state, told), row
