"""Process-wide settings that the command line makes and the library never does."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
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
    """Keep compiled programs on disk, unless there is nowhere to write them."""
    import jax

    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        with suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsel"
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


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
