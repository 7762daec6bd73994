"""Files that are still being written, and the clearing of those whose writer was killed.

A writer's files in one folder share a token, and it holds `.TOKEN.lock` for as long as it lives.
The system releases that however the process ends. The files themselves are not locked, since HDF5
takes a lock of its own, and a folder may get more of them than a process can keep open.
"""

import platform
import re
import secrets
import sys
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_PARTIAL = re.compile(r"\.(?P<target>.+)\.(?P<token>[0-9a-f]{8})\.partial", re.DOTALL)
# A shared drive may hide one machine's locks from the others, which then go by their age.
_LONGEST_WRITE_SECONDS = 7 * 24 * 3600


@contextmanager
def partial_files(folder: Path, names: Collection[str]) -> Iterator[dict[str, Path]]:
    """Yield a temporary path for each name. Any that is still there afterwards is deleted."""
    _clear_abandoned(folder, names)
    token = secrets.token_hex(4)
    lock, paths = _lock_of(folder, token), {n: folder / f".{n}.{token}.partial" for n in names}
    try:
        with lock.open("wb") as file:
            with suppress(OSError):  # Where there are no locks, nothing counts as abandoned.
                _take(file)
            file.write(platform.node().encode())
            file.flush()
            yield paths
    finally:
        for path in (*paths.values(), lock):
            with suppress(OSError):
                path.unlink(missing_ok=True)


def _clear_abandoned(folder: Path, names: Collection[str]) -> None:
    """A file without a lock may be another program's, unless it was to become one of `names`."""
    by_token: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in folder.glob(".*.partial"):
        if found := _PARTIAL.fullmatch(path.name):
            by_token[found["token"]][found["target"]] = path
    for token, paths in by_token.items():
        lock = _lock_of(folder, token)
        with suppress(OSError):  # Its writer lives, or it is another user's.
            if lock.exists():
                with lock.open("rb+") as file:
                    _take(file)
                    is_local = file.read() == platform.node().encode()
                if not is_local and time.time() - lock.stat().st_mtime < _LONGEST_WRITE_SECONDS:
                    continue
                lock.unlink()  # Windows refuses this while the writer has it open.
            elif paths.keys().isdisjoint(names):
                continue
            for path in paths.values():
                path.unlink(missing_ok=True)


def _lock_of(folder: Path, token: str) -> Path:
    return folder / f".{token}.lock"


def _take(file: IO[bytes]) -> None:
    """Lock the file until it is closed, or raise `OSError`."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
