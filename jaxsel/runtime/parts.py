"""Score a population in parts, on all of a CPU's cores.

XLA spreads only large matrix products over cores, and runs a solver's other steps on one. Calls
from several threads run side by side.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsel.runtime.devices import n_threads
from jaxsel.runtime.sizing import Chunks


def in_parts(score: Callable[[PyTree], PyTree], rows: PyTree, chunks: Chunks) -> PyTree:
    """Compute `score(rows)` in parts, on several threads, and return it as NumPy arrays.

    The last part is padded, so that all parts share a program.
    """
    count = len(jax.tree.leaves(rows)[0])
    waiting = deque(range(0, count, chunks.part))
    found = {}
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def work() -> None:
        with jax.default_device(device), jax.transfer_guard("allow"):
            while (first := _next(waiting)) is not None:
                places = np.minimum(np.arange(first, first + chunks.part), count - 1)
                found[first] = jax.tree.map(
                    np.asarray, score(jax.tree.map(itemgetter(places), rows))
                )

    n_helpers = min(chunks.threads, len(waiting)) - 1
    helpers = [_pool(os.getpid()).submit(work) for _ in range(n_helpers)]
    try:
        work()
    finally:
        waiting.clear()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    parts = (found[first] for first in sorted(found))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def _next(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the threads that all searches share. A forked process needs a pool of its own."""
    return ThreadPoolExecutor(max(n_threads() - 1, 1), "jaxsel")
