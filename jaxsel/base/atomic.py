"""Write files whole or not at all, also where another program holds one open."""

import itertools
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

LOCKED = "it cannot be replaced, most likely because another program has it open"


class Locked(OSError):
    """On Windows, a file that is open in Excel can be neither replaced nor deleted."""

    def __init__(self, path: Path, way_out: str = "Close it, and run the command again") -> None:
        super().__init__(f"{path}: {LOCKED}. {way_out}")
        self.path = path


@contextmanager
def replacing(path: Path, is_precious: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds. If `path` is
    locked, what `is_precious` is kept beside it."""
    with _temporary(path := path.resolve()) as temporary:
        yield temporary
        _flush(temporary)
        try:
            temporary.replace(path)
        except PermissionError as error:
            if not is_precious:
                raise Locked(path) from error
            kept = temporary.replace(unused_name(path))
            raise Locked(path, f"Close it, and put {kept.name} in its place") from error


def replace_together(contents: Mapping[Path, bytes], stale: Iterable[Path] = ()) -> None:
    """Write these files in order, and delete those. If one is locked, all stay as they were."""
    with ExitStack() as stack:
        # All are written first, so that a full disk changes nothing.
        new: dict[Path, Path | None] = {}
        for path, content in contents.items():
            new[path.resolve()] = temporary = stack.enter_context(_temporary(path.resolve()))
            temporary.write_bytes(content)
            _flush(temporary)
        earlier: dict[Path, bytes | None] = {}
        try:
            for path, source in (new | dict.fromkeys(stale)).items():
                before = None
                with suppress(FileNotFoundError):
                    before = path.read_bytes()
                if source is None:
                    path.unlink(missing_ok=True)
                else:
                    source.replace(path)
                earlier[path] = before
        except PermissionError as error:
            _put_back(earlier)
            raise Locked(path) from error


def unused_name(path: Path) -> Path:
    """`results.csv` becomes `results-new.csv`, or `results-new-2.csv`."""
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
def _temporary(path: Path) -> Iterator[Path]:
    """After a failure it is gone, with the folders that were made for it."""
    new_folders = [folder for folder in path.parents if not folder.exists()]
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch()
        yield temporary
    except BaseException as error:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)
            for folder in new_folders:
                folder.rmdir()
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
