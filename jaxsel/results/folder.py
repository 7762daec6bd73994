"""Check and write an output folder.

Its `settings.json` marks it as ours, and lists what may be replaced.
"""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxsel.base.atomic import Locked, replace_together, replacing, unused_name
from jaxsel.base.checks import InputError
from jaxsel.base.nesting import parse_json
from jaxsel.base.signatures import is_model_file
from jaxsel.results.environment import environment
from jaxsel.results.unfinished import UNFINISHED

FORMAT = "jaxsel results"
FORMAT_VERSION = 1
MODELS = "models"
REPORT = "report.html"
_REPORT_MARK = b'<meta name="generator" content="jaxsel report">'
_SETTINGS = "settings.json"
_LISTS = "files", "models"
_MOST_REWRITES = 3


def check_folder(
    folder: Path, command: str, names: Iterable[str], models: Iterable[Path] = ()
) -> None:
    """Refuse, before any work, a folder that cannot be written or whose files are not ours."""
    deepest = folder.absolute() / MODELS
    nearest = next(path for path in (deepest, *deepest.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file, but the results need a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: this folder cannot be written")
    ours = _earlier_files(folder)
    earlier = _earlier_record(folder).get("command", command)
    if earlier != command:
        raise InputError(f"{folder}: it holds results of `jaxsel {earlier}`; choose another folder")
    if ours and command in ("select", "sweep"):
        ours |= {path for path in folder.iterdir() if path.is_dir()}
    if command != "report":
        check_report(folder)
    taken = [path for path in models if not is_model_file(path)]
    taken += [folder / name for name in (*names, _SETTINGS) if folder / name not in ours]
    for path in filter(Path.exists, taken):
        raise _not_ours(path)


def check_report(folder: Path) -> None:
    """Refuse a folder whose `report.html` is not ours."""
    if (folder / REPORT).exists() and not _is_our_report(folder / REPORT):
        raise _not_ours(folder / REPORT)


def _is_our_report(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return _REPORT_MARK in file.read(1024)
    return False


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path}: not written by this version of jaxsel, so it is not overwritten; choose "
        "another folder"
    )


def read_record(folder: Path) -> dict[str, Any]:
    """Return the content of `settings.json`, or refuse a folder that has none of ours."""
    path = folder / _SETTINGS
    if not path.is_file():
        lack = f"there is no {_SETTINGS} in it" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: {lack}; give the output of `select`, `electrodes` or `sweep`")
    try:
        record = parse_json(path.read_bytes())
        is_ours = record["format"] == FORMAT and isinstance(record["settings"], dict)
        is_ours &= isinstance(record.get("command", ""), str)
        is_ours &= all(_are_names(record.get(key, [])) for key in _LISTS)
        is_newer = record["format_version"] > FORMAT_VERSION
    except (InputError, KeyError, TypeError):
        is_ours = is_newer = False
    if is_newer:
        raise InputError(f"{path}: format version {record['format_version']} needs a newer jaxsel")
    if not is_ours:
        raise InputError(f"{path}: it is damaged, or was not written by jaxsel")
    return record


def _are_names(given: object) -> bool:
    return isinstance(given, list) and all(isinstance(name, str) for name in given)


def _earlier_record(folder: Path) -> dict[str, Any]:
    with suppress(OSError, InputError):
        return read_record(folder)
    return {}


def _earlier_files(folder: Path) -> set[Path]:
    """Return the files that this folder's settings list.

    A model that the user put there is not among them.
    """
    if not (record := _earlier_record(folder)):
        return set()
    names = {_SETTINGS, UNFINISHED, *record.get("files", ())}
    models = set(record.get("models", ()))
    files = {path for path in folder.iterdir() if path.name in names and path.is_file()}
    return files | {path for path in saved_models(folder) if path.name in models}


def saved_models(folder: Path) -> list[Path]:
    return sorted(filter(is_model_file, (folder / MODELS).glob("*.npz")))


def claim_folder(
    folder: Path, command: str, settings: Mapping[str, Any], names: Iterable[str]
) -> None:
    """Mark a new folder as ours before anything else is written, and list the files to come."""
    if not _earlier_record(folder):
        with replacing(folder / _SETTINGS) as temporary:
            temporary.write_bytes(_as_json(_record(command, settings, names, ())))


class Diverted(Locked):
    """Raised when a locked file has sent the new results, whole, to another `folder`."""

    def __init__(self, path: Path, folder: Path) -> None:
        super().__init__(
            path,
            f"The earlier results are unchanged, and the new ones are in {folder}. Use those, or "
            "close the file and run the command again",
        )
        self.folder = folder


def write_folder(
    folder: Path,
    command: str,
    settings: Mapping[str, Any],
    files: Mapping[str, str | bytes],
    models: Mapping[Path, bytes],
    report: bytes | None = None,
) -> None:
    """Replace all that an earlier run wrote, or nothing."""
    record = _record(command, settings, files, models)
    marker = {folder / _SETTINGS: _as_json(record)}
    tables = {
        folder / name: content.encode() if isinstance(content, str) else content
        for name, content in files.items()
    }
    if report is not None:
        tables[folder / REPORT] = report
    contents = {**tables, **models, **marker}
    stale = _earlier_files(folder)
    if command != "report":  # It would speak of other tables.
        stale |= set(filter(_is_our_report, [folder / REPORT]))
    stale -= set(contents)
    # A process that is killed among the files leaves settings which list them all as ours.
    claim = _earlier_record(folder) or record
    claim = claim | {key: sorted({*claim.get(key, ()), *record[key]}) for key in _LISTS}
    try:
        # Two sweeps that end together could mix their files. The one whose settings land last
        # mends that.
        for _ in range(_MOST_REWRITES):
            replace_together(contents, stale, {folder / _SETTINGS: _as_json(claim)})
            is_last = _holds(folder / _SETTINGS, marker[folder / _SETTINGS])
            if not is_last or all(_holds(*each) for each in tables.items()):
                return
    except Locked as error:
        other = unused_name(folder / "results")
        replace_together({other / path.relative_to(folder): own for path, own in contents.items()})
        raise Diverted(error.path, other) from error


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _record(
    command: str, settings: Mapping[str, Any], files: Iterable[str], models: Iterable[Path]
) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": settings,
        "files": list(files),
        "models": [path.name for path in models],
        **(settings.get("computed_on") or [environment()])[-1],
    }


def _as_json(record: Mapping[str, Any]) -> bytes:
    return (json.dumps(record, indent=2, default=repr) + "\n").encode()
