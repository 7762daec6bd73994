"""Run the compiled loop in chunks of generations, with progress and pauses between them."""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree, Shaped

from jaxsel.search import loop, programs, stepwise
from jaxsel.search.front import Front
from jaxsel.search.lanes import ALONE, Lanes
from jaxsel.search.stopping import STOP_REASONS, Limits, Tally

# Called with the share of the work that is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], None]

# Long enough to hide the return to the host, short enough for a progress bar and Ctrl-C.
_CHUNK_SECONDS = 0.5
_FIRST_CHUNK = 4
PAUSED = "paused"


class Snapshot(NamedTuple):
    """All of one search's state, in plain arrays."""

    state: list[np.ndarray]  # the leaves of its `loop.SearchState`
    history: dict[str, Shaped[np.ndarray, "batches ..."]]


class Outcome(NamedTuple):
    front: Front
    n_evaluations: int
    n_unconverged: int
    stop_reason: str
    history: pd.DataFrame
    memo: PyTree
    snapshot: Snapshot


class Control(NamedTuple):
    max_seconds: float | None = None  # the clock starts once the loop is compiled
    progress: Progress | None = None
    wants_pause: Callable[[], bool] | None = None  # asked after each chunk that got further


def part_of(progress: Progress | None, start: int, total: int, length: int = 1) -> Progress | None:
    """Report on `length` of `total` equal steps, from step `start` on."""
    if progress is None:
        return None
    return lambda share: progress((start + share * length) / total)


def run_search(
    search: loop.Search,
    seeds: Sequence[int],
    max_seconds: float | None = None,
    progress: Progress | None = None,
    memo: PyTree = None,
) -> list[Outcome]:
    """Run one search with all seeds together. `memo` is what its objective remembers at first."""
    on_device, numbers, memo = jax.device_put((search, np.array(seeds, np.uint32), memo))
    runs = loop.start(on_device, numbers, memo)
    pasts: list[Snapshot | None] = [None] * len(seeds)
    return _run(search, on_device, runs, None, pasts, Control(max_seconds, progress))


def run_searches(
    searches: Sequence[loop.Search],
    seeds: Sequence[int],
    pasts: Sequence[Snapshot | None],
    lanes: Lanes,
    control: Control,
) -> list[Outcome]:
    """Run searches that differ only in their arrays, each from its snapshot if it has one."""
    layout = None if lanes == ALONE else lanes
    on_device = lanes.stacked(searches, True) if layout else jax.device_put(searches[0])
    numbers = lanes.stacked([np.uint32(seed) for seed in seeds])
    # Without the trials, all subjects share this program.
    unscored = dataclasses.replace(on_device, objective=None)
    runs = programs.call(loop.start, unscored, numbers, None, static=layout, is_brief=True)
    if any(pasts):
        fresh, structure = jax.tree.flatten(jax.device_get(runs))
        shapes = [(leaf.shape[1:], leaf.dtype) for leaf in fresh]
        # One that does not fit this program starts over.
        pasts = [
            past if past and [(leaf.shape, leaf.dtype) for leaf in past.state] == shapes else None
            for past in pasts
        ]
        states = [
            past.state if past else [leaf[lane] for leaf in fresh]
            for lane, past in enumerate(pasts)
        ]
        runs = jax.tree.unflatten(structure, lanes.stacked(states))
    return _run(searches[0], on_device, runs, layout, pasts, control)


def _run(
    search: loop.Search,
    on_device: loop.Search,
    runs: loop.SearchState,
    lanes: Lanes | None,
    pasts: Sequence[Snapshot | None],
    control: Control,
) -> list[Outcome]:
    """Results do not depend on where the chunks end, unless `max_seconds` ends the search."""
    limits, (max_seconds, progress, wants_pause) = search.limits, control

    def in_one_call(runs: loop.SearchState, n_batches: int) -> tuple[loop.SearchState, Any, Any]:
        count = (lanes or ALONE).put(np.int32(n_batches))
        is_brief = getattr(search.objective, "is_brief", False)
        return programs.call(loop.advance, on_device, runs, count, static=lanes, is_brief=is_brief)

    is_stepwise = lanes is None and len(pasts) == 1 and stepwise.suits(search)
    advance = stepwise.Stepwise(on_device).advance if is_stepwise else in_one_call
    n_batches, seconds_left, unmet = _FIRST_CHUNK, math.inf, "time"
    if max_seconds is not None:
        jax.block_until_ready(advance(runs, 0))
        n_batches, seconds_left = 1, max_seconds
    histories = [[past.history] if past else [] for past in pasts]
    while True:
        began = time.perf_counter()
        runs, history, n_rows = advance(runs, n_batches)
        tally, history, n_rows = jax.device_get((runs.tally, history, n_rows))
        for run, chunks in enumerate(histories):
            # Copied, or each chunk would keep its whole buffer alive for the length of the search.
            own = {name: rows[run, : n_rows[run]].copy() for name, rows in history.items()}
            chunks += [own] * bool(own)
        seconds = time.perf_counter() - began
        seconds_left -= seconds
        met = np.asarray(limits.met(tally))
        is_over = met.any(axis=0).all() or seconds_left <= 0
        if progress:
            time_share = 1 - seconds_left / max_seconds if max_seconds else 0
            progress(1.0 if is_over else max(_share_spent(limits, tally), time_share))
        if is_over:
            break
        if wants_pause and wants_pause():
            unmet = PAUSED
            break
        pace = n_rows.max() / seconds
        wanted = min(max(pace * _CHUNK_SECONDS, _FIRST_CHUNK), pace * seconds_left)
        n_batches = min(math.ceil(wanted), loop.history_rows(lanes))

    ends, outcomes = jax.device_get(runs), []
    for run, chunks in enumerate(histories):
        end = jax.tree.map(itemgetter(run), ends)
        rows = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[-1]}
        outcomes.append(
            Outcome(
                front=end.front,
                n_evaluations=int(end.tally.evaluations),
                n_unconverged=int(end.tally.unconverged),
                stop_reason=STOP_REASONS[met[:, run].argmax()] if met[:, run].any() else unmet,
                history=_history_frame(rows, search.optimizer.batches_per_generation),
                memo=end.memo,
                snapshot=Snapshot(jax.tree.leaves(end), rows),
            )
        )
    return outcomes


def _share_spent(limits: Limits, tally: Tally) -> float:
    spent = tally.evaluations / limits.evaluations, (tally.batches - 1) / limits.batches
    return float(np.max(spent))


def _history_frame(rows: dict[str, np.ndarray], batches_per_row: int) -> pd.DataFrame:
    """A row per generation. A vector, such as LA-DE's probabilities, gets numbered columns."""
    n_batches = len(rows["evaluations"])
    kept = np.union1d(np.arange(0, n_batches, batches_per_row), [n_batches - 1])
    columns = {}
    for name in sorted(rows, key=lambda name: (name != "evaluations", rows[name].ndim)):
        values = rows[name][kept]
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{i}": column for i, column in enumerate(values.T, start=1)}
    return pd.DataFrame(columns, pd.RangeIndex(len(kept), name="generation"))
