"""A progress bar with the time left, for a terminal, a notebook or a log file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_BAR = 30
_REDRAW_SECONDS, _LOG_SECONDS = 0.25, 30


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class _Bar:
    def __init__(self, title: str, redraws: bool, is_compiling: Callable[[], bool]) -> None:
        self._title, self._redraws, self._is_compiling = title, redraws, is_compiling
        self._began = self._shown = time.monotonic()
        # The pace is taken from the first progress on, which leaves the first compilation out.
        self._first: tuple[float, float] | None = None
        self._width = 0

    def update(self, share: float) -> None:
        now = time.monotonic()
        if self._first is None and share > 0:
            self._first = now, share
        if now - self._shown >= (_REDRAW_SECONDS if self._redraws else _LOG_SECONDS):
            self.show(share)

    def show(self, share: float) -> None:
        self._shown = now = time.monotonic()
        bar = f"[{'#' * int(share * _BAR):.<{_BAR}}]"
        line = f"{self._title} {bar} {int(100 * share):3}% {duration(now - self._began)}"
        if self._first and self._first[1] < share < 1:
            pace = (share - self._first[1]) / max(now - self._first[0], 1e-9)
            line += f", {duration((1 - share) / pace)} left"
        if share < 1 and self._is_compiling():
            line += ", compiling"
        self._write(f"\r{line:{self._width}}" if self._redraws else f"{line}\n")
        self._width = len(line)

    def close(self, stays: bool) -> None:
        if self._redraws and self._width:
            self._write("\n" if stays else f"\r{'':{self._width}}\r")

    def _write(self, text: str) -> None:
        try:
            print(text, end="", file=sys.stderr, flush=True)
        except OSError:  # A log on a full disk, or a closed pipe, is no reason to stop.
            return


@contextmanager
def progress_bar(
    title: str, *, in_logs: bool, is_compiling: Callable[[], bool] = bool
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. With `in_logs`, a file gets lines too."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    redraws = is_notebook or sys.stderr.isatty()
    if not (redraws or in_logs):
        yield lambda share: None
        return
    bar = _Bar(title, redraws, is_compiling)
    try:
        yield bar.update
        if in_logs:
            bar.show(1)
    finally:
        bar.close(stays=in_logs)
