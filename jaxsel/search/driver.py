"""Run the compiled loop in chunks of generations, with progress between them."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Shaped

from jaxsel.search import loop
from jaxsel.search.stopping import STOP_REASONS, Limits, Tally

# Called with the share of the work that is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], None]

# Long enough to hide the return to the host, short enough for a progress bar and Ctrl-C.
_CHUNK_SECONDS = 0.5
_FIRST_CHUNK = 4


class Outcome(NamedTuple):
    genes: Float[Array, " genes"]
    cost: float
    n_evaluations: int
    n_unconverged: int
    stop_reason: str
    history: pd.DataFrame


def run_search(search: loop.Search, seed: int, progress: Progress | None = None) -> Outcome:
    """Search until a limit is met. The result does not depend on where the chunks end."""
    limits = search.limits
    search = jax.device_put(search)
    run = loop.start(search, np.uint32(seed))
    chunks = []
    n_generations = _FIRST_CHUNK
    while True:
        began = time.perf_counter()
        run, history, n_rows = loop.advance(search, run, np.int32(n_generations))
        tally, history, n_rows = jax.device_get((run.tally, history, n_rows))
        chunks.append({name: column[:n_rows] for name, column in history.items()})
        met = np.asarray(limits.met(tally))
        if progress:
            progress(1.0 if met.any() else _share_spent(limits, tally))
        if met.any():
            break
        pace = n_rows / (time.perf_counter() - began)
        n_generations = int(np.clip(pace * _CHUNK_SECONDS, _FIRST_CHUNK, loop.HISTORY_ROWS))
    return Outcome(
        genes=run.best_genes,
        cost=float(tally.best_cost),
        n_evaluations=int(tally.evaluations),
        n_unconverged=int(tally.unconverged),
        stop_reason=STOP_REASONS[met.argmax()],
        history=_history_frame(chunks),
    )


def _share_spent(limits: Limits, tally: Tally) -> float:
    return float(max(tally.evaluations / limits.evaluations, tally.generation / limits.generations))


def _history_frame(chunks: list[dict[str, Shaped[np.ndarray, "rows ..."]]]) -> pd.DataFrame:
    """A row per generation. A vector, such as LA-DE's probabilities, gets numbered columns."""
    columns = {}
    for name in sorted(chunks[0], key=lambda name: (name != "evaluations", chunks[0][name].ndim)):
        values = np.concatenate([chunk[name] for chunk in chunks])
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{i}": column for i, column in enumerate(values.T, start=1)}
    return pd.DataFrame(columns).rename_axis("generation")
