"""Run the compiled loop for a batch in chunks of generations, with progress and pauses between."""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Int, PyTree, Shaped, UInt32

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, Columns, by_run, joined, of_runs, take
from jaxsel.optimizers.foreign import Foreign
from jaxsel.runtime import programs
from jaxsel.runtime.device_batch import DeviceBatch, Layout
from jaxsel.runtime.programs import Effort
from jaxsel.search import loop, stepwise
from jaxsel.search.kernel import AnyValues
from jaxsel.search.objective import Problem, optimizer_effort, with_problem
from jaxsel.search.stopping import STOP_REASONS, Tally
from jaxsel.search.user_programs import with_traced_optimizer

# Called with the share of the work that is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], None]
_Chunk: TypeAlias = tuple[loop.SearchState, loop.History, Int[AnyValues, " runs"]]

# Long enough to hide the return to the host, short enough for a progress bar and Ctrl-C.
_CHUNK_SECONDS = 0.5
_FIRST_CHUNK = 4
# The runs of a batch share so many rows of history on the device, but each has the second number.
_HISTORY_ROWS = 4096
_FEWEST_HISTORY_ROWS = 64
GENERATION = "generation"


class Snapshot(NamedTuple):
    """All that a batch's search needs in order to go on, in plain arrays."""

    state: list[np.ndarray]  # the leaves of `loop.SearchState`, each with a row per run
    history: Columns  # a row per run and batch of candidates

    def of_runs(self, runs: Int[np.ndarray, " taken"]) -> "Snapshot":
        return Snapshot([leaf[runs] for leaf in self.state], of_runs(self.history, runs))


class Outcomes(NamedTuple):
    """How the searches of a batch ended."""

    state: loop.SearchState  # on the device
    n_evaluations: Int[np.ndarray, " runs"]
    n_unconverged: Int[np.ndarray, " runs"]
    stop_reason: Shaped[np.ndarray, " runs"]
    history: Columns  # a row per run and generation
    snapshot: Snapshot | None  # if it can be paused
    is_paused: bool
    cause: Shaped[np.ndarray, " runs"]  # of the failure of a user's optimizer

    def or_raise(self) -> "Outcomes":
        if cause := max(self.cause):
            raise InputError(cause)
        return self


class Control(NamedTuple):
    """How the host watches over a search: a time limit, progress and pauses."""

    max_seconds: float | None = None  # the clock starts once the loop is compiled
    progress: Progress | None = None
    wants_pause: Callable[[], bool] | None = None  # asked after each chunk that got further


def part_of(progress: Progress | None, start: int, total: int, length: int = 1) -> Progress | None:
    """Report on `length` of `total` equal steps, from step `start` on."""
    if progress is None:
        return None
    return lambda share: progress((start + share * length) / total)


def run_search(
    search: loop.Evolution,
    seeds: Sequence[int],
    max_seconds: float | None = None,
    progress: Progress | None = None,
    memo: PyTree = None,
) -> Outcomes:
    """Run one search with all seeds side by side. `memo` is what its objective knows at first."""
    search = with_traced_optimizer(search)
    batch = DeviceBatch(Layout(len(seeds)), len(seeds))
    on_device = jax.device_put(search)
    columns = None, np.array(seeds, np.uint32)
    runs = batch.map(_start, (on_device, memo), columns, effort=Effort.FULL)
    return _run(
        search,
        _in_one_call(on_device, None, batch),
        runs,
        batch,
        {},
        Control(max_seconds, progress),
    ).or_raise()


def search_batch(
    search: loop.Evolution,
    problems: Problem,
    seeds: UInt32[np.ndarray, " runs"],
    batch: DeviceBatch,
    control: Control,
    past: Snapshot | None = None,
) -> Outcomes:
    """Run one search on each run's own problem, from the start or from a snapshot."""
    programs.make_room()
    # Without the trials, all subjects share this program.
    unscored = dataclasses.replace(search, objective=None)  # type: ignore[arg-type]
    columns = Problem(None, problems.start), seeds
    runs = batch.map(_start, (unscored, None), columns, effort=optimizer_effort(search))
    fresh, structure = jax.tree.flatten(runs)
    history: Columns = {}
    if past and _kinds_of(past.state) == _kinds_of(fresh):  # Or else it starts over.
        runs = jax.tree.unflatten(structure, batch.put(past.state))
        history = past.history
    advance = _in_one_call(search, problems, batch)
    if stepwise.suits(search, problems, batch.layout):
        advance = stepwise.Stepwise(search, problems, batch).advance
    return _run(search, advance, runs, batch, history, control)


def history_frame(history: Columns, run: int) -> pd.DataFrame:
    """Return a run's generations. A vector, like LA-DE's probabilities, gets numbered columns."""
    rows = take(history, history[RUN] == run)
    generations = rows.pop(GENERATION)
    columns = {}
    del rows[RUN]
    for name, values in rows.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{i}": column for i, column in enumerate(values.T, start=1)}
    return pd.DataFrame(columns, pd.Index(generations, name=GENERATION))


def _start(
    shared: tuple[loop.Evolution, PyTree], run: tuple[Problem | None, UInt32[Array, ""]]
) -> loop.SearchState:
    search, memo = shared
    problem, seed = run
    return loop.start(with_problem(search, problem), seed, memo)


def _advance(
    shared: tuple[loop.Evolution, Int[Array, ""]],
    run: tuple[Problem | None, loop.SearchState],
    n_rows: int,
    is_alone: bool,
) -> _Chunk:
    search, n_batches = shared
    problem, state = run
    return loop.advance(with_problem(search, problem), state, n_batches, n_rows, is_alone)


def _in_one_call(
    search: loop.Evolution, problems: Problem | None, batch: DeviceBatch
) -> Callable[[loop.SearchState, int], _Chunk]:
    """Return the function that advances all runs by a chunk, in one compiled program."""
    n_rows = _history_rows(batch.layout)
    is_alone = batch.layout.per_device == 1
    effort = getattr(search.objective, "effort", Effort.FULL)
    return lambda runs, n_batches: batch.map(
        _advance,
        (search, np.int32(n_batches)),
        (problems, runs),
        n_rows,
        is_alone,
        effort=effort,
    )


def _history_rows(layout: Layout) -> int:
    return max(_HISTORY_ROWS // layout.width, _FEWEST_HISTORY_ROWS)


def _kinds_of(leaves: Sequence[np.ndarray]) -> list[tuple[tuple[int, ...], np.dtype]]:
    return [(leaf.shape[1:], leaf.dtype) for leaf in leaves]


def _run(
    search: loop.Evolution,
    advance: Callable[[loop.SearchState, int], _Chunk],
    runs: loop.SearchState,
    batch: DeviceBatch,
    past: Columns,
    control: Control,
) -> Outcomes:
    """Advance the runs chunk by chunk, until all have ended or a pause is wanted.

    Results do not depend on where the chunks end, unless `max_seconds` ends the search.
    """
    limits = search.limits
    max_seconds, progress, wants_pause = control
    n_batches = _FIRST_CHUNK
    seconds_left = math.inf
    chunks = [past]
    if max_seconds is not None:
        jax.block_until_ready(advance(runs, 0))
        n_batches = 1
        seconds_left = max_seconds
    while True:
        began = time.perf_counter()
        runs, *on_device = advance(runs, n_batches)
        tally, history, n_rows = cast(
            tuple[Tally, Columns, np.ndarray], batch.get((runs.tally, *on_device))
        )
        run, row = np.nonzero(np.arange(n_rows.max()) < n_rows[:, None])
        if history:
            chunks.append({RUN: run} | {name: rows[run, row] for name, rows in history.items()})
        seconds = time.perf_counter() - began
        seconds_left -= seconds
        met = np.asarray(limits.met(tally))
        is_over = met.any(axis=0).all() or seconds_left <= 0
        if progress:
            time_share = 1 - seconds_left / max_seconds if max_seconds else 0
            share = float(np.max(limits.shares_spent(tally)))
            progress(1.0 if is_over else max(share, time_share))
        if is_over or (wants_pause and wants_pause()):
            break
        pace = n_rows.max() / seconds
        wanted = min(max(pace * _CHUNK_SECONDS, _FIRST_CHUNK), pace * seconds_left)
        n_batches = min(math.ceil(wanted), _history_rows(batch.layout))

    rows = by_run(joined(chunks))
    reasons = np.array([*STOP_REASONS, "time"], object)
    return Outcomes(
        state=runs,
        n_evaluations=np.array(tally.evaluations, int),
        n_unconverged=np.array(tally.unconverged, int),
        stop_reason=reasons[np.where(met.any(axis=0), met.argmax(axis=0), -1)],
        history=_by_generation(rows, search.optimizer.batches_per_generation),
        snapshot=Snapshot(batch.get(jax.tree.leaves(runs)), rows) if wants_pause else None,
        is_paused=not is_over,
        cause=_causes(search, runs, batch),
    )


def _causes(
    search: loop.Evolution, runs: loop.SearchState, batch: DeviceBatch
) -> Shaped[np.ndarray, " runs"]:
    causes = np.full(batch.n_runs, "", object)
    if isinstance(search.optimizer, Foreign):
        causes[batch.get(runs.state.gave_nan)] = search.optimizer.nan_message
    return causes


def _by_generation(rows: Columns, batches_per_generation: int) -> Columns:
    """Keep the row that ends each generation, and each run's last."""
    batches = np.arange(len(rows[RUN])) - rows[RUN].searchsorted(rows[RUN])
    is_last = np.append(rows[RUN][1:] != rows[RUN][:-1], True)
    names = sorted(rows, key=lambda name: (name != "evaluations", rows[name].ndim, name))
    table = {name: rows[name] for name in names}
    table[GENERATION] = -(-batches // batches_per_generation)
    return take(table, is_last | (batches % batches_per_generation == 0))
