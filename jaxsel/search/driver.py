"""Run the compiled loop in chunks of generations, with progress between them."""

import math
import time
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd
from jaxtyping import Int, PyTree

from jaxsel.search import loop
from jaxsel.search.front import Front
from jaxsel.search.stopping import STOP_REASONS, Limits, Tally

# Called with the share of the work that is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], None]

# Long enough to hide the return to the host, short enough for a progress bar and Ctrl-C.
_CHUNK_SECONDS = 0.5
_FIRST_CHUNK = 4


class Outcome(NamedTuple):
    front: Front
    n_evaluations: int
    n_unconverged: int
    stop_reason: str
    history: pd.DataFrame
    memo: PyTree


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
    """Run all seeds together, each until it meets a limit.

    Results do not depend on where the chunks end, unless `max_seconds` ends the search. That clock
    starts once the loop is compiled. `memo` is what the objective remembers at the start.
    """
    limits = search.limits
    search = jax.device_put(search)
    runs = loop.start(search, np.array(seeds, dtype=np.uint32), memo)
    n_batches, seconds_left = _FIRST_CHUNK, math.inf
    if max_seconds is not None:
        jax.block_until_ready(loop.advance(search, runs, np.int32(0)))
        n_batches, seconds_left = 1, max_seconds
    chunks = []
    while True:
        began = time.perf_counter()
        runs, history, n_rows = loop.advance(search, runs, np.int32(n_batches))
        tally, history, n_rows = jax.device_get((runs.tally, history, n_rows))
        # Copied, or each chunk would keep its whole buffer alive for the length of the search.
        used = {name: column[:, : n_rows.max()].copy() for name, column in history.items()}
        chunks.append((used, n_rows))
        seconds = time.perf_counter() - began
        seconds_left -= seconds
        met = np.asarray(limits.met(tally))
        is_over = met.any(axis=0).all() or seconds_left <= 0
        if progress:
            time_share = 1 - seconds_left / max_seconds if max_seconds else 0
            progress(1.0 if is_over else max(_share_spent(limits, tally), time_share))
        if is_over:
            break
        pace = n_rows.max() / seconds
        wanted = min(max(pace * _CHUNK_SECONDS, _FIRST_CHUNK), pace * seconds_left)
        n_batches = min(math.ceil(wanted), loop.HISTORY_ROWS)

    fronts, memos = jax.device_get((runs.front, runs.memo))
    return [
        Outcome(
            front=Front(fronts.genes[run], fronts.costs[run]),
            n_evaluations=int(tally.evaluations[run]),
            n_unconverged=int(tally.unconverged[run]),
            stop_reason=STOP_REASONS[met[:, run].argmax()] if met[:, run].any() else "time",
            history=_history_frame(chunks, run, search.optimizer.batches_per_generation),
            memo=jax.tree.map(itemgetter(run), memos),
        )
        for run in range(len(seeds))
    ]


def _share_spent(limits: Limits, tally: Tally) -> float:
    spent = tally.evaluations / limits.evaluations, (tally.batches - 1) / limits.batches
    return float(np.max(spent))


def _history_frame(
    chunks: list[tuple[loop.History, Int[np.ndarray, " runs"]]], run: int, batches_per_row: int
) -> pd.DataFrame:
    """A row per generation. A vector, such as LA-DE's probabilities, gets numbered columns."""
    n_batches = sum(n_rows[run] for _, n_rows in chunks)
    kept = np.union1d(np.arange(0, n_batches, batches_per_row), [n_batches - 1])
    first, _ = chunks[0]
    columns = {}
    for name in sorted(first, key=lambda name: (name != "evaluations", first[name].ndim)):
        values = np.concatenate([part[name][run, : n_rows[run]] for part, n_rows in chunks])[kept]
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{i}": column for i, column in enumerate(values.T, start=1)}
    return pd.DataFrame(columns).rename_axis("generation")
