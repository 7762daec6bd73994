"""A sweep's saved work: a file per finished batch, and one per batch that is under way.

Files are named after their runs, written whole and renamed, and never changed. So there are no
locks, and two sweeps can share a folder.
"""

import gzip
import hashlib
import io
import json
import time
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxsel.base.atomic import replacing
from jaxsel.results.records import Record, learned_chances
from jaxsel.search.driver import Snapshot
from jaxsel.search.together import Trail

T = TypeVar("T")
RUNS, CHECKPOINTS = "runs", "checkpoints"
FORMAT_VERSION = 1
DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    zipfile.BadZipFile,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,
)
# A temporary file that is this old was left by a process that was killed.
_ABANDONED_SECONDS = 3600
_NEEDED = {"classes", "kept", "weights", "params", "history", "seconds"}


class Begun(NamedTuple):
    trail: Trail
    seconds: float


class _TooNew(Exception):
    pass


class SavedWork:
    """The records and checkpoints of these runs. Without a folder they are only held in memory."""

    def __init__(self, folder: Path | None = None, keys: Collection[str] = ()) -> None:
        self.folder = folder
        self.records: dict[str, Record] = {}
        self.begun: dict[str, Begun] = {}
        self.damaged: dict[Path, str] = {}
        self.has_others = False  # runs, which are not among these
        self._checkpoints: dict[Path, set[str]] = {}
        if folder is None:
            return
        for path in sorted((folder / RUNS).glob("*.json.gz")):
            found = self._tried(_read_batch, path)
            self.records |= {key: slimmed(found[key]) for key in found if key in keys}
            self.has_others |= any(key not in keys for key in found)
        for path in sorted((folder / CHECKPOINTS).glob("*.npz")):
            begun = self._tried(_read_checkpoint, path)
            self._checkpoints[path] = set(begun)
            self.has_others |= any(key not in keys for key in begun)
            for key, own in begun.items():
                is_further = key not in self.begun or own.seconds > self.begun[key].seconds
                if key in keys and key not in self.records and is_further:
                    self.begun[key] = own

    @property
    def notes(self) -> list[str]:
        return [
            f"{path} is damaged ({cause}); its runs are computed again"
            for path, cause in self.damaged.items()
        ]

    def tidy(self) -> None:
        """Set damaged files aside, and remove what a killed process left half written."""
        for path in self.damaged:
            with suppress(FileNotFoundError):
                path.replace(path.with_name(f"{path.name}.damaged"))
        for name in (RUNS, CHECKPOINTS) if self.folder else ():
            for path in Path(self.folder or "", name).glob(".*.partial"):
                with suppress(FileNotFoundError):
                    if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                        path.unlink()
        self._drop_checkpoints(())

    def save_records(self, records: Mapping[str, Record], environment: Record) -> None:
        if self.folder and records:
            content = _header("jaxsel runs") | {"environment": environment, "runs": records}
            path = self.folder / RUNS / f"{_name_of(records)}.json.gz"
            with replacing(path) as temporary:
                temporary.write_bytes(gzip.compress(json.dumps(content).encode(), 3))
        for key, record in records.items():
            self.records[key] = slimmed(record | {"environment": environment})
            self.begun.pop(key, None)
        self._drop_checkpoints(())

    def save_checkpoint(self, begun: Mapping[str, Begun]) -> None:
        self.begun |= begun
        if self.folder:
            path = self.folder / CHECKPOINTS / f"{_name_of(begun)}.npz"
            with replacing(path) as temporary:
                temporary.write_bytes(_checkpoint_bytes(begun))
            self._checkpoints.pop(path, None)
            self._drop_checkpoints(begun)
            self._checkpoints[path] = set(begun)

    def _drop_checkpoints(self, saved_anew: Collection[str]) -> None:
        for path, keys in list(self._checkpoints.items()):
            self._checkpoints[path] = {
                k for k in keys if k not in self.records and k not in saved_anew
            }
            if not self._checkpoints[path]:
                path.unlink(missing_ok=True)
                del self._checkpoints[path]

    def _tried(self, read: Callable[[bytes], dict[str, T]], path: Path) -> dict[str, T]:
        try:
            content = path.read_bytes()
        except FileNotFoundError:  # Another sweep has just finished with it.
            return {}
        try:
            return read(content)
        except _TooNew as error:
            raise ValueError(f"{path}: format version {error} needs a newer jaxsel") from None
        except DAMAGE as error:
            self.damaged[path] = str(error).partition("\n")[0] or type(error).__name__
            return {}


def holds_runs(folder: Path) -> bool:
    """Whether a sweep has saved work here."""
    for path in (folder / RUNS).glob("*.json.gz"):
        with suppress(*DAMAGE, _TooNew):
            return bool(_read_batch(path.read_bytes()))
    return False


def slimmed(record: Record) -> Record:
    """Only the parts of a record that the tables need, in compact arrays."""
    unneeded = ("history", "weights") if "scores" in record else ("history",)
    slim = {key: value for key, value in record.items() if key not in unneeded}
    history = record["history"]
    learned = np.array(learned_chances(history["last"]), np.float32)
    return slim | {
        "kept": np.array(record["kept"], np.int32),
        "course": np.array([history["evaluations"], history["best_cost"]], np.float32),
        "learned": learned[np.isfinite(learned)],
    }


def _name_of(keys: Iterable[str]) -> str:
    return hashlib.sha256("".join(keys).encode()).hexdigest()[:20]


def _header(name: str) -> dict[str, Any]:
    return {"format": name, "format_version": FORMAT_VERSION}


def _checked(content: dict[str, Any], name: str) -> dict[str, Any]:
    if content["format"] != name:
        raise ValueError("it is another kind of file")
    if content["format_version"] > FORMAT_VERSION:
        raise _TooNew(content["format_version"])
    return content


def _read_batch(data: bytes) -> dict[str, Record]:
    content = _checked(json.loads(gzip.decompress(data)), "jaxsel runs")
    for record in content["runs"].values():
        if not record.keys() >= _NEEDED or not record.keys() & {"scores", "front"}:
            raise ValueError("a run is not whole")
        record["environment"] = content["environment"]
    return content["runs"]


def _checkpoint_bytes(begun: Mapping[str, Begun]) -> bytes:
    arrays: dict[str, Any] = {}

    def stored(array: np.ndarray) -> str:
        arrays[name := str(len(arrays))] = array
        return name

    runs = {
        key: {
            "seconds": seconds,
            "searches": [
                {
                    "state": list(map(stored, state)),
                    "history": {n: stored(each) for n, each in history.items()},
                }
                for state, history in trail
            ],
        }
        for key, (trail, seconds) in begun.items()
    }
    header = json.dumps(_header("jaxsel checkpoint") | {"runs": runs}).encode()
    image = io.BytesIO()
    np.savez(image, header=np.frombuffer(header, np.uint8), **arrays)
    return image.getvalue()


def _read_checkpoint(data: bytes) -> dict[str, Begun]:
    # NumPy reads an array's header before the checksum is known, and would trust its size.
    if broken := zipfile.ZipFile(io.BytesIO(data)).testzip():
        raise ValueError(f"the checksum of {broken} is wrong")
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:

        def trail(searches: Sequence[Mapping[str, Any]]) -> Trail:
            return [
                Snapshot(
                    [arrays[name] for name in each["state"]],
                    {n: arrays[name] for n, name in each["history"].items()},
                )
                for each in searches
            ]

        content = _checked(json.loads(arrays["header"].tobytes()), "jaxsel checkpoint")
        return {
            key: Begun(trail(run["searches"]), float(run["seconds"]))
            for key, run in content["runs"].items()
        }
