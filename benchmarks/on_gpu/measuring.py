"""What a worker finds out about its device and about one step."""

import os
import statistics
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import jax

from benchmarks.gpu.branches import gpu_branches
from benchmarks.on_gpu.checks import Values
from benchmarks.timing import peak_memory_mb, seconds
from jaxsel.base.identity import identity
from jaxsel.results.environment import environment
from jaxsel.runtime.devices import computing_on, n_threads

# A worker that has this variable stands in for a card, and takes a GPU's branches on the CPU.
STANDS_IN = "JAXSEL_STAND_IN"


def machine(device: str) -> dict[str, Any]:
    """Describe this device and what surrounds it. A missing GPU is an error."""
    with computing_on(device):
        first = jax.local_devices()[0]
        return environment() | {
            "devices": jax.local_device_count(),
            "platform_version": first.client.platform_version,
            "cpu_cores": n_threads(),
            "jaxsel": identity(),
        }


def measured(work: Callable[[], Values], n_repeats: int) -> dict[str, Any]:
    """Do the work, and then time it so often. What the first run takes longer is compilation."""
    stands_in = STANDS_IN in os.environ
    # Named, since JAX turns to the CPU if it cannot start the card.
    device = "cpu" if os.environ.get("JAX_PLATFORMS") == "cpu" else "gpu"
    with gpu_branches() if stands_in else nullcontext(), computing_on(device):
        began = time.perf_counter()
        found: dict[str, Any] = {"values": work().astype(float).tolist()}
        first = found["first_seconds"] = time.perf_counter() - began
        if not n_repeats:
            return found
        later = statistics.median(seconds(work) for _ in range(n_repeats))
    on_devices = [stats for each in jax.local_devices() if (stats := each.memory_stats())]
    peaks = [stats["peak_bytes_in_use"] / 2**20 for stats in on_devices]
    return found | {
        "seconds": later,
        "compile_seconds": max(first - later, 0),
        "peak_host_mb": peak_memory_mb(),
        "peak_card_mb": max(peaks, default=None),
    }
