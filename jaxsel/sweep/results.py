"""The output folder: `results.csv`, `selected.csv`, `front.csv`, `settings.json` and models."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsel.atomic import replacing
from jaxsel.signatures import is_model_file
from jaxsel.spreadsheet import as_csv
from jaxsel.sweep.environment import environment
from jaxsel.sweep.models import MODELS, model_files, model_paths, saved_models
from jaxsel.sweep.selection import SubjectResult, unit_names

FORMAT = "jaxsel results"
FORMAT_VERSION = 1
_SETTINGS, _RESULTS, _SELECTED, _FRONT = "settings.json", "results.csv", "selected.csv", "front.csv"


def check_folder(folder: Path, subjects: Sequence[str] = ()) -> None:
    """Refuse, before any work, a folder that cannot be written or whose files are not ours."""
    models = folder.absolute() / MODELS
    nearest = next(path for path in (models, *models.parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"{nearest}: this is a file, but the results need a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"{nearest}: this folder cannot be written")
    taken = [path for path in model_paths(folder, subjects) if not is_model_file(path)]
    if not _holds_our_results(folder):
        taken += [folder / name for name in (_RESULTS, _SELECTED, _FRONT, _SETTINGS)]
    for path in filter(Path.exists, taken):
        raise ValueError(
            f"{path}: not written by this version of jaxsel, so it is not overwritten; choose "
            "another folder"
        )


def _earlier_models(folder: Path) -> list[Path]:
    """Those that the results in this folder list. A model that the user put there is not one."""
    if not _holds_our_results(folder):
        return []
    names = json.loads((folder / _SETTINGS).read_bytes()).get("models", ())
    return [path for path in saved_models(folder) if path.name in names]


def _holds_our_results(folder: Path) -> bool:
    try:
        settings = json.loads((folder / _SETTINGS).read_bytes())
        return settings["format"] == FORMAT and settings["format_version"] <= FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write_results(
    folder: Path, results: Sequence[SubjectResult], settings: Mapping[str, Any]
) -> list[Path]:
    """Write all files under temporary names first, so that a full disk changes nothing. Return the
    paths of the models."""
    models = model_files(folder, results, settings)
    stale = set(_earlier_models(folder)) - set(models)
    method = {key: settings[key] for key in ("optimizer", "classifier")}
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": settings,
        "models": [path.name for path in models],
        **environment(),
    }
    # They are renamed last to first: the settings mark the folder as ours, so they land first.
    contents = {
        _RESULTS: _as_csv(results, [each.evaluation.to_frame() for each in results], method),
        _SELECTED: _as_csv(results, [feature_table(each) for each in results], method),
        _FRONT: _as_csv(results, [_front_table(each, settings["by"]) for each in results], method),
        _SETTINGS: json.dumps(record, indent=2, default=repr) + "\n",
    }
    files = models | {folder / name: text.encode() for name, text in contents.items()}
    with ExitStack() as renames:
        for path, content in files.items():
            renames.enter_context(replacing(path)).write_bytes(content)
    for path in stale:
        path.unlink(missing_ok=True)
    return list(models)


def feature_table(result: SubjectResult) -> pd.DataFrame:
    """Each feature's weight from all trials, and the share of outer folds that kept it."""
    return pd.DataFrame(
        {
            "feature": result.subject.feature_names,
            "channel": result.subject.channels,
            "band": result.subject.bands,
            "selected": result.final.support_,
            "weight": result.final.weights_,
            "frequency": result.evaluation.supports.mean(axis=(0, 1)),
        }
    )


def _front_table(result: SubjectResult, by: str) -> pd.DataFrame:
    front, names = result.final.front_, unit_names(result.subject, by)
    kept = ["; ".join(dict.fromkeys(names[column] for column in row)) for row in front.features]
    table = pd.DataFrame({"size": front["size"], "score": front.score.round(5), "kept": kept})
    return table.join(pd.DataFrame(list(front.params)))


def _as_csv(
    results: Sequence[SubjectResult], frames: Sequence[pd.DataFrame], method: Mapping[str, str]
) -> str:
    labelled = [
        pd.DataFrame({"subject": result.subject.name, **method}, index=frame.index).join(frame)
        for result, frame in zip(results, frames, strict=True)
    ]
    return as_csv(pd.concat(labelled))
