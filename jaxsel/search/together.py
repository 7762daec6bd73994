"""Compute the searches and the fits of several runs, with those of one shape in one call."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.failures import PerRun
from jaxsel.classifiers.base import Trainer
from jaxsel.search import programs
from jaxsel.search.criteria import Measure, accuracy
from jaxsel.search.driver import PAUSED, Control, Outcome, Progress, Snapshot, part_of, run_searches
from jaxsel.search.kernel import (
    Measured,
    Workload,
    make_workload,
    score_candidates,
    score_in_lanes,
)
from jaxsel.search.lanes import ALONE, Lanes, shape_of
from jaxsel.search.loop import Search
from jaxsel.search.parts import in_parts
from jaxsel.search.sizing import Split, most_kept

# A snapshot of each search that a run has begun, in their order.
Trail: TypeAlias = list[Snapshot]


class Together(NamedTuple):
    """How runs share the devices, and how they report and pause."""

    lanes: Lanes = ALONE
    progress: Progress | None = None
    trails: Sequence[Trail] = ()  # to go on from, one for each run
    wants_pause: Callable[[], bool] | None = None


class Paused(Exception):
    """Given these `trails`, the same runs go on from where they were."""

    def __init__(self, trails: list[Trail]) -> None:
        self.trails = trails


class SeededSearch(NamedTuple):
    search: Search
    seed: int
    max_seconds: float | None


class Scoring(NamedTuple):
    """Train each of some subsets on each split, and measure it."""

    trainer: Trainer
    X: Float[np.ndarray, "trials features ..."]
    labels: Int[np.ndarray, " trials"]
    splits: Sequence[Split]
    weights: Float[np.ndarray, "candidates features"]
    measure: Measure
    memory_mb: float
    n_kept: int | None = None  # to leave room for, if not only for these subsets

    def workload(self) -> Workload:
        n_kept = self.n_kept or most_kept(self.X, self.weights)
        sizes: dict[str, Any] = {"n_candidates": len(self.weights), "n_kept": n_kept}
        largest = float(np.abs(self.weights).max())
        return make_workload(*self[:4], **sizes, memory_mb=self.memory_mb, largest_weight=largest)

    def scores_in(self, measured: Measured) -> Float[np.ndarray, "candidates folds"]:
        scores = np.asarray(measured.values, np.float64)
        if self.measure is not accuracy:
            return scores
        # Recover the exact fractions, so that 4 of 5 is 0.8 and not its float32 neighbour.
        n_trials = np.array([len(test) for _, test in self.splits])
        return np.round(scores * n_trials) / n_trials


def search_all(
    searches: PerRun[Sequence[SeededSearch]], together: Together
) -> PerRun[list[Outcome]]:
    """All runs take their first search, then all their second, and so on."""
    lanes, progress, given_trails, wants_pause = together
    trails = [list(trail) for trail in given_trails] or [[] for _ in searches]
    outcomes: list[Any] = [own if isinstance(own, ValueError) else [] for own in searches]
    n_searches, n_done = sum(len(own) for own in searches if isinstance(own, Sequence)), 0
    for turn, waiting in enumerate(_in_turns(searches)):
        shapes = {
            run: (shape_of(each.search, with_scalars=True), each.max_seconds)
            for run, each in waiting.items()
        }
        for runs in _of_one_shape(shapes, lanes):
            own = [waiting[run] for run in runs]
            pasts = [trails[run][turn] if turn < len(trails[run]) else None for run in runs]
            report = part_of(progress, n_done, n_searches, len(runs))
            control = Control(own[0].max_seconds, report, wants_pause)
            found = run_searches(
                [e.search for e in own], [e.seed for e in own], pasts, lanes, control
            )
            n_done += len(runs)
            for run, outcome in zip(runs, found, strict=True):
                outcomes[run].append(outcome)
                trails[run][turn : turn + 1] = [outcome.snapshot]
            if any(outcome.stop_reason == PAUSED for outcome in found):
                raise Paused(trails)
    return outcomes


def score_all(scorings: PerRun[Sequence[Scoring]], lanes: Lanes) -> PerRun[list[Measured]]:
    """A workload holds a padded copy of its trials, so each run has only one at a time."""
    measured: list[Any] = [own if isinstance(own, ValueError) else [] for own in scorings]
    for waiting in _in_turns(scorings):
        inputs = {}
        for run, scoring in waiting.items():
            if isinstance(measured[run], list):
                try:
                    inputs[run] = scoring.workload(), scoring.weights.astype(np.float32)
                except ValueError as error:
                    measured[run] = error
        shapes = {run: (shape_of(own), waiting[run].measure) for run, own in inputs.items()}
        for runs in _of_one_shape(shapes, lanes):
            found = _score([inputs[run] for run in runs], waiting[runs[0]].measure, lanes)
            for run, each in zip(runs, found, strict=True):
                measured[run].append(each)
    return measured


def _score(inputs: list[tuple[Workload, Any]], measure: Measure, lanes: Lanes) -> list[Measured]:
    workload, weights = inputs[0]
    call = partial(programs.call, is_brief=workload.trainer.is_light and len(weights) == 1)
    if lanes == ALONE:
        score = partial(call, score_candidates, workload, static=measure)
        if workload.chunks.threads:
            return [
                in_parts(lambda own: score(own)._replace(models=None), weights, workload.chunks)
            ]
        # The call copies its arguments much sooner than `device_put` does.
        with jax.transfer_guard_host_to_device("allow"):
            return [jax.tree.map(np.asarray, score(weights))]
    measured = jax.device_get(call(score_in_lanes, *lanes.stacked(inputs), static=(measure, lanes)))
    return [jax.tree.map(itemgetter(lane), measured) for lane in range(len(inputs))]


def _in_turns(lists: PerRun[Sequence[Any]]) -> list[dict[int, Any]]:
    """The first item of each run by the run's place, then the second, and so on."""
    sound = {run: own for run, own in enumerate(lists) if not isinstance(own, ValueError)}
    n_turns = max(map(len, sound.values()), default=0)
    return [{run: own[n] for run, own in sound.items() if n < len(own)} for n in range(n_turns)]


def _of_one_shape(shapes: Mapping[int, Hashable], lanes: Lanes) -> Iterator[list[int]]:
    """As many runs at a time as there are lanes."""
    groups: dict[Hashable, list[int]] = {}
    for run, shape in shapes.items():
        groups.setdefault(shape, []).append(run)
    for runs in groups.values():
        for first in range(0, len(runs), lanes.width):
            programs.make_room()
            yield runs[first : first + lanes.width]
