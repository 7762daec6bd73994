"""What a results folder needs from a schedule, at the start and at the end."""

import base64
import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.data.spatial import Spatial
from jaxsel.data.subject import Subject
from jaxsel.models.model_file import model_bytes, model_from
from jaxsel.results.collect import SubjectResult, collect
from jaxsel.results.folder import MODELS, claim_folder
from jaxsel.results.records import Record
from jaxsel.results.saved_work import SavedWork
from jaxsel.results.tables import TABLES
from jaxsel.results.unfinished import UNFINISHED, write_unfinished
from jaxsel.search.choices import chosen_classifier
from jaxsel.sweep.schedule import Schedule

_LONGEST_STEM = 60


def begin(
    schedule: Schedule, saved: SavedWork, command: str, record: Mapping[str, Any], *names: str
) -> None:
    """Claim the folder, and leave in it what a report needs while runs are missing."""
    if saved.folder:
        claim_folder(saved.folder, command, record, [*TABLES, *names, UNFINISHED])
        if len(saved.records) < len(schedule.runs):
            write_unfinished(saved.folder, record, schedule.manifest)
        saved.tidy()


def model_paths(folder: Path, schedule: Schedule) -> dict[tuple[str, str], Path]:
    """A file for each setup and subject, whose name every file system takes and tells apart."""
    paths, taken = {}, set()
    for setup, subject in schedule.described:
        name = schedule.setups[setup].name
        parts = [subject, *[name.replace(", ", "_")] * (len(schedule.setups) > 1)]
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
    folder: Path, schedule: Schedule, results: Sequence[SubjectResult]
) -> dict[Path, bytes]:
    files, paths = {}, model_paths(folder, schedule)
    for result in results:
        part, final = result.part, result.final
        subject, setup = schedule.described[part.setup, part.subject], schedule.setups[part.setup]
        if not final or not final["model"]:
            continue
        origin = {
            "subject": subject.name,
            **{key: setup.labels[key] for key in ("optimizer", "classifier")},
            "recipe": schedule.recipe,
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
        files[paths[setup.name, subject.name]] = model_bytes(trained)
    return files


def subject_results(schedule: Schedule, records: Mapping[str, Record]) -> list[SubjectResult]:
    """With the table `worn`, where the store tells how its channels came from the sensors."""
    found = []
    for result in collect(schedule.manifest, records):
        subject = schedule.described[result.part.setup, result.part.subject]
        classifier = chosen_classifier(schedule.setups[result.part.setup].settings.classifier)
        if result.final and subject.sensors:
            channels = list(dict.fromkeys(np.array(subject.channels)[result.final["kept"]]))
            worn = _sensors(subject, channels, classifier.references_itself)
            row = {"n_channels": len(channels), "n_worn": len(worn), "electrodes": "; ".join(worn)}
            result = result._replace(summaries=result.summaries | {"worn": pd.DataFrame([row])})
        found.append(result)
    return found


def _sensors(subject: Subject, channels: list[str], references_itself: bool) -> list[str]:
    if subject.spatial is None:  # Each of several subjects had an ICA of its own.
        return list(subject.sensors)
    kept = Spatial(subject.channel_names, list(subject.sensors), subject.spatial).only(channels)
    return (kept.among_themselves() if references_itself else kept).sensors
