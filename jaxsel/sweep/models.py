"""The `models` folder of an output folder: each subject's final model."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsel.checks import listed, located, look_up
from jaxsel.evaluation.model_file import can_be_saved, load_model, model_bytes
from jaxsel.evaluation.trained import TrainedModel
from jaxsel.sweep.folder import MODELS, saved_models
from jaxsel.sweep.selection import SubjectResult

_LONGEST_STEM = 60


def model_paths(folder: Path, subjects: Sequence[str]) -> list[Path]:
    """Names that every file system takes, and that differ in more than case."""
    paths: dict[str, Path] = {}
    for subject in subjects:
        stem = re.sub(r"[^\w-]", "_", subject)[:_LONGEST_STEM] or "_"
        while stem.casefold() in paths:
            stem += "_"
        paths[stem.casefold()] = folder / MODELS / f"{stem}.npz"
    return list(paths.values())


def model_files(
    folder: Path, results: Sequence[SubjectResult], settings: Mapping[str, Any]
) -> dict[Path, bytes]:
    files = {}
    paths = model_paths(folder, [result.subject.name for result in results])
    for path, (subject, evaluation, final, _) in zip(paths, results, strict=True):
        origin = {
            "subject": subject.name,
            **{key: settings[key] for key in ("optimizer", "classifier", "recipe")},
            "held_out": float(evaluation.held_out.mean()),
            "channels": list(subject.channels),
            "sensors": list(subject.sensors),
            "spatial": None if subject.spatial is None else subject.spatial.tolist(),
            "rate": subject.rate,
            "label_column": subject.label_column,
        }
        trained = dataclasses.replace(
            final._trained(), feature_names=list(subject.feature_names), origin=origin
        )
        if can_be_saved(trained):
            files[path] = model_bytes(trained)
    return files


def describe_model(path: Path) -> list[str]:
    model = load_model(path)
    kept = model.kept_names
    origin = {
        key: model.origin.get(key) for key in ("subject", "optimizer", "classifier", "held_out")
    }
    return [
        f"{path}: a model of the classes {listed(model.classes, 30)}",
        f"It keeps {len(kept)} of {len(model.weights)} features: {listed(kept)}",
        *(f"{key}: {value}" for key, value in origin.items() if value is not None),
    ]


def find_model(path: Path, subject: str | None) -> TrainedModel:
    """Load a model file, or a subject's model from an output folder."""
    if not path.is_dir():
        return load_model(path)
    models = [
        load_model(each) for each in saved_models(path.parent if path.name == MODELS else path)
    ]
    by_subject = {str(model.origin.get("subject")): model for model in models}
    with located(path):
        if not models:
            raise ValueError("this folder holds no model; `jaxsel select` writes them")
        if subject is None and len(models) > 1:
            raise ValueError(f"choose a model with --subject: {listed(by_subject)}")
        return models[0] if subject is None else look_up("subject", subject, by_subject)
