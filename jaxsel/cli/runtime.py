"""Process-wide settings that the command line makes and the library never does."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import typer

_OBJECTS_PER_COLLECTION = 50_000


@contextmanager
def quick_imports() -> Iterator[None]:
    """Pause the garbage collector while the block imports modules.

    Modules are never freed, and searching them for garbage takes a quarter of the time to import.
    """
    if "jax" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)  # for what is imported later
        gc.enable()


@contextmanager
def quick_exit() -> Iterator[None]:
    """End the process as soon as its threads and its later exit handlers are done.

    Taking all modules apart first would add a third of a second.
    """
    statuses: list[int] = []

    def leave() -> None:
        with suppress(OSError, ValueError):  # Python then ends as usual, and reports it.
            sys.stdout.flush()
            sys.stderr.flush()
            if statuses:
                os._exit(statuses[0])

    atexit.register(leave)
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.code, int):
            statuses.append(stop.code)
        raise


def enable_compilation_cache() -> None:
    """Keep compiled programs on disk. JAX is imported only now, so that `--help` is quick."""
    from jaxsel.runtime import cache

    cache.enable_compilation_cache()


def kept_traces(has_plugins: bool = False) -> AbstractContextManager[None]:
    """Keep traces beside the compiled programs inside the block, if that folder is local.

    With plugins none is kept, since their code may depend on anything.
    """
    import jax

    from jaxsel.runtime import traces

    folder = None if has_plugins else jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return traces.kept_in(Path(folder) if folder and "://" not in folder else None)


@contextmanager
def resumable() -> Iterator[None]:
    """On Ctrl-C, tell the user that the block's work is saved and how to resume it."""
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("jaxsel: interrupted; the same command goes on from here", err=True)
        raise typer.Exit(130) from None
