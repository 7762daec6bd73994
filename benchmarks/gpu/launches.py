"""Count what a generation of the default search launches on a GPU, and how often that waits.

The compiled program tells what each turn of a loop does. The turns are counted on the CPU.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jaxtyping import PyTree

from benchmarks.gpu import hlo
from benchmarks.gpu.cards import Card, planning_for
from benchmarks.gpu.programs import searching
from jaxsel.bench.widths import simulated_run
from jaxsel.search import loop

_SUBJECTS, _GENERATIONS = 16, 3
_GENERATION, _STEP = "record", "step"


class Generation(NamedTuple):
    width: int
    solver_turns: float
    counts: hlo.Counts


@contextmanager
def _named_loops(on_turn: Callable[[str], None] | None = None) -> Iterator[None]:
    """Each `while_loop` takes the name of its body."""
    plain = jax.lax.while_loop

    def named(test: Callable[..., PyTree], body: Callable[..., PyTree], start: PyTree) -> PyTree:
        def reporting(state: PyTree) -> PyTree:
            jax.debug.callback(lambda: on_turn(body.__name__))
            return body(state)

        with jax.named_scope(hlo.LOOP + body.__name__):
            return plain(test, reporting if on_turn else body, start)

    jax.clear_caches()
    with patch.object(jax.lax, "while_loop", named):
        yield
    jax.clear_caches()


def count_generation(card: Card, shape: tuple[int, int]) -> Generation:
    with planning_for(card):
        program = searching(*(simulated_run(shape, seed) for seed in range(_SUBJECTS)))
    searches, lanes, turns = program.arguments[0], program.static, Counter[str]()
    with _named_loops(lambda name: turns.update([name])):
        states = loop.start(searches, np.arange(lanes.width, dtype=np.uint32), None, lanes)
        jax.block_until_ready(loop.advance(searches, states, np.int32(_GENERATIONS), lanes))
        jax.effects_barrier()
    assert turns[_GENERATION] == _GENERATIONS
    with _named_loops():
        text = program.compiled_for(card).as_text()
    means = {name: count / _GENERATIONS for name, count in turns.items()}
    return Generation(lanes.width, means[_STEP], hlo.per_turn(text, _GENERATION, means))
