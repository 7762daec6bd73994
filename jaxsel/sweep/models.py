"""The `models` folder of an output folder: each subject's final model."""

import base64
import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsel.checks import listed, located, look_up
from jaxsel.evaluation.model_file import load_model, model_bytes, model_from
from jaxsel.evaluation.trained import TrainedModel
from jaxsel.sweep.folder import MODELS, saved_models
from jaxsel.sweep.plan import Plan
from jaxsel.sweep.results import SubjectResult

_LONGEST_STEM = 60


def model_paths(folder: Path, plan: Plan) -> dict[tuple[str, str], Path]:
    """By cell and subject. Every file system takes the names, which differ in more than case."""
    paths, taken = {}, set()
    for cell, subject in plan.described:
        name = plan.cells[cell].name
        parts = [subject, *[name.replace(", ", "_")] * (len(plan.cells) > 1)]
        stem = "_".join(re.sub(r"[^\w-]", "_", part)[:_LONGEST_STEM] for part in parts) or "_"
        unique = stem
        for count in itertools.count(2):
            if unique.casefold() not in taken:
                break
            unique = f"{stem}_{count}"
        taken.add(unique.casefold())
        paths[name, subject] = folder / MODELS / f"{unique}.npz"
    return paths


def model_files(
    folder: Path, plan: Plan, results: Sequence[SubjectResult], recipe: Mapping[str, Any]
) -> dict[Path, bytes]:
    files, paths = {}, model_paths(folder, plan)
    for result in results:
        part, final = result.part, result.final
        subject, cell = plan.described[part.cell, part.subject], plan.cells[part.cell]
        if not final or not final["model"]:
            continue
        origin = {
            "subject": subject.name,
            **{key: cell.labels[key] for key in ("optimizer", "classifier")},
            "recipe": recipe,
            "held_out": float(result.rows.held_out.mean()),
            "channels": list(subject.channels),
            "sensors": list(subject.sensors),
            "spatial": None if subject.spatial is None else subject.spatial.tolist(),
            "rate": subject.rate,
            "span": None if subject.span is None else subject.span.tolist(),
            "label_column": subject.label_column,
            "caveats": list(subject.caveats),
        }
        trained = dataclasses.replace(
            model_from(base64.b64decode(final["model"])),
            feature_names=list(subject.feature_names),
            origin=origin,
        )
        files[paths[cell.name, subject.name]] = model_bytes(trained)
    return files


def describe_model(path: Path) -> list[str]:
    model = load_model(path)
    kept = model.kept_names
    origin = {
        key: model.origin.get(key) for key in ("subject", "optimizer", "classifier", "held_out")
    }
    own = model.origin.get("calibration")
    state = f"calibrated on {own['trials']} trials, {own['labelled']} with a label" if own else ""
    cohort = [f"It is a cohort's, {state or 'not yet calibrated'}"] * (model.prior is not None)
    return [
        f"{path}: a model of the classes {listed(model.classes, 30)}",
        f"It keeps {len(kept)} of {len(model.weights)} features: {listed(kept)}",
        *cohort,
        *(f"{key}: {value}" for key, value in origin.items() if value is not None),
        *(f"Warning: {caveat}" for caveat in model.origin.get("caveats", ())),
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
        if len(by_subject) < len(models):
            raise ValueError(f"a subject has several models here; give a file in {MODELS}/")
        if subject is None and len(models) > 1:
            raise ValueError(f"choose a model with --subject: {listed(by_subject)}")
        is_only = subject is None or (len(models) == 1 and models[0].prior is not None)
        return models[0] if is_only else look_up("subject", subject, by_subject)
