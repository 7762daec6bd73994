"""Take the branches that only a GPU takes, on the CPU."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import jax
from jax import lax
from jax.custom_batching import sequential_vmap

from jaxsel.runtime import devices


@contextmanager
def gpu_branches() -> Iterator[set[str]]:
    """Make `is_on_cpu` false, and `platform_dependent` take its default, in all threads.

    It yields a set that fills with the functions that asked either, such as `linalg.eigh`.
    """
    askers: set[str] = set()

    def note_asker(depth: int) -> None:
        frame = sys._getframe(depth + 1)
        askers.add(f"{frame.f_globals['__name__'].rpartition('.')[2]}.{frame.f_code.co_name}")

    def platform() -> str:
        note_asker(2)
        return "gpu"

    def platform_dependent(*arguments: Any, default: Callable[..., Any], **_: Any) -> Any:
        note_asker(1)
        return default(*arguments)

    with ExitStack() as stack:
        stack.enter_context(patch.object(devices, "_platform", platform))
        stack.enter_context(patch.object(lax, "platform_dependent", platform_dependent))
        # A CPU's batched LAPACK calls can deadlock: see `classifiers/linalg.py`.
        for name in "cholesky", "eigh", "triangular_solve":
            one_by_one = partial(_one_by_one, getattr(lax.linalg, name))
            stack.enter_context(patch.object(lax.linalg, name, one_by_one))
        # JAX would take a function's earlier trace, with the other branch in it.
        jax.clear_caches()
        stack.callback(jax.clear_caches)
        yield askers


def _one_by_one(function: Callable[..., Any], *matrices: jax.Array, **options: Any) -> Any:
    return sequential_vmap(lambda *each: function(*each, **options))(*matrices)
