"""A sweep's saved work: a file per finished batch, and one per batch that is under way.

Files are named after their runs, written whole and renamed, and never changed. So there are no
locks, and two sweeps can share a folder.
"""

import gzip
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError
from jaxsel.results import version_1
from jaxsel.results.records import Records, as_json, from_json
from jaxsel.search.driver import Snapshot
from jaxsel.selection.searches.base import Checkpoint

T = TypeVar("T")
RUNS = "runs"
CHECKPOINTS = "checkpoints"
FORMAT_VERSION = 2
# The revision of the method. Raise it when a change gives any run another result: saved runs are
# then computed again. Files that name none count as 0.
REVISION = 8
# What reading a damaged file may raise.
DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    zipfile.BadZipFile,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,  # also JSON that is nested too deeply
)


class Begun(NamedTuple):
    """A batch that was paused."""

    keys: Sequence[str]
    checkpoint: Checkpoint
    seconds: Float[np.ndarray, " runs"]


class _TooNew(Exception):
    """Raised for a file that a later release wrote, with its format version."""


class SavedWork:
    """The records and checkpoints of these runs. Without a folder they are only held in memory.

    Attributes:
        finished: For each key, the records that hold its run, and its row in them.
        begun: Likewise for the runs that have a checkpoint.
    """

    def __init__(self, folder: Path | None = None, keys: Collection[str] = ()) -> None:
        self.folder = folder
        self.finished: dict[str, tuple[Records, int]] = {}
        self.begun: dict[str, tuple[Begun, int]] = {}
        self.damaged: dict[Path, str] = {}
        self._has_outdated = False
        self._checkpoints: dict[Path, set[str]] = {}
        if folder is not None:
            self._load_records(folder / RUNS, keys)
            self._load_checkpoints(folder / CHECKPOINTS, keys)
            self._has_outdated &= len(self.finished) < len(keys)

    def _load_records(self, folder: Path, keys: Collection[str]) -> None:
        for path in sorted(folder.glob("*.json.gz")):
            for records in self._read(_read_batch, path):
                rows = _rows_of(records, records.keys)
                self.finished |= {key: rows[key] for key in rows if key in keys}

    def _load_checkpoints(self, folder: Path, keys: Collection[str]) -> None:
        """Take the furthest checkpoint of each run that has not finished."""
        for path in sorted(folder.glob("*.npz")):
            for begun in self._read(_read_checkpoint, path):
                self._checkpoints[path] = set(begun.keys)
                for row, key in enumerate(begun.keys):
                    is_further = key not in self.begun or begun.seconds[row] > self.seconds_of(key)
                    if key in keys and key not in self.finished and is_further:
                        self.begun[key] = begun, row

    @property
    def notes(self) -> list[str]:
        """Sentences on the saved runs that are computed again."""
        notes = [
            f"{path} is damaged ({cause}); its runs are computed again"
            for path, cause in self.damaged.items()
        ]
        if self._has_outdated:
            notes.append(
                f"The runs that another release saved in {self.folder} are computed again, since "
                "the method has changed. Their files are kept."
            )
        return notes

    @property
    def batches(self) -> list[Records]:
        """All records that hold one of these runs."""
        return list({id(records): records for records, _ in self.finished.values()}.values())

    @property
    def environments(self) -> list[Mapping[str, Any]]:
        """Each distinct device and set of versions that computed a run."""
        return list({repr(each.environment): each.environment for each in self.batches}.values())

    def seconds_of(self, key: str) -> float:
        """Return the time that a run with a checkpoint has taken so far."""
        begun, row = self.begun[key]
        return float(begun.seconds[row])

    def tidy(self) -> None:
        """Set damaged files aside, and remove the checkpoints of finished runs."""
        for path in self.damaged:
            with suppress(FileNotFoundError):
                path.replace(path.with_name(f"{path.name}.damaged"))
        self._drop_checkpoints(())

    def save_records(self, records: Records) -> None:
        if self.folder:
            content = json.dumps(_header("jaxsel runs") | as_json(records)).encode()
            with replacing(self.folder / RUNS / f"{_name_of(records.keys)}.json.gz") as temporary:
                temporary.write_bytes(gzip.compress(content, 1))
        self.finished |= _rows_of(records, records.keys)
        for key in self.begun.keys() & records.keys:
            del self.begun[key]
        self._drop_checkpoints(())

    def save_checkpoint(self, begun: Begun) -> None:
        self.begun |= _rows_of(begun, begun.keys)
        if self.folder:
            path = self.folder / CHECKPOINTS / f"{_name_of(begun.keys)}.npz"
            with replacing(path) as temporary:
                temporary.write_bytes(_checkpoint_bytes(begun))
            self._checkpoints.pop(path, None)
            self._drop_checkpoints(begun.keys)
            self._checkpoints[path] = set(begun.keys)

    def _drop_checkpoints(self, saved_anew: Collection[str]) -> None:
        """Remove each checkpoint whose runs have all finished, or were saved anew."""
        for path, keys in list(self._checkpoints.items()):
            unfinished = {key for key in keys if key not in self.finished}
            self._checkpoints[path] = unfinished.difference(saved_anew)
            if not self._checkpoints[path]:
                path.unlink(missing_ok=True)
                del self._checkpoints[path]

    def _read(self, read: Callable[[bytes], tuple[list[T], bool]], path: Path) -> list[T]:
        """Return the batches in a file, and note whether it is damaged or of another revision."""
        try:
            content = path.read_bytes()
        except FileNotFoundError:  # Another sweep has just finished with it.
            return []
        try:
            batches, is_current = read(content)
        except _TooNew as error:
            raise InputError(f"{path}: format version {error} needs a newer jaxsel") from None
        except DAMAGE as error:
            self.damaged[path] = str(error).partition("\n")[0] or type(error).__name__
            return []
        self._has_outdated |= not is_current
        return batches


def holds_runs(folder: Path) -> bool:
    """Return whether a sweep has saved work here."""
    for path in (folder / RUNS).glob("*.json.gz"):
        with suppress(*DAMAGE, _TooNew):
            return bool(_read_batch(path.read_bytes())[0])
    return False


def _rows_of(batch: T, keys: Sequence[str]) -> dict[str, tuple[T, int]]:
    return {key: (batch, row) for row, key in enumerate(keys)}


def _name_of(keys: Iterable[str]) -> str:
    return hashlib.sha256("".join(keys).encode()).hexdigest()[:20]


def _header(name: str) -> dict[str, Any]:
    return {"format": name, "format_version": FORMAT_VERSION, "revision": REVISION}


def _checked(content: dict[str, Any], name: str) -> dict[str, Any]:
    if content["format"] != name:
        raise InputError("it is another kind of file")
    if content["format_version"] > FORMAT_VERSION:
        raise _TooNew(content["format_version"])
    return content


def _is_current(content: Mapping[str, Any]) -> bool:
    return content.get("revision", 0) == REVISION


def _read_batch(data: bytes) -> tuple[list[Records], bool]:
    """Return a file's records, and whether they are of this revision.

    Those of another still serve their folder's report.
    """
    content = _checked(json.loads(gzip.decompress(data)), "jaxsel runs")
    if content["format_version"] == 1:
        return version_1.records_in(content), False
    return [from_json(content)], _is_current(content)


def _checkpoint_bytes(begun: Begun) -> bytes:
    arrays: dict[str, Any] = {}

    def stored(array: np.ndarray) -> str:
        arrays[name := str(len(arrays))] = array
        return name

    searches = [
        {
            "state": list(map(stored, state)),
            "history": {name: stored(column) for name, column in history.items()},
        }
        for state, history in begun.checkpoint
    ]
    about = {"keys": begun.keys, "seconds": begun.seconds.tolist(), "searches": searches}
    header = json.dumps(_header("jaxsel checkpoint") | about).encode()
    image = io.BytesIO()
    np.savez(image, header=np.frombuffer(header, np.uint8), **arrays)
    return image.getvalue()


def _read_checkpoint(data: bytes) -> tuple[list[Begun], bool]:
    """Return a file's paused batch, and whether it is of this revision.

    No search goes on from another revision, so there is then no batch.
    """
    # NumPy reads an array's header before the checksum is known, and would trust its size.
    if broken := zipfile.ZipFile(io.BytesIO(data)).testzip():
        raise InputError(f"the checksum of {broken} is wrong")
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        content = _checked(json.loads(arrays["header"].tobytes()), "jaxsel checkpoint")
        if not _is_current(content):
            return [], False
        checkpoint = [
            Snapshot(
                [arrays[place] for place in search["state"]],
                {name: arrays[place] for name, place in search["history"].items()},
            )
            for search in content["searches"]
        ]
        return [Begun(content["keys"], checkpoint, np.array(content["seconds"], float))], True
