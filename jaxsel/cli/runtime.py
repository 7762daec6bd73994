"""Process-wide settings that the command line makes and the library never does."""

import gc
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import typer


@contextmanager
def quick_imports() -> Iterator[None]:
    """Modules live for good. Searching them for garbage takes a quarter of the time to import."""
    if "jax" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def enable_compilation_cache() -> None:
    """Imported only now, so that `--help` need not wait for JAX."""
    from jaxsel.search import cache

    cache.enable_compilation_cache()


def kept_traces() -> AbstractContextManager[None]:
    """Beside the compiled programs, if those are in a local folder."""
    import jax

    from jaxsel.search import traces

    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return traces.kept_in(Path(folder) if folder and "://" not in folder else None)


@contextmanager
def resumable() -> Iterator[None]:
    """Around work that is saved as it goes."""
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("jaxsel: interrupted; the same command goes on from here", err=True)
        raise typer.Exit(130) from None
