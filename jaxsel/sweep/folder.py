"""An output folder. Its `settings.json` marks it as ours, and lists what may be replaced."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from jaxsel.atomic import replacing
from jaxsel.signatures import is_model_file
from jaxsel.sweep.environment import environment

FORMAT = "jaxsel results"
FORMAT_VERSION = 1
MODELS = "models"
_SETTINGS = "settings.json"
# What a folder holds if its settings list no files.
_FIRST_FILES = "results.csv", "selected.csv", "front.csv"


def check_folder(folder: Path, names: Iterable[str], models: Iterable[Path] = ()) -> None:
    """Refuse, before any work, a folder that cannot be written or whose files are not ours."""
    deepest = folder.absolute() / MODELS
    nearest = next(path for path in (deepest, *deepest.parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"{nearest}: this is a file, but the results need a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"{nearest}: this folder cannot be written")
    ours = _earlier_files(folder)
    taken = [path for path in models if not is_model_file(path)]
    taken += [folder / name for name in (*names, _SETTINGS) if folder / name not in ours]
    for path in filter(Path.exists, taken):
        raise ValueError(
            f"{path}: not written by this version of jaxsel, so it is not overwritten; choose "
            "another folder"
        )


def _earlier_files(folder: Path) -> set[Path]:
    """Those that the settings in this folder list. A model that the user put there is not one."""
    try:
        record = json.loads((folder / _SETTINGS).read_bytes())
        if record["format"] != FORMAT or record["format_version"] > FORMAT_VERSION:
            return set()
        names, models = {_SETTINGS, *record.get("files", _FIRST_FILES)}, record.get("models", ())
        return {path for path in folder.iterdir() if path.name in names and path.is_file()} | {
            path for path in saved_models(folder) if path.name in models
        }
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def saved_models(folder: Path) -> list[Path]:
    return sorted(filter(is_model_file, (folder / MODELS).glob("*.npz")))


def write_folder(
    folder: Path,
    settings: Mapping[str, Any],
    files: Mapping[str, str | bytes],
    models: Mapping[Path, bytes],
) -> None:
    """Write all files under temporary names first, so that a full disk changes nothing. Then remove
    what an earlier run wrote and this one does not."""
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": settings,
        "files": list(files),
        "models": [path.name for path in models],
        **environment(),
    }
    # They are renamed last to first: the settings mark the folder as ours, so they land first.
    named = {**files, _SETTINGS: json.dumps(record, indent=2, default=repr) + "\n"}
    contents = {**models, **{folder / name: content for name, content in named.items()}}
    stale = _earlier_files(folder) - set(contents)
    with ExitStack() as renames:
        for path, content in contents.items():
            data = content.encode() if isinstance(content, str) else content
            renames.enter_context(replacing(path)).write_bytes(data)
    for path in stale:
        path.unlink(missing_ok=True)
