"""What a results folder needs from a schedule, at the start and at the end."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxsel.base.columns import repeated
from jaxsel.evaluation.probabilities import NOT_CALIBRATED, with_probabilities
from jaxsel.models.trained import model_bytes
from jaxsel.results.collect import SubjectResult, collect
from jaxsel.results.folder import MODELS, claim_folder
from jaxsel.results.headline import as_balanced
from jaxsel.results.only_artifacts import ONLY_ARTIFACTS, are_only_artifacts
from jaxsel.results.saved_work import SavedWork
from jaxsel.results.tables import TABLES, result_tables
from jaxsel.results.unfinished import UNFINISHED, write_unfinished
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.artifacts import ALONE
from jaxsel.selection.presets import avoids_artifacts, weights_classes, with_balance
from jaxsel.sweep.schedule import Schedule
from jaxsel.sweep.setups import Setup

_LONGEST_STEM = 60


class Outputs(NamedTuple):
    """What a folder gets at the end."""

    results: list[SubjectResult]
    tables: dict[str, pd.DataFrame]
    models: dict[Path, bytes]


def begin(
    schedule: Schedule, saved: SavedWork, command: str, record: Mapping[str, Any], *names: str
) -> None:
    """Claim the folder, and leave in it what a report needs while runs are missing."""
    if saved.folder:
        claim_folder(saved.folder, command, record, [*TABLES, *names, UNFINISHED])
        if len(saved.finished) < len(schedule.runs):
            write_unfinished(saved.folder, record, schedule.manifest)
        saved.tidy()


def gather(folder: Path, schedule: Schedule, saved: SavedWork) -> Outputs:
    """Turn the finished runs into the tables and the model files of this folder."""
    results = [_with_sensors(schedule, one) for one in collect(schedule.manifest, saved.finished)]
    return Outputs(results, result_tables(results), _model_files(folder, schedule, results))


def model_paths(folder: Path, schedule: Schedule) -> dict[tuple[str, str], Path]:
    """Name a file for each setup and subject, as every file system takes and tells them apart."""
    paths, taken = {}, set()
    for setup, subject in schedule.described:
        name = schedule.inputs.setups[setup].name
        parts = [subject, name.replace(", ", "_")] if len(schedule.inputs.setups) > 1 else [subject]
        stem = "_".join(re.sub(r"[^\w-]", "_", part)[:_LONGEST_STEM] for part in parts) or "_"
        unique = stem
        for count in itertools.count(2):
            if unique.casefold() not in taken:
                break
            unique = f"{stem}_{count}"
        taken.add(unique.casefold())
        paths[name, subject] = folder / MODELS / f"{unique}.npz"
    return paths


def _model_files(
    folder: Path, schedule: Schedule, results: Sequence[SubjectResult]
) -> dict[Path, bytes]:
    files, paths = {}, model_paths(folder, schedule)
    for result in results:
        part, final = result.part, result.final
        subject = schedule.described[part.setup, part.subject]
        setup = schedule.inputs.setups[part.setup]
        if not final or not final.model:
            continue
        is_weighted = weights_classes(with_balance(setup.settings, subject.labels))
        is_calibrated = result.held_out or final.model.has_target
        origin = {
            "subject": subject.name,
            **{key: setup.labels[key] for key in ("optimizer", "classifier")},
            "recipe": schedule.inputs.recipe_of(subject.name),
            **_scores(result),
            "channels": list(subject.channels),
            "sensors": list(subject.sensors),
            "spatial": None if subject.spatial is None else subject.spatial.tolist(),
            "rate": subject.rate,
            "span": None if subject.span is None else subject.span.tolist(),
            "label_column": subject.label_column,
            "caveats": [
                *subject.caveats,
                *_artifact_caveats(result, setup),
                *([] if is_calibrated else [NOT_CALIBRATED]),
            ],
        } | ({"label_is_listed": True} if subject.label_is_listed else {})
        if subject.target is not None:
            origin["target"] = subject.class_names[0]
        if part.features.people or schedule.is_by_subject:
            origin["is_of_people"] = True
        trained = dataclasses.replace(
            with_probabilities(final.model, result.held_out, is_weighted),
            feature_names=list(subject.feature_names),
            origin=origin,
        )
        files[paths[setup.name, subject.name]] = model_bytes(trained)
    return files


def _artifact_caveats(result: SubjectResult, setup: Setup) -> list[str]:
    if not avoids_artifacts(setup.settings) or ALONE[1] not in result.tables.get("results", ()):
        return []
    runs, confusion = (pd.DataFrame(result.tables[name]) for name in ("results", "confusion"))
    has_others = not all(result.part.features.artifacts)
    return [ONLY_ARTIFACTS] if has_others and are_only_artifacts(runs, confusion) else []


def _scores(result: SubjectResult) -> dict[str, float]:
    """Return the mean held-out scores, unless they are withheld."""
    if "results" not in result.tables:
        return {}
    rows = pd.DataFrame(result.tables["results"]).assign(method="")
    if "correlation" in rows:
        return {name: float(rows[name].mean()) for name in ("held_out", "correlation", "rmse")}
    balanced = as_balanced(rows.drop(columns="baseline")).held_out.mean()
    return {"held_out": float(rows.held_out.mean()), "balanced_accuracy": float(balanced)}


def _with_sensors(schedule: Schedule, result: SubjectResult) -> SubjectResult:
    """Add the table `worn`, where the store tells how its channels came from the sensors."""
    subject = schedule.described[result.part.setup, result.part.subject]
    if not result.final or not subject.sensors:
        return result
    setup = schedule.inputs.setups[result.part.setup]
    classifier = chosen_classifier(setup.settings.classifier)
    selected = result.tables["selected"]
    channels = list(dict.fromkeys(selected["channel"][selected["selected"]]))
    worn = setup.representation.of(subject).worn(subject, channels, classifier)
    row = {"n_channels": len(channels), "n_worn": len(worn), "electrodes": "; ".join(worn)}
    table = result.labelled({name: repeated(value, 1) for name, value in row.items()})
    return result._replace(tables=result.tables | {"worn": table})
