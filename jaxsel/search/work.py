"""Let code that is written for one run share the device with other runs.

Such code is a generator. It yields what it wants computed, and is sent the answer. `run_together`
gathers the requests of many runs, and computes those of one shape in one call.
"""

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from jaxsel.search.criteria import Measure
from jaxsel.search.driver import PAUSED, Control, Outcome, Progress, Snapshot, run_searches
from jaxsel.search.kernel import Measured, Workload, score_candidates, score_in_lanes
from jaxsel.search.lanes import ALONE, Lanes, shape_of
from jaxsel.search.loop import Search
from jaxsel.search.programs import make_room

T = TypeVar("T")


class SearchRequest(NamedTuple):
    """Answered by an `Outcome`."""

    search: Search
    seed: int
    max_seconds: float | None
    share: float  # of its run's time, for the progress bar

    @property
    def kind(self) -> Hashable:
        return shape_of(self.search, with_scalars=True), self.max_seconds


class ScoreRequest(NamedTuple):
    """Answered by a `Measured`, on the host."""

    workload: Workload
    weights: Float[np.ndarray, "candidates features"]
    measure: Measure

    @property
    def kind(self) -> Hashable:
        return shape_of((self.workload, self.weights)), self.measure


Request: TypeAlias = SearchRequest | ScoreRequest
Work: TypeAlias = Generator[Request, Any, T]
# A snapshot of each search that a run has begun, in their order.
Trail: TypeAlias = list[Snapshot]


class Paused(Exception):
    """Given its `trails`, `run_together` goes on from where it was."""

    def __init__(self, trails: list[Trail]) -> None:
        self.trails = trails


def in_turn(works: Iterable[Work[T]]) -> Work[list[T]]:
    results = []
    for work in works:
        results.append((yield from work))
    return results


def run_alone(work: Work[T], progress: Progress | None = None) -> T:
    (result,) = run_together([work], ALONE, progress)
    if isinstance(result, ValueError):
        raise result
    return result


def run_together(
    works: Sequence[Work[T]],
    lanes: Lanes,
    progress: Progress | None = None,
    trails: Sequence[Trail] = (),
    wants_pause: Callable[[], bool] | None = None,
) -> list[T | ValueError]:
    """Return each run's result, or the error that its input caused. The others go on."""
    batch = _Batch(works, lanes, progress, trails, wants_pause)
    while batch.waiting:
        kinds: dict[Hashable, list[int]] = {}
        for run, request in batch.waiting.items():
            kinds.setdefault(request.kind, []).append(run)
        for runs in kinds.values():
            for first in range(0, len(runs), lanes.width):
                batch.serve(runs[first : first + lanes.width])
    if progress:
        progress(1.0)
    return [batch.results[run] for run in range(len(works))]


class _Batch:
    def __init__(
        self,
        works: Sequence[Work[Any]],
        lanes: Lanes,
        progress: Progress | None,
        trails: Sequence[Trail],
        wants_pause: Callable[[], bool] | None,
    ) -> None:
        self.waiting: dict[int, Any] = {}
        self.results: dict[int, Any] = {}
        self._works, self._lanes, self._progress = works, lanes, progress
        self._wants_pause = wants_pause
        self._trails = [list(trail) for trail in trails] or [[] for _ in works]
        self._n_searched = [0] * len(works)
        self._done = 0.0
        for run in range(len(works)):
            self._answer(run, None)

    def serve(self, runs: list[int]) -> None:
        make_room()
        requests = [self.waiting.pop(run) for run in runs]
        is_search = isinstance(requests[0], SearchRequest)
        answers = self._search(runs, requests) if is_search else self._score(requests)
        for run, answer in zip(runs, answers, strict=True):
            self._answer(run, answer)

    def _answer(self, run: int, answer: object) -> None:
        try:
            self.waiting[run] = self._works[run].send(answer)
        except StopIteration as end:
            self.results[run] = end.value
        except ValueError as error:
            self.results[run] = error

    def _score(self, requests: list[ScoreRequest]) -> Sequence[Measured]:
        lanes, measure = self._lanes, requests[0].measure
        if lanes == ALONE:
            # The call copies its arguments much sooner than `device_put` does.
            with jax.transfer_guard_host_to_device("allow"):
                measured = score_candidates(*requests[0])
            return [jax.device_get(measured)]
        workloads, weights = lanes.stacked([request[:2] for request in requests])
        measured = jax.device_get(score_in_lanes(workloads, weights, measure, lanes))
        return [jax.tree.map(itemgetter(lane), measured) for lane in range(len(requests))]

    def _search(self, runs: list[int], requests: list[SearchRequest]) -> Sequence[Outcome]:
        weight = sum(request.share for request in requests) / len(self._works)

        def progress(share: float) -> None:
            if self._progress:
                self._progress(min(self._done + share * weight, 1))

        places = [(self._trails[run], self._n_searched[run]) for run in runs]
        pasts = [trail[index] if index < len(trail) else None for trail, index in places]
        outcomes = run_searches(
            [request.search for request in requests],
            [request.seed for request in requests],
            pasts,
            self._lanes,
            Control(requests[0].max_seconds, progress, self._wants_pause),
        )
        self._done += weight
        for run, (trail, index), outcome in zip(runs, places, outcomes, strict=True):
            self._n_searched[run] += 1
            if self._wants_pause:
                trail[index : index + 1] = [outcome.snapshot]
        if any(outcome.stop_reason == PAUSED for outcome in outcomes):
            raise Paused(self._trails)
        return outcomes
