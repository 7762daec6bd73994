"""Which devices compute, and how much memory they have."""

import functools
import math
import os
import platform
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
import joblib
import numpy as np
import psutil

from jaxsel.base.checks import InputError, unknown

DEVICES = ("auto", "cpu", "gpu")
_ALIGNMENT = 64
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
# As XLA, CUDA, cuBLAS and cuSOLVER word it. An "internal error" is left out, since it may also
# come from a broken installation, which no smaller batch would mend.
_OUT_OF_MEMORY = re.compile(
    r"resource_exhausted|out.of.memory|alloc_failed|(failed|unable) to allocate"
    r"|(?<!register )\ballocation fail",
    re.IGNORECASE,
)
# A GPU's compiler otherwise chooses kernels by timing them, and some of those add in any order.
# Triton's products need that timing, so jax 0.11 may not compile them without it.
DETERMINISTIC = {
    "xla_gpu_deterministic_ops": True,
    "xla_gpu_autotune_level": 0,
    "xla_gpu_enable_triton_gemm": False,
}
_is_deterministic = ContextVar("is_deterministic", default=False)
_memory_limit = ContextVar("memory_limit", default=math.inf)


def check_device_name(name: str) -> None:
    if name not in DEVICES:
        raise InputError(unknown("device", name, DEVICES))


@contextmanager
def computing_on(name: str, deterministic: bool = False) -> Iterator[None]:
    """Compute on the named device inside the block.

    `auto` is JAX's own choice. A missing GPU is an error.
    """
    check_device_name(name)
    try:
        device = current_device() if name == "auto" else jax.local_devices(backend=name)[0]
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        advice = f"; {_gpu_advice()}" if name == "gpu" else ""
        raise InputError(f"JAX finds no {name.upper()} ({cause}){advice}") from None
    # Naming the device that is the default anyway would only compile everything anew.
    with (
        jax.default_device(device if device != jax.local_devices()[0] else None),
        _setting(_is_deterministic, deterministic or is_deterministic()),
    ):
        yield


def deterministic() -> AbstractContextManager[None]:
    """Let a GPU give the same results every time, inside a `with` block and at some cost in speed.

    This is the commands' `--deterministic`. It holds for all that this thread asks of jaxsel, on
    one kind of card and with the same versions. A CPU always repeats its results.

    Examples:
        >>> import jaxsel
        >>> with jaxsel.deterministic():
        ...     result = jaxsel.minimize(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> print(result.x.round(2))
        [1. 1.]
    """
    return _setting(_is_deterministic, True)


def is_deterministic() -> bool:
    return _is_deterministic.get()


def _gpu_advice() -> str:
    if platform.system() == "Windows":
        return "JAX has no CUDA on Windows itself: run jaxsel in WSL 2, or use --device cpu"
    if platform.system() == "Darwin":
        return "JAX has no CUDA on a Mac: use --device cpu, or a Linux machine or Colab"
    if "COLAB_RELEASE_TAG" in os.environ:
        return "choose a GPU under Runtime > Change runtime type"
    return "with an NVIDIA card and its driver, install jaxsel's cuda12 or cuda13 extra"


def gpu_options() -> dict[str, Any]:
    """Return the compiler's options for a GPU. Unlike flags, they hold after JAX has started."""
    return DETERMINISTIC if is_deterministic() else {}


def limited_memory(n_bytes: float) -> AbstractContextManager[None]:
    """Let this thread count on only so much of the host's memory inside the block."""
    return _setting(_memory_limit, n_bytes)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@functools.cache
def n_threads() -> int:
    """Return how many threads may compute.

    That is one for each core, or as few as joblib and Dask allow a worker through
    `OMP_NUM_THREADS`.
    """
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    cores = int(joblib.cpu_count())
    return min(max(int(allowed), 1), cores) if allowed.isdecimal() else cores


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]


def is_on_cpu() -> bool:
    return _platform() == "cpu"


def _platform() -> str:
    """Name the current device's platform. Tests replace this function to act as a GPU."""
    return str(current_device().platform)


def sibling_devices() -> tuple[Any, ...]:
    """Return all of this process's devices that are of the current device's kind."""
    return tuple(jax.local_devices(backend=current_device().platform))


def device_bytes() -> float:
    """Return the current device's memory. For a CPU, that is this thread's share of the host's."""
    on_device = (current_device().memory_stats() or {}).get("bytes_limit")
    if on_device:
        return float(on_device)
    return min(host_bytes(), _memory_limit.get())


@functools.cache
def host_bytes() -> float:
    """Return the machine's memory, or a container's lower limit, which psutil does not read."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error means that memory ran out, so that a smaller batch might avoid it."""
    message = str(error) if isinstance(error, jax.errors.JaxRuntimeError | ValueError) else ""
    return isinstance(error, MemoryError) or bool(_OUT_OF_MEMORY.search(message))


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an array that a CPU's programs read where it lies, without a copy."""
    n_bytes = math.prod(shape) * dtype.itemsize
    room = np.zeros(n_bytes + _ALIGNMENT, np.uint8)
    return room[-room.ctypes.data % _ALIGNMENT :][:n_bytes].view(dtype).reshape(shape)
