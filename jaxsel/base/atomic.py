"""Write files whole or not at all, also where another program holds one open.

Each file is written as `.NAME.TOKEN.partial`, and then renamed. A writer's partial files in one
folder share a token, and the writer holds `.TOKEN.lock` for as long as it lives. The system
releases that lock however the process ends, so a later writer can clear what a killed one left.
The files themselves are not locked, since HDF5 takes a lock of its own, and a folder may get more
of them than a process can keep open.
"""

import itertools
import os
import platform
import re
import secrets
import sys
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_LOCKED = "it cannot be replaced, most likely because another program has it open"
_PARTIAL = re.compile(r"\.(?P<target>.+)\.(?P<token>[0-9a-f]{8})\.partial", re.DOTALL)
# A shared drive may hide one machine's locks from the others, which then go by their age.
_LONGEST_WRITE_SECONDS = 7 * 24 * 3600


class Locked(OSError):
    """A file that can be neither replaced nor deleted, as on Windows while Excel has it open."""

    def __init__(self, path: Path, way_out: str = "Close it, and run the command again") -> None:
        super().__init__(f"{path}: {_LOCKED}. {way_out}")
        self.path = path


@contextmanager
def replacing(path: Path, is_precious: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds.

    If `path` is locked and the new file `is_precious`, it is kept beside `path` under another name.
    """
    path = path.resolve()
    with (
        _temporaries([path]) as temporaries,
        _naming_in_errors(path, temporary := temporaries[path]),
    ):
        temporary.touch()
        yield temporary
        _flush(temporary)
        try:
            temporary.replace(path)
        except PermissionError as error:
            if not is_precious:
                raise Locked(path) from error
            kept = temporary.replace(unused_name(path))
            raise Locked(path, f"Close it, and put {kept.name} in its place") from error


def replace_together(
    contents: Mapping[Path, bytes], stale: Iterable[Path] = (), meanwhile: Mapping[Path, bytes] = {}
) -> None:
    """Write `contents` in order, and delete the `stale` files. If one fails, none changes.

    The files in `meanwhile` hold that content from before the first is replaced until their turn.
    """
    with ExitStack() as stack:
        # All are written first, so that a full disk changes nothing.
        steps: list[tuple[Path, Path | None]] = []
        for files in (meanwhile, contents):
            wanted = {path.resolve(): content for path, content in files.items()}
            temporaries = stack.enter_context(_temporaries(list(wanted)))
            for path, content in wanted.items():
                with _naming_in_errors(path, temporary := temporaries[path]):
                    temporary.write_bytes(content)
                    _flush(temporary)
                steps.append((path, temporary))
        _swap_in([*steps, *((path, None) for path in stale)])


def _swap_in(steps: Sequence[tuple[Path, Path | None]]) -> None:
    """Move each source to its path, or delete the path if the source is `None`."""
    earlier: dict[Path, bytes | None] = {}
    try:
        for path, source in steps:
            before = None
            with suppress(FileNotFoundError):
                before = path.read_bytes()
            if source is None:
                path.unlink(missing_ok=True)
            else:
                source.replace(path)
            earlier.setdefault(path, before)
    except BaseException as error:
        _put_back(earlier)
        if isinstance(error, PermissionError):
            raise Locked(path) from error
        raise


def unused_name(path: Path) -> Path:
    """Return a free name beside `path`: `results-new.csv`, or else `results-new-2.csv`."""
    endings = itertools.chain([""], (f"-{count}" for count in itertools.count(2)))
    names = (path.with_name(f"{path.stem}-new{ending}{path.suffix}") for ending in endings)
    return next(name for name in names if not name.exists())


def _put_back(earlier: Mapping[Path, bytes | None]) -> None:
    for path, content in reversed(list(earlier.items())):
        if content is None:
            path.unlink(missing_ok=True)
        else:
            with replacing(path) as temporary:
                temporary.write_bytes(content)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _temporaries(paths: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Yield a temporary path for each. After a failure, the folders made for them are gone too."""
    by_folder: dict[Path, list[Path]] = {}
    for path in paths:
        by_folder.setdefault(path.parent, []).append(path)
    above = {each for folder in by_folder for each in (folder, *folder.parents)}
    new_folders = sorted((folder for folder in above if not folder.exists()), reverse=True)
    try:
        with ExitStack() as stack:
            temporaries: dict[Path, Path] = {}
            for folder, own in by_folder.items():
                folder.mkdir(parents=True, exist_ok=True)
                with _naming_in_errors(own[0]):
                    by_name = stack.enter_context(_partial_files(folder, {p.name for p in own}))
                temporaries |= {path: by_name[path.name] for path in own}
            yield temporaries
    except BaseException:
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def _naming_in_errors(path: Path, temporary: Path | None = None) -> Iterator[None]:
    """Name `path` in the system's errors, but not in those about other files than `temporary`."""
    try:
        yield
    except OSError as error:
        if error.errno and (temporary is None or error.filename in (None, str(temporary))):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise


@contextmanager
def _partial_files(folder: Path, names: Collection[str]) -> Iterator[dict[str, Path]]:
    """Yield a temporary path for each name. Any that is still there afterwards is deleted."""
    _clear_abandoned(folder, names)
    token = secrets.token_hex(4)
    lock = _lock_of(folder, token)
    paths = {name: folder / f".{name}.{token}.partial" for name in names}
    try:
        with lock.open("wb") as file:
            with suppress(OSError):  # Where there are no locks, nothing counts as abandoned.
                _take_lock(file)
            file.write(platform.node().encode())
            file.flush()
            yield paths
    finally:
        for path in (*paths.values(), lock):
            with suppress(OSError):
                path.unlink(missing_ok=True)


def _clear_abandoned(folder: Path, names: Collection[str]) -> None:
    """Delete the partial files of writers that have died.

    A file without a lock may be another program's, so it stays unless it was to become one of
    `names`.
    """
    by_token: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in folder.glob(".*.partial"):
        if found := _PARTIAL.fullmatch(path.name):
            by_token[found["token"]][found["target"]] = path
    for token, paths in by_token.items():
        lock = _lock_of(folder, token)
        with suppress(OSError):  # Its writer lives, or it is another user's.
            if lock.exists():
                with lock.open("rb+") as file:
                    _take_lock(file)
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


def _take_lock(file: IO[bytes]) -> None:
    """Lock the file until it is closed, or raise `OSError`."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
