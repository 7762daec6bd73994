"""Call functions in another process, which may crash or hang without harm to this one."""

import faulthandler
import multiprocessing
import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

_LOG_LINES = 40


class Failure(Exception):
    """The function raised an error, or its process ended. `log` is the end of what it printed."""

    def __init__(self, cause: str, log: list[str]) -> None:
        super().__init__(cause)
        self.log = log


class TimedOut(Failure):
    pass


class Worker:
    """A process that starts when it is needed, with an empty compilation cache."""

    def __init__(self, folder: Path, variables: Mapping[str, str]) -> None:
        self._folder, self._variables = folder, variables
        self._process: Any = None

    def call(self, function: Callable[[], Any], seconds: float) -> Any:
        """Return what `function` returns. After a failure, the next call gets a new process."""
        if self._process is None:
            self._start()
        process, printed_before = self._process, self._log.stat().st_size
        try:
            self._pipe.send(function)
            if not self._pipe.poll(max(seconds, 0)):
                kind, cause = TimedOut, f"it did not end within {seconds:.0f} s"
            else:
                result, cause = self._pipe.recv()
                if not cause:
                    return result
                kind = Failure
        except (EOFError, OSError):
            process.join()
            kind, cause = Failure, f"its process ended with status {process.exitcode}"
        self.stop()  # After an error, a card may refuse all further work of that process.
        printed = self._log.read_bytes()[printed_before:].decode(errors="replace")
        raise kind(cause, printed.splitlines()[-_LOG_LINES:])

    def stop(self) -> None:
        """End the process, which frees the card's memory."""
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.join()

    def _start(self) -> None:
        folder, context = (
            Path(tempfile.mkdtemp(dir=self._folder)),
            multiprocessing.get_context("spawn"),
        )
        self._log = folder / "log"
        self._log.touch()
        variables = {
            **self._variables,
            "JAX_COMPILATION_CACHE_DIR": str(folder / "compiled"),
            "TMPDIR": str(folder),
        }
        self._pipe, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(other_end, variables, self._log))
        self._process.start()
        other_end.close()


def _serve(pipe: Connection, variables: Mapping[str, str], log: Path) -> None:
    """JAX is imported only with the first function, after the variables are set."""
    os.environ |= variables
    tempfile.tempdir = None
    with log.open("a") as file:
        for stream in sys.stdout, sys.stderr:
            os.dup2(file.fileno(), stream.fileno())
    sys.stdout.reconfigure(line_buffering=True)
    faulthandler.enable()
    with suppress(EOFError):
        while True:
            function = pipe.recv()
            try:
                pipe.send((function(), ""))
            except Exception as error:
                traceback.print_exc()
                pipe.send((None, str(error).strip().partition("\n")[0] or repr(error)))
