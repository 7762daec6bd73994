"""Score the candidates of a batch of runs on their folds, from the host.

On a CPU the host spreads a population over the cores, and leaves out what was scored before.
"""

import hashlib
from operator import itemgetter
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxsel.runtime.device_batch import DeviceBatch, in_turns
from jaxsel.runtime.parts import in_parts
from jaxsel.runtime.programs import Effort
from jaxsel.search.criteria import Measure
from jaxsel.search.kernel import AnyValues, Candidates, Dataset, Training
from jaxsel.search.objective import SubsetObjective

# Each candidate's values on the folds, and whether those fits converged.
Scores: TypeAlias = Float[AnyValues, "*runs members 2 folds"]

_MOST_REMEMBERED = 100_000


class FoldScorer:
    """Scores candidates on the folds of each run of a batch, and remembers their scores."""

    def __init__(self, objective: SubsetObjective, data: Dataset, batch: DeviceBatch) -> None:
        self._objective = objective
        self._data = batch.put(data)
        self._batch = batch
        self._training = jax.device_put(objective.training)
        # Such a trainer only sorts the rows of a narrow table here.
        effort = Effort.NONE if self._training.trainer.folds_take_turns else objective.effort
        self._shared = batch.map(
            _share, self._training, self._data, objective.criterion, effort=effort
        )
        self._known: list[dict[bytes, np.ndarray]] = [{} for _ in range(batch.n_runs)]

    def of_populations(self, candidates: Candidates, n_counted: Int[AnyValues, " runs"]) -> Scores:
        """Score at least the first `n_counted` of each run's candidates."""
        if self._batch.layout.is_side_by_side or not self._training.chunks.threads:
            return self._measured(candidates, None)
        candidates, n_counted = self._batch.get((candidates, n_counted))
        described = np.dstack(jax.tree.leaves(candidates))
        keys = [_keys(rows[:count]) for rows, count in zip(described, n_counted, strict=True)]
        self._learn(candidates, keys)
        scores = np.zeros((*described.shape[:2], 2, self._data.folds.train.shape[1]), np.float32)
        for of_run, own, known in zip(scores, keys, self._known, strict=True):
            for member, key in enumerate(own):
                of_run[member] = known[key]
        return scores

    def of_one_each(
        self, weights: Float[np.ndarray, "runs features"], settings: dict[str, np.ndarray]
    ) -> Float[np.ndarray, "runs 2 folds"]:
        """Score one candidate for each run."""
        lone = jax.tree.map(lambda leaf: np.float32(leaf[:, None]), (weights, settings))
        scores = self.of_populations(Candidates(*lone), np.ones(self._batch.n_runs, int))
        return np.asarray(self._batch.get(scores))[:, 0]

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
        return self._batch.map(
            _measure,
            self._training,
            columns,
            self._objective.criterion,
            effort=self._objective.effort,
        )


def _keys(candidates: Float[np.ndarray, "members values"]) -> list[bytes]:
    return [hashlib.sha1(row, usedforsecurity=False).digest() for row in candidates]


def _share(training: Training, data: Dataset, measure: Measure) -> PyTree:
    return training.on(data).share(measure)


def _measure(
    training: Training,
    run: tuple[Dataset, PyTree, Candidates, Int[Array, ""] | None],
    measure: Measure,
) -> Scores:
    """Score one run's candidates. Those that take turns are scored only up to `n_wanted`."""
    data, shared, candidates, n_wanted = run

    def scores(candidates: Candidates) -> Scores:
        measured = training.on(data).measure(shared, candidates, measure)
        return jnp.stack([measured.values, measured.converged], axis=1)

    if n_wanted is None or not training.trainer.takes_turns:
        return scores(candidates)
    return in_turns(
        lambda one: scores(jax.tree.map(itemgetter(None), one))[0], candidates, n_wanted
    )
