"""Call compiled programs: compile each once and soon, and drop them if there are too many."""

import ctypes
import gc
import os
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.experimental
from jaxtyping import Array, PyTree

from jaxsel.runtime import compiling, rehearsal, traces
from jaxsel.runtime.devices import gpu_options, is_on_cpu


class Effort(Enum):
    """How hard XLA optimizes for a CPU. Each step down compiles sooner, to slower code."""

    FULL = auto()
    HIGH = auto()  # in half the time, to code that runs up to a third slower
    LOW = auto()  # for work that takes less time than compiling it
    NONE = auto()  # in a third of that time; for tiny arrays, since loops run several times slower


# Programs compile side by side, so splitting one for the cores only adds work.
_PLAIN = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
_OPTIONS: dict[Effort, dict[str, Any]] = {
    Effort.FULL: {},
    Effort.HIGH: _PLAIN,
    Effort.LOW: _PLAIN | {"xla_backend_optimization_level": 1},
    Effort.NONE: _PLAIN | {"xla_backend_optimization_level": 0},
}
# A CPU's library for products also takes the arithmetic that follows one, and is slow at a long
# formula.
_ONLY_PRODUCTS = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
# Older versions of JAX call it experimental.
_enable_x64 = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]

_MAPPINGS = Path("/proc/self/maps")
_LIMIT = Path("/proc/sys/vm/max_map_count")
# The rest is for what the batches under way compile before the next look.
_USABLE_SHARE = 0.6
_SECONDS_BETWEEN_LOOKS = 2
_next_look = 0.0


@dataclass
class _Status:
    """One program's locks and state, so that threads do not each trace and compile it."""

    tracing: threading.Lock = field(default_factory=threading.Lock)
    compiling: threading.Lock = field(default_factory=threading.Lock)
    was_called: bool = False


_programs: dict[int, _Status] = {}


def call(
    function: Callable[..., PyTree],
    *arguments: PyTree,
    static: tuple[Hashable, ...] = (),
    name: str = "",
    effort: Effort = Effort.FULL,
    long_formulas: bool = False,
    can_be_kept: bool = True,
    donated: tuple[int, ...] = (),
) -> PyTree:
    """Call `function(*arguments, *static)` as a compiled program.

    Args:
        function: It is compiled once for each `static` and each shape of the arguments.
        arguments: Arrays, on the host or on the device.
        static: Further arguments, which are compiled in.
        name: For logs and the cache's files. By default the function's.
        effort: Of the compiler.
        long_formulas: For work that does much arithmetic on the results of small products.
        can_be_kept: Whether a command may keep its trace on disk.
        donated: The places of leading arguments, single arrays, whose memory a result may reuse.
    """
    options = _cpu_options(effort, long_formulas) if is_on_cpu() else gpu_options()
    leaves, structure = jax.tree.flatten(arguments)
    name = name or function.__name__
    key = name, static, structure
    program_id = hash((key, *[getattr(leaf, "shape", ()) for leaf in leaves]))
    status = _programs.get(program_id) or _programs.setdefault(program_id, _Status())
    whole = jitted(function, name, static, tuple(options.items()), donated)

    def of_leaves(*leaves: Array) -> PyTree:
        return whole.__wrapped__(*jax.tree.unflatten(structure, leaves))

    def prepared() -> tuple[Any, Sequence[PyTree], Callable[[PyTree], PyTree]]:
        """Return a jitted function, its arguments, and a function that rebuilds its result."""
        with status.tracing:
            kept = traces.kept(key, of_leaves, leaves, options, donated) if can_be_kept else None
        if kept is None:
            return whole, arguments, lambda result: result
        return kept.function, leaves, kept.structure.unflatten

    def run() -> PyTree:
        program, given, rebuilt = prepared()
        # A call copies small arguments much sooner than `device_put` does.
        with jax.transfer_guard_host_to_device("allow"):
            return rebuilt(program(*given))

    if ahead := rehearsal.current():
        program, given, rebuilt = prepared()
        return rebuilt(ahead.answer(_compiled_ahead(program, given, status, ahead)))
    compiling.note_call(program_id)
    if status.was_called:
        return run()
    make_room()
    with compiling.held_up(), rehearsal.waiting_for_a_program(), status.compiling:
        if not status.was_called:
            result = run()
            status.was_called = True
            return result
    return run()


def _compiled_ahead(
    program: Any, arguments: Sequence[PyTree], status: _Status, ahead: rehearsal.Rehearsal
) -> PyTree:
    """Compile a program unless another thread does, and return the shapes of its results."""
    with status.tracing:
        traced = program.trace(*arguments)
    if ahead.n_bytes is not None:
        with status.compiling:
            ahead.n_bytes = max(ahead.n_bytes, _bytes_of(traced.lower().compile()))
    elif not status.was_called and status.compiling.acquire(blocking=False):
        try:
            traced.lower().compile()
        finally:
            status.compiling.release()
    return traced.out_info


def _bytes_of(compiled: Any) -> int:
    """Return a program's memory as the compiler reports it, with the libraries' workspaces."""
    sizes = compiled.memory_analysis()
    held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return int(held + sizes.temp_size_in_bytes)


@contextmanager
def double_precision() -> Iterator[None]:
    """Let this thread's programs compute in float64 inside the block.

    They also broadcast as NumPy does, with which they share their code.
    """
    with _enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield


def single_precision() -> AbstractContextManager[None]:
    """Return to float32 inside `double_precision`, so that a classifier is traced as usual."""
    return _enable_x64(False)


@cache
def _cpu_options(effort: Effort, long_formulas: bool) -> dict[str, Any]:
    """Return XLA's options, but none that the user has set or that this version lacks."""
    wanted = _OPTIONS[effort] | (_ONLY_PRODUCTS if long_formulas else {})
    return {name: value for name, value in wanted.items() if _can_set(name, value)}


@cache
def _can_set(name: str, value: Any) -> bool:
    if name not in os.environ.get("XLA_FLAGS", ""):
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(tuple).lower(()).compile({name: value})
            return True
    return False


@cache
def jitted(
    function: Callable[..., PyTree],
    name: str,
    static: tuple[Hashable, ...],
    options: tuple[tuple[str, Any], ...] = (),
    donated: tuple[int, ...] = (),
) -> Any:
    """Return the function under `jax.jit`, with its static arguments bound."""

    def bound(*arguments: PyTree) -> PyTree:
        # NVIDIA cards default to TF32 products, which keep 10 bits.
        with jax.default_matmul_precision("highest"):
            return function(*arguments, *static)

    bound.__name__ = name
    return jax.jit(bound, donate_argnums=donated, compiler_options=dict(options) or None)


def make_room() -> None:
    """Hand freed memory back to Linux, and drop all programs if they near its limit on mappings.

    The allocator would keep freed memory for each thread. Each CPU program holds hundreds of memory
    mappings, and at the limit the compiler crashes. Programs that are needed again compile again.
    """
    global _next_look
    if time.monotonic() < _next_look:
        return
    _next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
    with suppress(OSError, ValueError):
        if _MAPPINGS.read_bytes().count(b"\n") > _USABLE_SHARE * int(_LIMIT.read_text()):
            jax.clear_caches()
            _programs.clear()
            gc.collect()
