"""Count what a batch of default searches launches on a GPU, and how often that waits.

The compiled program tells what each turn of a loop does. The turns are counted on the CPU.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import jax
from jaxtyping import PyTree

from benchmarks.gpu import hlo
from benchmarks.gpu.cards import Card, Program, planning_for
from benchmarks.gpu.programs import SEARCH, calls_of, subject_batch
from jaxsel.selection.settings import Settings

_GENERATIONS = 3
_GENERATION, _STEP = "record", "step"


class BatchCounts(NamedTuple):
    width: int
    solver_turns: float  # in a generation
    generation: hlo.Counts
    rest: hlo.Counts  # all that a batch does before and after its search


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


def count_batch(card: Card, shape: tuple[int, int]) -> BatchCounts:
    turns, calls = Counter[str](), []

    def answer(name: str, program: Program) -> PyTree:
        turns.clear()
        result = jax.block_until_ready(program.function(*program.arguments))
        jax.effects_barrier()
        calls.append((name, program, dict(turns)))
        return result

    with planning_for(card), _named_loops(lambda name: turns.update([name])):
        calls_of(subject_batch(shape, max_evaluations=_GENERATIONS * Settings.population), answer)
    generation, rest, solver_turns = hlo.Counts(), hlo.Counts(), 0.0
    with _named_loops():
        for name, program, counted in calls:
            text = program.compiled_for(card).as_text()
            if name != SEARCH:
                rest = rest.plus(hlo.per_turn(text, None, counted)).plus(hlo.Counts(waits=1))
                continue
            assert counted[_GENERATION] == _GENERATIONS
            means = {loop: count / _GENERATIONS for loop, count in counted.items()}
            generation, solver_turns = hlo.per_turn(text, _GENERATION, means), means[_STEP]
    return BatchCounts(program.width, solver_turns, generation, rest)
