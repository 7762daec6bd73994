"""Record which threads are waiting for the compiler, for how long, and for which programs."""

import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Account:
    """The time that one thread has spent on compiling, and the programs that it has called."""

    seconds: float = 0.0  # on tracing, loading and compiling them, or waiting for another who does
    programs: set[Hashable] = field(default_factory=set)  # that it called, new or not


_thread = threading.local()
_held_up: set[int] = set()


@contextmanager
def accounted() -> Iterator[Account]:
    """Yield an account of this thread's compiling inside the block."""
    _thread.account = Account()
    try:
        yield _thread.account
    finally:
        del _thread.account


def note_call(program: Hashable) -> None:
    if account := getattr(_thread, "account", None):
        account.programs.add(program)


@contextmanager
def held_up() -> Iterator[None]:
    """Count the time inside the block, such as a program's first call, as compiling."""
    began = time.perf_counter()
    _held_up.add(threading.get_ident())
    try:
        yield
    finally:
        _held_up.discard(threading.get_ident())
        if account := getattr(_thread, "account", None):
            account.seconds += time.perf_counter() - began


def is_compiling() -> bool:
    """Tell whether any thread of this process is waiting for a program."""
    return bool(_held_up)
