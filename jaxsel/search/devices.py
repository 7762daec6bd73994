"""Which devices compute, and how much memory they have."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import joblib

from jaxsel.base.checks import unknown

DEVICES = ("auto", "cpu", "gpu")
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def check_device_name(name: str) -> None:
    if name not in DEVICES:
        raise ValueError(unknown("device", name, DEVICES))


@contextmanager
def computing_on(name: str) -> Iterator[None]:
    """`auto` is JAX's own choice. A missing GPU is an error."""
    check_device_name(name)
    try:
        device = current_device() if name == "auto" else jax.local_devices(backend=name)[0]
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        hint = "; install jaxsel's cuda12 or cuda13 extra, or on Colab choose a GPU runtime"
        raise ValueError(f"JAX finds no {name.upper()} ({cause}){hint * (name == 'gpu')}") from None
    # Naming the device that is the default anyway would only compile everything anew.
    with jax.default_device(device if device != jax.local_devices()[0] else None):
        yield


@functools.cache
def n_threads() -> int:
    """One for each core, or as few as joblib and Dask allow a worker through `OMP_NUM_THREADS`."""
    allowed, cores = os.environ.get("OMP_NUM_THREADS", ""), int(joblib.cpu_count())
    return min(max(int(allowed), 1), cores) if allowed.isdecimal() else cores


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]


def is_on_cpu() -> bool:
    return bool(current_device().platform == "cpu")


def sibling_devices() -> tuple[Any, ...]:
    """All that this process has of the current kind."""
    return tuple(jax.local_devices(backend=current_device().platform))


def device_bytes() -> float:
    """The device's memory. Where the system does not tell, nothing is refused."""
    on_device = (current_device().memory_stats() or {}).get("bytes_limit")
    if on_device:
        return float(on_device)
    return _host_bytes()


@functools.cache
def _host_bytes() -> float:
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def is_out_of_memory(error: BaseException) -> bool:
    said = str(error).lower() if isinstance(error, jax.errors.JaxRuntimeError | ValueError) else ""
    return isinstance(error, MemoryError) or "resource_exhausted" in said or "out of memory" in said
