"""Process-wide settings that the command line makes and the library never does."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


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


@contextmanager
def progress_bar(title: str, *, in_logs: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. `in_logs` prints the last state to a file too."""
    console = Console(stderr=True)
    columns = title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=not in_logs, refresh_per_second=4)
    if not (console.is_terminal or in_logs):
        yield lambda share: None
        return
    with bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share)
