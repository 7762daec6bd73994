"""A progress bar with the time left, for a terminal, a notebook or a log file."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from rich.progress import Progress

_BAR_WIDTH = 20
_REDRAW_SECONDS = 0.25
_LOG_SECONDS = 30


def duration(seconds: float) -> str:
    """Write a time as hours, minutes and seconds."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


@contextmanager
def progress_bar(
    title: str, *, in_logs: bool, is_compiling: Callable[[], bool] = bool
) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error, and yield a function that takes the share of the work done.

    Args:
        title: The words in front of the bar.
        in_logs: Whether a log file gets a line now and then, and a finished bar stays on screen.
        is_compiling: Tells whether the work is waiting for the compiler.
    """
    bar = _new_bar(stays=in_logs)
    is_live = bar.console.is_interactive
    task = bar.add_task(title, total=1, remark="left")
    last_shown = bar.get_time()

    def show() -> None:
        if is_live:
            bar.refresh()
        elif in_logs:
            bar.console.print(bar)

    def update(share: float) -> None:
        nonlocal last_shown
        bar.update(task, completed=share, remark="left, compiling" if is_compiling() else "left")
        if bar.get_time() - last_shown >= (_REDRAW_SECONDS if is_live else _LOG_SECONDS):
            last_shown = bar.get_time()
            show()

    with bar if is_live else nullcontext():
        yield update
        bar.update(task, completed=1, remark="left")
        show()


def _new_bar(stays: bool) -> "Progress":
    """Return a bar without tasks. Rich is imported only here, to keep `--version` quick."""
    from rich import progress
    from rich.console import Console

    # A notebook counts as a terminal, since Rich's own display for notebooks needs ipywidgets.
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    stream: Any = _UnfailingStream(sys.stderr)
    console = Console(
        file=stream, force_terminal=is_notebook or sys.stderr.isatty(), force_jupyter=False
    )
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(_BAR_WIDTH),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[remark]}"),
        console=console,
        auto_refresh=False,
        # Batches may end minutes apart. The pace counts from the first progress, which leaves the
        # first compilation out.
        speed_estimate_period=math.inf,
        transient=not stays,
        redirect_stdout=False,
        redirect_stderr=False,
    )


class _UnfailingStream:
    """Drops what a stream cannot take. A full disk or a closed pipe is no reason to stop work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.encoding = stream.encoding

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def fileno(self) -> int:
        return self._stream.fileno()
