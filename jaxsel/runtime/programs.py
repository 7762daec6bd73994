"""Call compiled programs: compile each once and soon, and drop them if there are too many."""

import ctypes
import gc
import os
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.experimental
from jaxtyping import Array, PyTree

from jaxsel.runtime import traces
from jaxsel.runtime.devices import gpu_options, is_on_cpu

# Without these emitters XLA compiles for a CPU in less than half the time, to code that runs
# up to a third slower.
_NO_EMITTERS = "xla_cpu_use_fusion_emitters", False
# A CPU's library for products also takes the arithmetic that follows one, and is slow at a long
# formula.
_ONLY_PRODUCTS = "xla_cpu_experimental_ynn_fusion_type", "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
# Older versions of JAX call it experimental.
_enable_x64 = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
_compiling: dict[int, threading.Lock] = {}
_called: set[int] = set()

_MAPPINGS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
# The rest is for what the batches under way compile before the next look.
_USABLE_SHARE = 0.6
_SECONDS_BETWEEN_LOOKS = 2
_next_look = 0.0


def call(
    function: Callable[..., PyTree],
    *arguments: PyTree,
    static: tuple[Hashable, ...] = (),
    name: str = "",
    fast_compile: bool = False,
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
        fast_compile: For work that takes less time than compiling it.
        long_formulas: For work that does much arithmetic on the results of small products.
        can_be_kept: Whether a command may keep its trace on disk.
        donated: The places of leading arguments, single arrays, whose memory a result may reuse.
    """
    options = _cpu_options(fast_compile, long_formulas) if is_on_cpu() else gpu_options()
    leaves, structure = jax.tree.flatten(arguments)
    key = name or function.__name__, static, structure
    program = jitted(function, key[0], static, tuple(options.items()), donated)

    def of_leaves(*leaves: Array) -> PyTree:
        return program.__wrapped__(*jax.tree.unflatten(structure, leaves))

    def run() -> PyTree:
        # A call copies small arguments much sooner than `device_put` does.
        with jax.transfer_guard_host_to_device("allow"):
            if can_be_kept and (kept := traces.kept(key, of_leaves, leaves, options, donated)):
                return kept(*leaves)
            return program(*arguments)

    # Threads that meet a new program wait for the first, or each would compile it.
    if (number := hash((key, *[getattr(leaf, "shape", ()) for leaf in leaves]))) not in _called:
        with _compiling.setdefault(number, threading.Lock()):
            if number not in _called:
                result = run()
                _called.add(number)
                return result
    return run()


@contextmanager
def double_precision() -> Iterator[None]:
    """Let this thread's programs compute in float64, and broadcast as NumPy does, with which
    they share their code."""
    with _enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield


def single_precision() -> AbstractContextManager[None]:
    """Trace a classifier as usual inside `double_precision`."""
    return _enable_x64(False)


@cache
def _cpu_options(fast_compile: bool, long_formulas: bool) -> dict[str, Any]:
    """Return XLA's options, but none that the user has set or that this version lacks."""
    options = {}
    for (name, value), is_wanted in (_NO_EMITTERS, fast_compile), (_ONLY_PRODUCTS, long_formulas):
        if is_wanted and name not in os.environ.get("XLA_FLAGS", ""):
            with suppress(jax.errors.JaxRuntimeError):
                jax.jit(tuple).lower(()).compile({name: value})
                options[name] = value
    return options


@cache
def jitted(
    function: Callable[..., PyTree],
    name: str,
    static: tuple[Hashable, ...],
    options: tuple[tuple[str, Any], ...] = (),
    donated: tuple[int, ...] = (),
) -> Any:
    def bound(*arguments: PyTree) -> PyTree:
        # NVIDIA cards default to TF32 products, which keep 10 bits.
        with jax.default_matmul_precision("highest"):
            return function(*arguments, *static)

    bound.__name__ = name
    return jax.jit(bound, donate_argnums=donated, compiler_options=dict(options) or None)


def make_room() -> None:
    """Each CPU program holds hundreds of memory mappings, and at Linux's limit the compiler
    crashes. Drop all programs before that. Those that are needed again compile again.

    Also hand freed memory back, which Linux's allocator would keep for each thread.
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
            _called.clear()
            gc.collect()
