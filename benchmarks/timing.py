"""Time rivals in turns, so that a slow spell of the machine falls on all of them."""

import itertools
import os
import platform
import resource
import statistics
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version

# Lets one rival's worker threads stop spinning before the next is timed.
_PAUSE_SECONDS = 0.2


def seconds(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def in_turns(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Each timed call follows an untimed one, which wakes the rival's workers."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, function in rivals.items():
            time.sleep(_PAUSE_SECONDS)
            function()
            times[name].append(seconds(function))
    return times


def median_seconds(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    return {name: statistics.median(taken) for name, taken in in_turns(rivals, rounds).items()}


def median_ratio(above: Sequence[float], below: Sequence[float]) -> float:
    """Of the rounds' own ratios."""
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


def against_faster(
    ours: Callable[[], object], peers: Mapping[str, Callable[[], object]], rounds: int
) -> tuple[float, float, float]:
    """The median seconds of the faster peer and of ours, and the median ratio."""
    times = in_turns({**peers, "ours": ours}, rounds)
    peer = min((times[name] for name in peers), key=statistics.median)
    own = times["ours"]
    return statistics.median(peer), statistics.median(own), median_ratio(peer, own)


def peak_memory_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def machine(*libraries: str) -> str:
    versions = ", ".join(f"{name} {version(name)}" for name in libraries)
    return f"{os.cpu_count()} cores ({platform.machine()}), {versions}"


def markdown(rows: Sequence[Sequence[object]]) -> str:
    head, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])


def python_calls(work: Callable[[], object]) -> int:
    """Count the calls of Python's and of built-in functions, in this thread and in all new ones."""
    calls = itertools.count()

    def note(frame: object, event: str, argument: object) -> None:
        if event in ("call", "c_call"):
            next(calls)

    threading.setprofile(note)
    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return next(calls)
