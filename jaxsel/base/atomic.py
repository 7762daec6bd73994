"""Write files whole or not at all, also where another program holds one open."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jaxsel.base.partial_files import partial_files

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
    path = path.resolve()
    with _temporaries([path]) as temporaries, _naming(path, temporary := temporaries[path]):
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
    """Write these files in order, and delete those. If one fails, all stay as they were.

    The files in `meanwhile` hold that content from before the first is replaced until their turn.
    """
    with ExitStack() as stack:
        # All are written first, so that a full disk changes nothing.
        steps: list[tuple[Path, Path | None]] = []
        for files in (meanwhile, contents):
            wanted = {path.resolve(): content for path, content in files.items()}
            temporaries = stack.enter_context(_temporaries(list(wanted)))
            for path, content in wanted.items():
                with _naming(path, temporary := temporaries[path]):
                    temporary.write_bytes(content)
                    _flush(temporary)
                steps.append((path, temporary))
        _swap_in([*steps, *((path, None) for path in stale)])


def _swap_in(steps: Sequence[tuple[Path, Path | None]]) -> None:
    """Put each file in its path's place. Without one, delete what is there."""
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
                with _naming(own[0]):
                    by_name = stack.enter_context(partial_files(folder, {p.name for p in own}))
                temporaries |= {path: by_name[path.name] for path in own}
            yield temporaries
    except BaseException:
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def _naming(path: Path, temporary: Path | None = None) -> Iterator[None]:
    """Name `path` in the system's errors, but not in those about other files than `temporary`."""
    try:
        yield
    except OSError as error:
        if error.errno and (temporary is None or error.filename in (None, str(temporary))):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
