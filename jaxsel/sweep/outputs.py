"""What a results folder needs from the schedule: its manifest, the models' origins, and the
electrodes to wear."""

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
from jaxsel.optimizers.base import Optimizer
from jaxsel.results.collect import SubjectResult
from jaxsel.results.folder import MODELS
from jaxsel.results.manifest import Entry, Features, Method, Part
from jaxsel.results.records import split_name
from jaxsel.search.choices import chosen_classifier
from jaxsel.sweep.schedule import Schedule, ScheduledRun
from jaxsel.sweep.setups import Setup

_LONGEST_STEM = 60


def manifest_of(schedule: Schedule) -> list[Part]:
    """List the runs of each subject and setup, in the schedule's order."""
    entries: dict[tuple[int, str], list[Entry]] = {}
    for run in schedule.runs:
        entries.setdefault((run.setup, run.subject), []).append(_entry(schedule, run))
    methods = list(map(_method, schedule.setups))
    return [
        Part(setup, name, methods[setup], Features(s.feature_names, s.channels, s.bands), own)
        for (setup, name), own in entries.items()
        for s in [schedule.described[setup, name]]
    ]


def _method(setup: Setup) -> Method:
    optimizer = setup.settings.optimizer
    if isinstance(optimizer, Optimizer):
        return Method(setup.labels, setup.by, True, optimizer.learned_scales)
    return Method(setup.labels, setup.by, False, ())


def _entry(schedule: Schedule, run: ScheduledRun) -> Entry:
    place = run.key, run.seed, run.fold, run.shuffle, schedule.tested_subject(run)
    if run.test is None:
        return Entry(*place, 0, 0, 0)
    n_train = schedule.n_train(run)
    split = split_name(run.test)
    return Entry(*place, split, n_train, len(run.test))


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
    folder: Path, schedule: Schedule, results: Sequence[SubjectResult], recipe: Mapping[str, Any]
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
        files[paths[setup.name, subject.name]] = model_bytes(trained)
    return files


def with_worn(schedule: Schedule, results: Sequence[SubjectResult]) -> list[SubjectResult]:
    """Add the table `worn`, where the store tells how its channels came from the sensors."""
    found = []
    for result in results:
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
