"""Call compiled programs: compile each once and soon, and drop them if there are too many."""

import gc
import os
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jaxtyping import Array, PyTree

from jaxsel.search import traces
from jaxsel.search.devices import gpu_options, is_on_cpu

# Without these emitters XLA compiles for a CPU in less than half the time, to code that runs
# up to a third slower.
_EMITTERS = "xla_cpu_use_fusion_emitters"
_NOTHING = ()
_compiling: dict[int, threading.Lock] = {}
_called: set[int] = set()

_MAPPINGS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
# The rest is for what the batches under way compile before the next look.
_USABLE_SHARE = 0.6
_SECONDS_BETWEEN_LOOKS = 5
_next_look = 0.0


def call(
    function: Callable[..., PyTree], *arguments: PyTree, static: Any = _NOTHING, is_brief: bool
) -> PyTree:
    """Call a jitted function, whose last argument may be `static`. Brief work compiles sooner."""
    statics = () if static is _NOTHING else (static,)
    options = (_sooner() if is_brief else {}) if is_on_cpu() else gpu_options()
    leaves, structure = jax.tree.flatten(arguments)
    name = function.__name__, statics, structure

    def of_leaves(*leaves: Array) -> PyTree:
        return function(*jax.tree.unflatten(structure, leaves), *statics)

    def run() -> PyTree:
        if kept := traces.kept(name, of_leaves, leaves, options):
            return kept(*leaves)
        if options:
            return _with_options(function, statics, tuple(options.items()))(*arguments)
        return function(*arguments, *statics)

    # Threads that meet a new program wait for the first, or each would compile it.
    if (number := hash((name, *(getattr(leaf, "shape", ()) for leaf in leaves)))) not in _called:
        with _compiling.setdefault(number, threading.Lock()):
            if number not in _called:
                result = run()
                _called.add(number)
                return result
    return run()


@cache
def _sooner() -> dict[str, Any]:
    """Empty if the user has chosen, or if this version of XLA leaves no choice."""
    if _EMITTERS not in os.environ.get("XLA_FLAGS", ""):
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(tuple).lower(()).compile({_EMITTERS: False})
            return {_EMITTERS: False}
    return {}


@cache
def _with_options(
    function: Callable[..., PyTree],
    statics: tuple[Hashable, ...],
    options: tuple[tuple[str, Any], ...],
) -> Any:
    def bound(*arguments: PyTree) -> PyTree:
        return function(*arguments, *statics)

    bound.__name__ = function.__name__
    return jax.jit(bound, compiler_options=dict(options))


def make_room() -> None:
    """Each CPU program holds hundreds of memory mappings, and at Linux's limit the compiler
    crashes. Drop all programs before that. Those that are needed again compile again."""
    global _next_look
    if time.monotonic() < _next_look:
        return
    _next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
    with suppress(OSError, ValueError):
        if _MAPPINGS.read_bytes().count(b"\n") > _USABLE_SHARE * int(_LIMIT.read_text()):
            jax.clear_caches()
            gc.collect()
