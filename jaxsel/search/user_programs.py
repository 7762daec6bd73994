"""Identify a user's optimizer or criterion by the program that tracing it gives.

That program holds whatever the code read on the way, be it from a module, a file or the
environment. So a change to any of those compiles anew, and reuses no saved run.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jaxtyping import Array, PyTree, UInt32

from jaxsel.base.checks import InputError
from jaxsel.base.digests import digest
from jaxsel.base.user_code import is_ours
from jaxsel.optimizers.foreign import Foreign
from jaxsel.search import loop
from jaxsel.search.criteria import Measure
from jaxsel.search.own_criteria import OwnCriterion

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def with_traced_optimizer(search: loop.Evolution) -> loop.Evolution:
    """Return the search, with a user's optimizer known by its program for this very search."""
    optimizer = search.optimizer
    if not isinstance(optimizer, Foreign) or is_ours(optimizer.code.target):
        return search

    def generation(search: loop.Evolution, seed: UInt32[Array, ""]) -> PyTree:
        run = loop.start(search, seed)
        asked = loop.ask(search, run)
        return loop.tell(search, run, asked, loop.Scored(asked.proposal.genes[:, 0]))

    unscored = dataclasses.replace(search, objective=None)  # type: ignore[arg-type]
    code = optimizer.code.with_program(_program(generation, unscored, np.uint32(0)))
    return dataclasses.replace(search, optimizer=Foreign(code))


def traced_criterion(criterion: Measure, n_classes: int, n_rows: int) -> Measure:
    """Return the criterion. A user's is then known by its program for a fold of this size."""
    if not isinstance(criterion, OwnCriterion):
        return criterion
    shapes = (1 if n_classes == 2 else n_classes, n_rows), (n_rows, n_classes), (n_rows,)
    arguments = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]
    return criterion.with_program(_program(criterion, *arguments))


def _program(function: Callable[..., PyTree], *arguments: PyTree) -> str:
    try:
        # JAX would answer with an earlier trace for a function that it has seen.
        traced = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
    except InputError as error:  # The search meets the same fault, and reports it for its runs.
        return digest(str(error))
    return digest(_outline(traced))


def _outline(part: Any) -> object:
    """Spell a program out in plain values. Its printed form would leave the constants out."""
    if isinstance(part, ClosedJaxpr):
        return [*map(_constant, part.consts)], [*_steps(part.jaxpr)]
    if isinstance(part, Jaxpr):
        return [*_steps(part)]
    if isinstance(part, list | tuple):
        return [*map(_outline, part)]
    if isinstance(part, np.ndarray | jax.Array):
        return _constant(part)
    if isinstance(part, set | frozenset):
        return sorted(map(str, part))
    # The text of a function may name its file and line, which change no result.
    return type(part).__name__ if callable(part) else _ADDRESS.sub("", repr(part))


def _steps(jaxpr: Jaxpr) -> Iterator[object]:
    numbers = {each: number for number, each in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operand(atom: Any) -> object:
        return _constant(atom.val) if isinstance(atom, Literal) else numbers[atom]

    for step in jaxpr.eqns:
        settings = [(name, _outline(value)) for name, value in sorted(step.params.items())]
        yield step.primitive.name, [*map(operand, step.invars)], settings
        numbers |= {each: len(numbers) + place for place, each in enumerate(step.outvars)}
    yield [*map(operand, jaxpr.outvars)]


def _constant(value: Any) -> np.ndarray:
    is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value)
