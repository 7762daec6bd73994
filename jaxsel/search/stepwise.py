"""The loop's generations one at a time, for a CPU and a classifier that takes long.

The host can then spread each population over the cores, and leave out what was scored before.
"""

import dataclasses
import hashlib
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxsel.runtime import programs
from jaxsel.runtime.parts import in_parts
from jaxsel.search import loop
from jaxsel.search.criteria import Measure
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Candidates, Measured, Workload
from jaxsel.search.objective import Problem, SubsetObjective
from jaxsel.search.stopping import Tally

_MOST_REMEMBERED = 100_000
_Step = tuple[loop.SearchState, loop.History, loop.Asked, Candidates]


def suits(search: loop.Search, problem: Problem | None) -> bool:
    objective = search.objective
    is_of_one_subject = problem is not None and problem.n_subjects is None
    has_threads = isinstance(objective, SubsetObjective) and objective.training.chunks.threads > 0
    return is_of_one_subject and has_threads


class Stepwise:
    """Takes the steps of `loop.advance`, for one run."""

    def __init__(self, search: loop.Search) -> None:
        objective = search.objective
        assert isinstance(objective, SubsetObjective)
        self._workload, self._criterion = objective.workload, objective.criterion
        self._call = partial(programs.call, fast_compile=objective.fast_compile)
        self._shared = self._call(_share, self._workload)
        # Without the trials, all subjects and classifiers share the optimizer's programs.
        self._search = dataclasses.replace(search, objective=objective.without_workload())
        self._limits = jax.device_get(search.limits)
        self._known: dict[bytes, np.ndarray] = {}

    def advance(self, runs: loop.SearchState, n_batches: int) -> tuple[loop.SearchState, Any, Any]:
        run = jax.tree.map(itemgetter(0), jax.device_get(runs))
        rows: list[loop.History] = []
        with jax.transfer_guard("allow"):
            asked, candidates = self._call(_ask, self._search, run)
            if not n_batches and self._is_open(run):
                self._one_batch(run, asked, candidates)  # Only to compile. Its scores are kept.
            while len(rows) < n_batches and self._is_open(run):
                run, row, asked, candidates = self._one_batch(run, asked, candidates)
                rows.append(row)
        run = jax.device_get(run)
        history = (
            jax.tree.map(lambda *cells: np.array([[*map(np.asarray, cells)]]), *rows)
            if rows
            else {}
        )
        return jax.tree.map(lambda leaf: leaf[None], run), history, np.array([len(rows)])

    def _is_open(self, run: loop.SearchState) -> bool:
        return not any(self._limits.met(Tally._make(map(np.asarray, run.tally))))

    def _one_batch(self, run: loop.SearchState, asked: loop.Asked, candidates: Candidates) -> _Step:
        scores = self._scores(jax.tree.map(np.asarray, candidates), np.asarray(asked.is_counted))
        # A wide table's front has megabytes, so each step writes into the last one's.
        best = run.front.genes
        best = best if isinstance(best, jax.Array) else jnp.array(best, copy=True)
        rest = _with_best(run, None)
        return self._call(_step, best, self._search, rest, asked, scores, donated=(0,))

    def _scores(
        self, candidates: Candidates, is_counted: Bool[np.ndarray, " members"]
    ) -> Float[np.ndarray, "members 2 folds"]:
        """Return each candidate's values, and whether its fits converged."""
        if not is_counted.any():
            return np.zeros((len(is_counted), 2, len(self._workload.folds.train)), np.float32)
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        described = np.column_stack(jax.tree.leaves(candidates))
        keys = [hashlib.sha1(row, usedforsecurity=False).digest() for row in described[is_counted]]
        if new := {key: place for place, key in enumerate(keys) if key not in self._known}:
            score = partial(
                self._call, _measure, self._workload, self._shared, static=(self._criterion,)
            )
            rows = jax.tree.map(itemgetter(list(new.values())), candidates)
            self._known |= zip(new, in_parts(score, rows, self._workload.chunks), strict=True)
        keys += keys[:1] * (len(described) - len(keys))
        return np.array([self._known[key] for key in keys])


def _share(workload: Workload) -> PyTree:
    return workload.share()


def _measure(
    workload: Workload, shared: PyTree, candidates: Candidates, measure: Measure
) -> Float[Array, "candidates 2 folds"]:
    measured = workload.measure(shared, candidates, measure)
    return jnp.stack([measured.values, measured.converged], axis=1)


def _ask(search: loop.Search, run: loop.SearchState) -> tuple[loop.Asked, Candidates]:
    asked, genome = loop.ask(search, run), search.domain
    assert isinstance(genome, Genome)
    genes: Float[Array, "members genes"] = asked.proposal.genes
    return asked, Candidates(genome.weights(genes), genome.settings(genes))


def _with_best(run: loop.SearchState, best: Any) -> loop.SearchState:
    return run._replace(front=run.front._replace(genes=best))


def _step(
    best: Float[Array, "rows genes"],
    search: loop.Search,
    run: loop.SearchState,
    asked: loop.Asked,
    scores: Float[Array, "members 2 folds"],
) -> _Step:
    """Tell one batch's scores and ask for the next, in one call."""
    assert isinstance(search.objective, SubsetObjective) and isinstance(search.domain, Genome)
    measured = Measured(scores[:, 0], scores[:, 1] > 0, None)
    scored = search.objective.scored(search.domain, asked.proposal.genes, *measured.summed())
    run, row = loop.tell(search, _with_best(run, best), asked, scored)
    return run, row, *_ask(search, run)
