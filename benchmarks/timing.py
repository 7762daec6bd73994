"""Time rivals in turns, so that a slow spell of the machine falls on all of them."""

import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version

# Lets one rival's worker threads stop spinning before the next is timed.
_PAUSE_SECONDS = 0.2


def seconds(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def median_seconds(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each timed call follows an untimed one, which wakes the rival's workers."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, function in rivals.items():
            time.sleep(_PAUSE_SECONDS)
            function()
            times[name].append(seconds(function))
    return {name: statistics.median(taken) for name, taken in times.items()}


def peak_memory_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def machine(*libraries: str) -> str:
    versions = ", ".join(f"{name} {version(name)}" for name in libraries)
    return f"{os.cpu_count()} cores ({platform.machine()}), {versions}"


def markdown(rows: Sequence[Sequence[object]]) -> str:
    head, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])
