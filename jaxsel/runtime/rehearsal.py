"""Compile the programs that some work will call, before it reaches them.

A rehearsal does the same work in another thread, but runs no program. It compiles each one that
nobody else has begun, and goes on with ones in the place of its results. Shapes seldom depend on
results. Where they do, a rehearsal only misses a program or compiles a spare one.
"""

import contextvars
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsel.runtime import compiling
from jaxsel.runtime.devices import n_threads

# A program that takes longer than this was not in the cache, so the next ones will not be either.
_PATIENCE_SECONDS = 0.4
_MOST_THREADS = 4
# A loop on the host might never end with such results.
_MOST_CALLS = 1000


class _RehearsalOver(Exception):
    """Ends a rehearsal from inside the work."""


class _Placeholder(np.ndarray):
    """Stands for an array on the device, and takes no memory."""


@dataclass
class Rehearsal:
    """The state of one thread's rehearsal."""

    is_over: threading.Event = field(default_factory=threading.Event)
    n_calls: int = 0
    # If it is not `None`, the rehearsal waits for each program, and keeps the most that one takes.
    n_bytes: int | None = None

    def answer(self, shapes: PyTree) -> PyTree:
        """Return placeholders for a program's results."""
        self.n_calls += 1
        if self.is_over.is_set() or self.n_calls > _MOST_CALLS:
            raise _RehearsalOver
        return jax.tree.map(
            lambda like: np.broadcast_to(np.ones((), like.dtype), like.shape).view(_Placeholder),
            shapes,
        )


_thread = threading.local()
_free_threads = threading.Semaphore(min(n_threads(), _MOST_THREADS))


def current() -> Rehearsal | None:
    """Return the rehearsal that this thread is in."""
    return getattr(_thread, "rehearsal", None)


@contextmanager
def compiling_ahead(work: Callable[[], object]) -> Iterator[None]:
    """Rehearse the work on spare threads, once this thread has waited long for a program."""
    _thread.rehearsers = rehearsers = _RehearsingThreads(work)
    try:
        yield
    finally:
        del _thread.rehearsers
        rehearsers.stop()


def most_bytes(work: Callable[[], object]) -> int:
    """Compile the work's programs, and return the most memory that one takes on the device."""
    measuring = Rehearsal(n_bytes=0)
    with compiling.held_up(), compiling_ahead(work), waiting_for_a_program():
        _rehearse(work, measuring)
    return measuring.n_bytes or 0


@contextmanager
def waiting_for_a_program() -> Iterator[None]:
    """Start the rehearsals of `compiling_ahead` if the block takes long."""
    rehearsers = getattr(_thread, "rehearsers", None)
    if rehearsers is None or rehearsers.threads:
        yield
        return
    timer = threading.Timer(_PATIENCE_SECONDS, rehearsers.start)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


class _RehearsingThreads:
    """The spare threads that rehearse one piece of work."""

    def __init__(self, work: Callable[[], object]) -> None:
        self.threads: list[threading.Thread] = []
        self._work = work
        self._is_over = threading.Event()
        self._context = contextvars.copy_context()
        self._device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def start(self) -> None:
        while _free_threads.acquire(blocking=False):
            thread = threading.Thread(target=self._context.copy().run, args=(self._run,))
            self.threads.append(thread)
            thread.start()

    def stop(self) -> None:
        self._is_over.set()
        for thread in self.threads:
            thread.join()

    def _run(self) -> None:
        try:
            with jax.default_device(self._device):
                _rehearse(self._work, Rehearsal(self._is_over))
        finally:
            _free_threads.release()


def _rehearse(work: Callable[[], object], rehearsal: Rehearsal) -> None:
    """Rehearse the work in this thread, and end quietly on any fault.

    If the fault is real, the work itself will meet it.
    """
    _thread.rehearsal = rehearsal
    try:
        with suppress(Exception), np.errstate(all="ignore"):
            work()
    finally:
        del _thread.rehearsal
