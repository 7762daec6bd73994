"""The loop's generations one at a time, for a CPU and a classifier that takes long.

The host can then spread each population over the cores, and leave out what was scored before.
"""

import dataclasses
import hashlib
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxsel.search import loop, programs
from jaxsel.search.criteria import Measure
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Candidates, Measured, Workload
from jaxsel.search.objective import SubsetObjective
from jaxsel.search.parts import in_parts

_MOST_REMEMBERED = 100_000


def suits(search: loop.Search) -> bool:
    objective = search.objective
    is_of_one_subject = isinstance(objective, SubsetObjective) and objective.n_subjects is None
    return is_of_one_subject and objective.workload.chunks.threads > 0  # type: ignore[attr-defined]


class Stepwise:
    """Takes the steps of `loop.advance`, for one run."""

    def __init__(self, search: loop.Search) -> None:
        objective = search.objective
        assert isinstance(objective, SubsetObjective)
        self._workload, self._criterion = objective.workload, objective.criterion
        self._call = partial(programs.call, is_brief=objective.is_brief)
        self._shared = self._call(_share, self._workload)
        # Without the trials, all subjects and classifiers share the optimizer's programs.
        self._search = dataclasses.replace(search, objective=objective.without_workload())
        self._limits = jax.device_get(search.limits)
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def advance(self, runs: loop.SearchState, n_batches: int) -> tuple[loop.SearchState, Any, Any]:
        run = jax.tree.map(itemgetter(0), jax.device_get(runs))
        rows: list[loop.History] = []
        with jax.transfer_guard("allow"):
            if not n_batches and self._is_open(run):
                self._one_batch(run)  # Only to compile. Its scores are remembered.
            while len(rows) < n_batches and self._is_open(run):
                run, row = self._one_batch(run)
                rows.append(row)
        run, rows = jax.device_get((run, rows))
        history = jax.tree.map(lambda *cells: np.array([cells]), *rows) if rows else {}
        return jax.tree.map(lambda leaf: leaf[None], run), history, np.array([len(rows)])

    def _is_open(self, run: loop.SearchState) -> bool:
        return not any(self._limits.met(jax.tree.map(np.asarray, run.tally)))

    def _one_batch(self, run: loop.SearchState) -> tuple[loop.SearchState, loop.History]:
        asked, candidates = self._call(_ask, self._search, run)
        measured = self._measured(
            jax.tree.map(np.asarray, candidates), np.asarray(asked.is_counted)
        )
        return self._call(_tell, self._search, run, asked, measured)

    def _measured(
        self, candidates: Candidates, is_counted: Bool[np.ndarray, " members"]
    ) -> Measured:
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        described = np.column_stack(jax.tree.leaves(candidates))
        keys = [hashlib.sha1(row, usedforsecurity=False).digest() for row in described[is_counted]]
        if new := {key: place for place, key in enumerate(keys) if key not in self._known}:
            score = partial(
                self._call, _measure, self._workload, self._shared, static=self._criterion
            )
            rows = jax.tree.map(itemgetter(list(new.values())), candidates)
            found = in_parts(score, rows, self._workload.chunks)
            self._known |= zip(new, zip(found.values, found.converged, strict=True), strict=True)
        keys += keys[:1] * (len(described) - len(keys))
        columns = zip(*(self._known[key] for key in keys), strict=True)
        return Measured._make([*map(np.array, columns), None])


@jax.jit
def _share(workload: Workload) -> PyTree:
    return workload.share()


@partial(jax.jit, static_argnames="measure")
def _measure(
    workload: Workload, shared: PyTree, candidates: Candidates, measure: Measure
) -> Measured:
    return workload.measure(shared, candidates, measure)._replace(models=None)


@jax.jit
def _ask(search: loop.Search, run: loop.SearchState) -> tuple[loop.Asked, Candidates]:
    asked, genome = loop.ask(search, run), search.domain
    assert isinstance(genome, Genome)
    genes: Float[Array, "members genes"] = asked.proposal.genes
    return asked, Candidates(genome.weights(genes), genome.settings(genes))


@jax.jit
def _tell(
    search: loop.Search, run: loop.SearchState, asked: loop.Asked, measured: Measured
) -> tuple[loop.SearchState, loop.History]:
    assert isinstance(search.objective, SubsetObjective) and isinstance(search.domain, Genome)
    scored = search.objective.scored(search.domain, asked.proposal.genes, *measured.summed())
    return loop.tell(search, run, asked, scored)
